"""Telling a steady drift from noise, and a button's battery from its drift."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import combinations
from statistics import median, median_low
from typing import NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Struct
from msgspec.structs import replace

DAY = 86400
# A time in seconds, and a reading.
Point = tuple[float, float]

FEWEST_POINTS = 6
# Mann and Kendall's score, in standard deviations. Chance passes it about once in 700 histories,
# which is also how often six readings fall in perfect order.
_SURE = 3
_DAYS_KEPT, _FEWEST_DAYS = 60, 7
_WARN_DAYS, _HORIZON_DAYS = 30, 180
# By reading: its unit, the least fall that means anything, and the rise that means a new battery.
BATTERIES = {"battery_pct": ("%", 5.0, 20.0), "battery_v": (" V", 0.1, 0.3)}


class Forecast(Struct, frozen=True, kw_only=True):
    rule: str
    text: str
    # False while the failure is too far off to act on.
    at_risk: bool
    # When it will happen, if the rule can say.
    due_at: datetime | None = None
    # When it stops being true unless it is made again.
    expires_at: datetime | None = None


class Drift(NamedTuple):
    per_second: float
    # The line's values at the first point and the last.
    first: float
    last: float


def drift(points: Sequence[Point], least: float) -> Drift | None:
    """The line through points that keep moving by `least` or more in all: upward, or downward if negative.

    Medians throughout, so that a few wild readings neither make a trend nor hide one.
    """
    count, way = len(points), math.copysign(1, least)
    if count < FEWEST_POINTS:
        return None
    values, third = [value * way for _, value in points], count // 3
    early, middle, late = map(median_low, (values[:third], values[third:-third], values[-third:]))
    # One step, as from a new sensor, is not a trend.
    if min(middle - early, late - middle) < max(abs(least), late - early) / 6:
        return None
    slopes = [(b - a) / (end - start) for (start, a), (end, b) in combinations(points, 2) if end != start]
    score = sum((slope * way > 0) - (slope * way < 0) for slope in slopes)
    if score < min(len(slopes), _SURE * math.sqrt(count * (count - 1) * (2 * count + 5) / 18)):
        return None
    slope, end = median(slopes), points[-1][0]
    last = median(value + slope * (end - at) for at, value in points)
    first = last - slope * (end - points[0][0])
    return Drift(slope, first, last) if (last - first) * way >= abs(least) else None


class Battery(Struct, frozen=True):
    """One reading a day."""

    reading: str
    low: float
    points: tuple[Point, ...] = ()

    def with_level(self, level: float, at: datetime) -> "Battery":
        day = at.timestamp() // DAY
        kept = tuple(point for point in self.points if day - _DAYS_KEPT < point[0] // DAY <= day)
        if kept and kept[-1][0] // DAY == day:
            if level - kept[-1][1] < BATTERIES[self.reading][2]:
                return self
            kept = kept[:-1]
        return replace(self, points=(*kept, (at.timestamp(), level)))

    def _since_it_was_changed(self) -> Sequence[Point]:
        levels, rise = [level for _, level in self.points], BATTERIES[self.reading][2]
        for n in range(len(levels) - 1, 0, -1):
            before, after = levels[max(0, n - 3) : n], levels[n : n + 3]
            if levels[n] - levels[n - 1] >= rise and min(after) - median(before) >= rise:
                return self.points[n:]
        return self.points

    def forecast(self, now: datetime, zone: ZoneInfo) -> Forecast | None:
        points, (unit, least, _) = self._since_it_was_changed(), BATTERIES[self.reading]
        # A cell holds its level for months and then falls away, which only the last fortnight shows.
        lines = [drift(some, -least) for some in (points, points[-14:]) if len(some) >= _FEWEST_DAYS]
        left = [max(0, (self.low - line.last) / line.per_second) for line in lines if line]
        if not left or min(left) > _HORIZON_DAYS * DAY:
            return None
        due = datetime.fromtimestamp(points[-1][0] + min(left), UTC)
        when = f"about {on_day(due, zone)}" if due > now else "any day now"
        return Forecast(
            rule="battery",
            text=f"Its battery is at {points[-1][1]:g}{unit} and falling. It will be low {when}.",
            at_risk=(due - now).total_seconds() <= _WARN_DAYS * DAY,
            due_at=due,
        )


def on_day(at: datetime, zone: ZoneInfo) -> str:
    local = at.astimezone(zone)
    return f"{local.day} {local:%b %Y}"
