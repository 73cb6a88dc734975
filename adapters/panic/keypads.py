"""An emergency from a keypad has no zone of its own, so its area and user tell one person from the next."""

import re
from collections.abc import Collection

_PART = re.compile(r"(?:area (\w+))? ?(?:user (\w+))?")


def part_for(area: str | None, user: str | None) -> str:
    """Zero is how a panel says that it has no area, or no user, to give."""
    numbers = {"area": (area or "").upper().lstrip("0"), "user": (user or "").upper().lstrip("0")}
    return " ".join(f"{name} {number}" for name, number in numbers.items() if number)


def restored_parts(part: str, open_parts: Collection[str], by_user: bool) -> list[str]:
    """A restore may leave out the area or user. Unless `by_user`, its user is whoever reset the alarm."""
    if part in open_parts and part:
        return [part]

    def agrees(other: str) -> bool:
        ours, theirs = _PART.fullmatch(part), _PART.fullmatch(other)
        groups = (1, 2) if by_user else (1,)
        return bool(
            ours and theirs and all(not (ours[n] and theirs[n]) or ours[n] == theirs[n] for n in groups)
        )

    return sorted(filter(agrees, open_parts)) or [part]
