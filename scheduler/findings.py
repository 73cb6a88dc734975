"""What a signer should know of a generator's run, besides its length and load. Nothing here does I/O.

A typed log is checked against itself: the hour meter against the minutes, kW against volts and amps, volts
and hertz against their bands, and oil, coolant, battery and fuel against a healthy run.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import groupby
from statistics import median

from alarmd.plugins import installed
from alarmd.store.runs import SHUTDOWNS, Fault, Sample, median_reading
from scheduler.plans import TestSettings

# The usual nominal voltages at each frequency, to neutral and between phases.
_SYSTEMS = {
    60: (120, 208, 240, 277, 347, 480, 600, 2400, 4160, 7200, 12470, 13800),
    50: (230, 400, 690, 3300, 6600, 11000),
}
_ROOT_3 = math.sqrt(3)
# Taking up a load pulls volts and hertz down for a few seconds.
_SETTLING = timedelta(seconds=10)
_LEAST_OIL_PSI, _MOST_COOLANT_F = 10, 230
_METER_STEP_HOURS, _MOST_IDLE_HOURS = 0.1, 1.5
_LEAST_POWER_FACTOR = 0.45


def described(faults: Iterable[Fault]) -> list[str]:
    """One sentence for each condition, with every detail that it had."""
    details: dict[str, list[str]] = {}
    for fault in faults:
        details.setdefault(fault.condition, []).append(fault.detail.rstrip("."))
    known, sentences = installed().conditions, []
    for name, texts in details.items():
        title = known[name].title if name in known else name
        said = ". ".join(t for t in dict.fromkeys(texts) if t and not any(t in o and t != o for o in texts))
        sentences.append(f"{title}: {said}." if said else f"{title}.")
    return sentences


def shutdown_in(faults: Iterable[Fault]) -> str:
    """In words. Empty if there was none."""
    return " ".join(described(fault for fault in faults if fault.condition in SHUTDOWNS))


def of_faults(faults: Iterable[Fault]) -> list[str]:
    """A shutdown is left out, since it is the verdict's own reason."""
    others = (fault for fault in faults if fault.condition not in SHUTDOWNS)
    return [f"Fault during the run. {text}" for text in described(others)]


def of_transfer(figures: Mapping[str, float], settings: TestSettings) -> list[str]:
    limit = settings.generator_transfer_seconds
    slow = figures.get("transfer_seconds", figures.get("transfer_least", 0)) > limit
    return [f"The transfer took longer than {limit:g} seconds."] if slow else []


def _nearest(value: float, choices: Iterable[float]) -> float:
    return min(choices, key=lambda choice: abs(value / choice - 1))


def nominal(
    hz: float | None, volts: float | None, utility: float | None, settings: TestSettings
) -> dict[str, float]:
    """What `hz` and `output_v` should be. A 480 V set that turns at 50 Hz is a slow 60 Hz one."""
    could_be_50 = not volts or abs(volts / _nearest(volts, _SYSTEMS[50]) - 1) < 0.06
    system = settings.generator_hz or (50 if hz and 45 < hz < 53 and could_be_50 else 60)
    choices: Sequence[float] = settings.generator_volts or _SYSTEMS[system]
    if utility and not settings.generator_volts:
        # One of the two may be measured to neutral, and the other between phases.
        choices = [_nearest(utility * ratio, choices) for ratio in (1, _ROOT_3, 1 / _ROOT_3)]
        choices += [240] if 120 in choices and utility < 150 else []
    return {"hz": system, "output_v": _nearest(volts or 0, sorted(choices))}


def _out_of_band(name: str, value: float, should_be: float, settings: TestSettings) -> str:
    """In words. Empty if it is in band."""
    what, unit, percent = (
        ("frequency", "Hz", settings.generator_hz_pct)
        if name == "hz"
        else ("output", "V", settings.generator_volts_pct)
    )
    if abs(value - should_be) <= should_be * percent / 100 + 1e-6:
        return ""
    return f"The {what} was {round(value, 1):g} {unit}, more than {percent:g}% off {should_be:g} {unit}."


