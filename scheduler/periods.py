"""Weeks, months, quarters and years in the site's time zone. Every time given back is in UTC."""

import re
from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_WHICH = {"first": 0, "second": 1, "third": 2, "fourth": 3, "last": -1}


class Period(NamedTuple):
    name: str
    starts_at: datetime
    ends_at: datetime


def _at(day: date, zone: ZoneInfo, clock: time = time()) -> datetime:
    return datetime.combine(day, clock, zone).astimezone(UTC)


def period_of(interval: str, at: datetime, zone: ZoneInfo) -> Period:
    day = at.astimezone(zone).date()
    if interval == "weekly":
        monday = day - timedelta(days=day.weekday())
        return Period(day.strftime("%G-W%V"), _at(monday, zone), _at(monday + timedelta(days=7), zone))
    months = MONTHS[interval]
    first = (day.month - 1) // months * months
    name = {1: f"{day:%Y-%m}", 3: f"{day.year}-Q{first // 3 + 1}", 12: str(day.year)}[months]
    years, month = divmod(first + months, 12)
    return Period(
        name, _at(date(day.year, first + 1, 1), zone), _at(date(day.year + years, month + 1, 1), zone)
    )


def periods(interval: str, since: datetime, until: datetime, zone: ZoneInfo) -> Iterator[Period]:
    while since <= until:
        period = period_of(interval, since, zone)
        yield period
        since = period.ends_at


class Appointment(NamedTuple):
    which: int
    weekday: int
    clock: time

    def within(self, period: Period, zone: ZoneInfo) -> datetime:
        first, end = (at.astimezone(zone).date() for at in period[1:])
        days = (first + timedelta(days=n) for n in range((end - first).days))
        matching = [day for day in days if day.weekday() == self.weekday]
        return _at(matching[min(self.which, len(matching) - 1)], zone, self.clock)


def read_appointment(text: str) -> Appointment:
    pattern = rf"(?:({'|'.join(_WHICH)}) +)?({'|'.join(_DAYS)})(?: +at)? +([01]?\d|2[0-3]):([0-5]\d)"
    found = re.fullmatch(pattern, text.strip().lower(), re.ASCII)
    if not found:
        raise ValueError(f'"{text}" should be like "first Tuesday at 10:00", or "Tuesday at 10:00"')
    return Appointment(_WHICH[found[1] or "first"], _DAYS.index(found[2]), time(int(found[3]), int(found[4])))


def night_began(now: datetime, zone: ZoneInfo) -> datetime:
    """A night runs from noon to noon, so that a shift's list does not change at midnight."""
    local = now.astimezone(zone)
    return _at(local.date() - timedelta(days=local.hour < 12), zone, time(12))
