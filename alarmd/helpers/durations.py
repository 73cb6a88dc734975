"""Lengths of time as people write them."""

import re
from datetime import timedelta

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_WRITTEN = re.compile(
    r"(\d{1,7}(?:\.\d+)?)\s*(s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?|d|days?|w|weeks?)"
)


def read_duration(text: str) -> timedelta:
    found = _WRITTEN.fullmatch(text.strip().lower())
    if not found or not 1 <= (seconds := float(found[1]) * _UNITS[found[2][0]]) <= 400 * 86400:
        raise ValueError(f'"{text}" should be a time with its unit, such as 90 s, 15 min, 25 h or 7 d')
    return timedelta(seconds=seconds)


def in_words(span: timedelta) -> str:
    seconds = max(0, span.total_seconds())
    for size, unit, least in ((86400, "days", 2), (3600, "h", 2), (60, "min", 1)):
        if seconds >= size * least:
            return f"{seconds // size:.0f} {unit}"
    return f"{seconds:.0f} s"
