"""Finding the CAD's own number in its answer.

It is `incident_number` or `cad_number`; or `number`, at the top or in a wrapper such as `data`.
"""

import json
import re
from collections.abc import Iterator
from typing import Any

from alarmd.cad.settings import CadSettings
from alarmd.helpers.text import clean

# Keys that wrap the record itself. Under any other, a "number" may be a street's, a phone's or a unit's.
_WRAPPER = re.compile(
    r"(?i)(new|created|cad)?_?(data|result|response|body|payload|value|item|record|incident|event|call|case|"
    r"ticket|attribute|)s?"
)
_NAMED = ("incident_number", "cad_number")
_PAIR = re.compile(r'"((?:cad_|incident_)?number)"\s*:\s*"?(?!null)([^",}\s][^",}]*)')


def number_in(answer: str, cad: CadSettings) -> str:
    if "number_pattern" in cad.model_fields_set:
        return clean(found[1] or "", 60) if (found := cad.number_pattern.search(answer)) else ""
    try:
        document = json.loads(answer.lstrip("\ufeff"), parse_int=str, parse_float=str)
    except (ValueError, RecursionError):
        return clean(_in_fragment(answer), 60)
    records, all_parts = list(_objects(document, wrappers_only=True)), _objects(document, wrappers_only=False)
    for parts, names in ((records, _NAMED), (records, ("number",)), (all_parts, _NAMED)):
        for value in (part.get(name) for part in parts for name in names):
            if isinstance(value, str) and value.strip():
                return clean(value, 60)
    return ""


def _objects(document: Any, *, wrappers_only: bool) -> Iterator[dict[str, Any]]:
    """The outermost first."""
    found = [document]
    for each in found:
        if isinstance(each, dict):
            yield each
            found += [value for key, value in each.items() if not wrappers_only or _WRAPPER.fullmatch(key)]
        elif isinstance(each, list):
            found += each


def _in_fragment(answer: str) -> str:
    """For JSON that is cut short, or is inside something else."""
    pairs = list(_PAIR.finditer(answer))
    named = [pair for pair in pairs if pair[1] != "number"]
    outermost = [pair for pair in pairs[:1] if answer.count("{", 0, pair.start()) <= 1]
    return next((pair[2] for pair in named + outermost), "")