def of_output(working: Sequence[Sample], around: Sequence[Sample], settings: TestSettings) -> list[str]:
    """Volts or hertz that were out of band for most of the `working` samples, or on load for a while."""

    utility = median_reading((sample for sample in around if sample.utility), "utility_v")
    hz, volts, found = median_reading(working, "hz"), median_reading(working, "output_v"), []
    for name, should_be in nominal(hz, volts, utility, settings).items():
        read = [sample for sample in working if name in sample.values]
        suspects = [median(sample.values[name] for sample in read)] if read else []
        bad = [bool(s.loaded and _out_of_band(name, s.values[name], should_be, settings)) for s in read]
        for is_bad, pairs in groupby(zip(bad, read, strict=True), key=lambda pair: pair[0]):
            spell = [sample for _, sample in pairs]
            if is_bad and spell[-1].at - spell[0].at >= _SETTLING:
                suspects += [sample.values[name] for sample in spell]
        worst = max(((abs(value - should_be), value) for value in suspects), default=(0, should_be))[1]
        found.append(_out_of_band(name, worst, should_be, settings))
    return list(filter(None, found))


def of_typed(figures: Mapping[str, float], settings: TestSettings) -> Iterator[tuple[str, str]]:
    """Where a typed log contradicts itself, or a healthy run: the field, and what is wrong."""
    yield from _hour_meter(figures)
    yield from _kw_against_amps(figures)
    for name, should_be in nominal(figures.get("hz"), figures.get("output_v"), None, settings).items():
        if name in figures and (wrong := _out_of_band(name, figures[name], should_be, settings)):
            yield name, wrong
    if (oil := figures.get("oil_psi", math.inf)) < _LEAST_OIL_PSI:
        yield "oil_psi", f"The oil pressure was {oil:g} psi, too low for a running engine."
    if (coolant := figures.get("coolant_f", 0)) > _MOST_COOLANT_F:
        yield "coolant_f", f"The coolant was at {coolant:g} °F, which is overheating."
    if (battery := figures.get("battery_v", math.inf)) < 11 or 17 < battery < 22:
        yield "battery_v", f"The battery was at {battery:g} V, which is wrong for both 12 V and 24 V."
    if figures.get("fuel_pct") == 0:
        yield "fuel_pct", "The fuel was at 0%."


def _hour_meter(figures: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    if "hours_start" not in figures or "hours_end" not in figures:
        return
    start, end = figures["hours_start"], figures["hours_end"]
    minutes = figures["loaded_minutes"] + figures.get("second_minutes", 0)
    if not -_METER_STEP_HOURS - 1e-6 <= end - start - minutes / 60 <= _MOST_IDLE_HOURS:
        moved = f"{round(end - start, 2):g} hours ({round((end - start) * 60)} minutes)"
        meter = f"The hour meter moved {moved}, from {start:.1f} to {end:.1f}"
        yield "hours_end", f"{meter}, but the log has {minutes:g} minutes."


def _kw_against_amps(figures: Mapping[str, float]) -> Iterator[tuple[str, str]]:
    """The log does not say how many phases there are, nor when the meters were read, so this is generous."""
    loads = [figures[name] for name in ("lowest_kw", "average_kw", "second_kw") if name in figures]
    if not loads or "output_v" not in figures or "amps" not in figures:
        return
    volts, amps = figures["output_v"], figures["amps"]
    between_phases = 360 < volts < 1000
    most = volts * amps / 1000 * (_ROOT_3 if between_phases or 190 < volts < 215 else 3)
    least = volts * amps / 1000 * (_ROOT_3 if between_phases else 1) * _LEAST_POWER_FACTOR
    average = 0 if "second_kw" in figures else figures.get("average_kw", 0)
    meters = f"{volts:g} V and {amps:g} A"
    if min(loads) > 1.1 * most or average > 1.4 * most:
        kw = min(loads) if min(loads) > 1.1 * most else average
        yield "amps", f"{meters} can give at most {most:.0f} kW, but the log has {kw:g} kW."
    elif max(loads) < least:
        yield "amps", f"{meters} should give at least {least:.0f} kW, but the log has {max(loads):g} kW."
