"""The rules that see a generator's or a UPS's failure coming. They take history oldest first."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import timedelta
from statistics import median, median_low

from alarmd.readiness.trends import DAY, Forecast, Point, drift
from alarmd.store.runs import Run, Sample, median_reading

STARTS = 12
UPS_HISTORY, FUEL_HISTORY = timedelta(days=180), timedelta(hours=6)
_FEWEST_UPS_DAYS, _CHARGED_PCT = 14, 95
_SHORTEST_BURN, _LOW_HOURS, _REFUELLED_PCT = timedelta(minutes=15), 8, 10
# Fuel is forecast each minute, and what was said of a run must not outlast the readings.
_FUEL_LASTS = timedelta(minutes=5)


def _by_start(values: Iterable[float | None]) -> list[Point]:
    """Numbered by start and not by time, since wear follows the starts, which come unevenly."""
    return list(enumerate([value for value in values if value is not None][-STARTS:]))


def weak_cranks(runs: Sequence[Run]) -> Forecast | None:
    points = _by_start(run.crank_v for run in runs)
    line = points and drift(points, -0.05 * median(volts for _, volts in points))
    # A new battery ends it at once.
    if not line or points[-1][1] >= (line.first + line.last) / 2:
        return None
    text = (
        f"Its starting battery sags lower at each crank: from {line.first:.1f} V to {line.last:.1f} V "
        f"over {len(points)} starts."
    )
    return Forecast(rule="crank", text=text, at_risk=True)


def slow_starts(runs: Sequence[Run]) -> Forecast | None:
    points = _by_start(run.crank_seconds for run in runs)
    line = drift(points, 3)
    if not line or line.last < line.first * 4 / 3 or points[-1][1] <= (line.first + line.last) / 2:
        return None
    was = max(0, line.first)
    text = f"It is slower to start: from {was:.0f} s to {line.last:.0f} s over {len(points)} starts."
    return Forecast(rule="start", text=text, at_risk=True)


def _medians(points: Iterable[Point], seconds: float) -> list[Point]:
    groups = defaultdict(list)
    for point in points:
        groups[point[0] // seconds].append(point)
    return [(median(at for at, _ in some), median_low(v for _, v in some)) for some in groups.values()]


def _is_near(load: float | None, usual: float | None, share: float) -> bool:
    return usual is None or (load is not None and abs(load - usual) <= max(1, usual * share))


def less_run_time(samples: Sequence[Sample]) -> Forecast | None:
    """Run time falls with load and with charge, so only like is compared with like."""
    full = [
        s
        for s in samples
        if s.values.get("minutes_left")
        and s.utility is not False
        and s.values.get("charge_pct", 100) >= _CHARGED_PCT
    ]
    load = median_reading([s for s in full if full[-1].at - s.at <= timedelta(days=1)], "load_pct")
    alike = (s for s in full if _is_near(s.values.get("load_pct"), load, 0.08))
    days = _medians(((s.at.timestamp(), s.values["minutes_left"]) for s in alike), DAY)
    line = len(days) >= _FEWEST_UPS_DAYS and drift(days, -1)
    if not line or line.last > 0.8 * line.first or days[-1][1] >= (line.first + line.last) / 2:
        return None
    text = (
        f"It is losing run time: from {line.first:.0f} min to {days[-1][1]:.0f} min "
        f"in {(days[-1][0] - days[0][0]) / DAY:.0f} days{', at the same load' * (load is not None)}."
    )
    return Forecast(rule="run_time", text=text, at_risk=True)


def fuel_left(samples: Sequence[Sample]) -> Forecast | None:
    """`samples` are those of a run in progress."""
    gauged = [sample for sample in samples if "fuel_pct" in sample.values]
    if not gauged:
        return None
    end, load = gauged[-1].at, median_reading(gauged[-12:], "kw")
    minutes = _medians(((s.at.timestamp(), s.values["fuel_pct"]) for s in gauged), 60)
    loads = _medians(((s.at.timestamp(), s.values["kw"]) for s in gauged if "kw" in s.values), 60)
    # Only since the load last changed, and since the tank was last filled.
    since, lowest = max((at for at, kw in loads if not _is_near(kw, load, 0.25)), default=0), minutes[0][1]
    for at, level in minutes:
        if level - lowest >= _REFUELLED_PCT:
            since, lowest = max(since, at), level
        lowest = min(lowest, level)
    burning = [point for point in minutes if point[0] > since]
    if not burning or (seconds := burning[-1][0] - burning[0][0]) < _SHORTEST_BURN.total_seconds():
        return None
    if not (line := drift(_medians(burning, max(60, seconds / 60)), -2)):
        return None
    hours = max(0, line.last) / -line.per_second / 3600
    left = "Less than an hour of fuel is" if hours < 1 else f"About {int(hours)} h of fuel is"
    return Forecast(
        rule="fuel",
        text=f"{left} left at the present load{f' of {load:,.0f} kW' if load else ''}.",
        at_risk=hours < _LOW_HOURS,
        due_at=end + timedelta(hours=hours),
        expires_at=end + _FUEL_LASTS,
    )
