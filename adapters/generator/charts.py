"""The geometry of a line chart, which a template draws as SVG."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from adapters.generator.quantities import QUANTITIES, in_units
from alarmd.store.runs import Sample

WIDTH, HEIGHT = 420, 150
LEFT, RIGHT, TOP, BOTTOM = 44, 412, 8, 128
CHARTED = (
    "kw",
    "load_pct",
    "utility_v",
    "output_v",
    "battery_v",
    "fuel_pct",
    "coolant_c",
    "oil_kpa",
    "charge_pct",
    "minutes_left",
)


class Chart(NamedTuple):
    title: str
    summary: str
    path: str
    # Where each label goes, and its text.
    levels: list[tuple[float, str]]
    times: list[tuple[float, str]]


def chart(
    name: str,
    samples: Sequence[Sample],
    span: tuple[datetime, datetime],
    gap: timedelta,
    units: str,
    label: Callable[[datetime], str],
) -> Chart | None:
    """The line breaks where there is no reading, or none for `gap`: a guess would look like a measurement."""
    points = [(s.at, in_units(name, s.values[name], units)[0] if name in s.values else None) for s in samples]
    values = [value for _, value in points if value is not None]
    if not values:
        return None
    low, high, step = _scale(min(values), max(values))
    start, length = span[0], max(span[1] - span[0], timedelta(seconds=1))

    def y(value: float) -> float:
        return round(BOTTOM - (value - low) / (high - low) * (BOTTOM - TOP), 1)

    moves: list[str] = []
    last = None
    for at, value in points:
        if value is not None:
            spot = f"{LEFT + (at - start) / length * (RIGHT - LEFT):.0f} {y(value):.0f}"
            move = f"L{spot}" if last and at - last <= gap else f"M{spot}h0"
            if move not in moves[-1:]:
                moves.append(move)
        last = at if value is not None else None
    unit = in_units(name, 0, units)[1]
    return Chart(
        title=f"{QUANTITIES[name].label}, {unit}",
        summary=f"From {min(values):.4g} to {max(values):.4g} {unit}",
        path="".join(moves),
        levels=[(y(low + n * step), f"{low + n * step:,g}") for n in range(round((high - low) / step) + 1)],
        times=[(LEFT + share * (RIGHT - LEFT), label(start + share * length)) for share in (0, 0.5, 1)],
    )


def _scale(low: float, high: float) -> tuple[float, float, float]:
    """Round limits and a round step. A steady reading gets room, so its noise does not look like news."""
    spread = max(high - low, abs(high) / 10, 1)
    size = 10 ** math.floor(math.log10(spread / 3))
    step = next(size * n for n in (1, 2, 5, 10) if size * n >= spread / 3)
    bottom = math.floor(low / step) * step
    return bottom, max(math.ceil(high / step) * step, bottom + 2 * step), step
