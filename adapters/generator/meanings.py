"""What a profile says a code or a bit means, written as in "shutdown: Low oil pressure"."""

import re
from functools import cache
from typing import NamedTuple

_FORM = re.compile(r"(else )?([a-z_]+(?:, [a-z_]+)*)(?:: (.+))?")


class Meaning(NamedTuple):
    # The flags that it turns on. A bare name, such as "Low oil pressure", has none of its own.
    flags: tuple[str, ...] = ()
    # For a normal value, why it is normal.
    text: str = ""
    normal: bool = False
    # Written with "else". It counts only when no more exact alarm explains it.
    summary: bool = False


@cache
def read_meaning(written: str) -> Meaning:
    found = _FORM.fullmatch(written)
    if not found:
        if written[:1].islower():
            raise ValueError(f'"{written}" should be like "warning: Coolant hot" or "normal: Why it is"')
        return Meaning(text=written)
    if found[2] != "normal":
        return Meaning(tuple(found[2].split(", ")), found[3] or "", summary=bool(found[1]))
    if not found[3]:
        raise ValueError('give the reason, as in "normal: Not active"')
    return Meaning(text=found[3], normal=True)
