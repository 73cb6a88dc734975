"""What a spreadsheet shows where a formula has no value.

An import refuses #REF! and its like. It reads #N/A, a formula with no saved result, and an error in a detail
as empty, unless that would wipe a stored value.
"""

import re

# Stands for a formula that was saved without its result, as scripts that write workbooks leave them.
UNCALCULATED = "#UNCALCULATED!"
# A lookup that found nothing, in the commoner languages. Often, there is nothing to find.
_MISSING = {"#N/A", "#NV", "#N/D", "#N/B", "#SAKNAS!", UNCALCULATED}
_BROKEN = re.compile(r"#[¡¿]?[^\W\d_]{3,}(?:[_/][^\W_]+)?[!?]|#GETTING_DATA|#{4,}|Err:5\d\d")


def is_missing(text: str) -> bool:
    return text in _MISSING


def is_error(text: str) -> bool:
    return is_missing(text) or bool(_BROKEN.fullmatch(text) and (text == text.upper() or text[0] == "E"))
