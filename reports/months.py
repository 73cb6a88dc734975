"""Calendar months in the site's time zone, and stretches of time within them."""

import re
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

from alarmd.helpers.errors import Mistake
from scheduler.periods import Period, period_of

Span = tuple[datetime, datetime]


def read_month(text: str, zone: ZoneInfo, now: datetime) -> Period:
    found = re.fullmatch(r"(20\d\d)-(0[1-9]|1[0-2])", text.strip(), re.ASCII)
    if not found:
        raise Mistake(f'"{text[:40]}" is not a month. Write it as {now.astimezone(zone):%Y-%m}.')
    month = period_of("monthly", datetime(int(found[1]), int(found[2]), 15, tzinfo=zone), zone)
    if month.starts_at > now:
        raise Mistake(f"{in_words(month.name)} has not begun.")
    return month


def in_words(month: str) -> str:
    return f"{date.fromisoformat(f'{month}-01'):%B %Y}"


def up_to(month: Period, count: int, zone: ZoneInfo) -> list[Period]:
    months = [month]
    while len(months) < count:
        months.insert(0, period_of("monthly", months[0].starts_at - timedelta(days=1), zone))
    return months


def merged(spans: Iterable[Span], start: datetime, end: datetime) -> list[Span]:
    """Cut to these bounds, with no time counted twice."""
    found: list[Span] = []
    for since, until in sorted((max(a, start), min(b, end)) for a, b in spans):
        if found and since <= found[-1][1]:
            found[-1] = found[-1][0], max(until, found[-1][1])
        elif since < until:
            found.append((since, until))
    return found


def gaps(spans: Iterable[Span], start: datetime, end: datetime) -> list[Span]:
    edges = [start, *(at for span in merged(spans, start, end) for at in span), end]
    return [(since, until) for since, until in zip(edges[::2], edges[1::2], strict=True) if since < until]


def length(spans: Iterable[Span]) -> timedelta:
    return sum((until - since for since, until in spans), timedelta())
