"""A site's own template. It runs in Jinja's sandbox, sees plain values, and each value is escaped.

`_values` lists what it can use. The `escape` setting, or else the end of the file's name, says how a value is
escaped: for a JSON string (write the quotes yourself, or use `tojson`), for XML text and attributes, as a CSV
field that cannot be a formula, for a form, or as one line of text.
A template that gives nothing sends nothing.
"""

import html
import json
import re
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus
from xml.etree import ElementTree

import msgspec
from jinja2 import StrictUndefined, TemplateSyntaxError, Undefined
from jinja2.sandbox import ImmutableSandboxedEnvironment
from markupsafe import Markup

from alarmd.cad.messages import Outgoing
from alarmd.cad.settings import CadSettings, Escape
from alarmd.helpers.markup import xml_text
from alarmd.helpers.text import harmless, read_text, spaced
from alarmd.signals import Complainant


def _csv_field(text: str) -> str:
    is_number = re.fullmatch(r"[+-]?[\d(][\d ().-]*", text)
    return '"{}"'.format((text if is_number else harmless(text)).replace('"', '""'))


_BY_SUFFIX: dict[str, Escape] = {".json": "json", ".xml": "xml", ".csv": "csv", ".form": "form"}
_ESCAPES: dict[Escape, Callable[[str], str]] = {
    "json": lambda text: json.dumps(text)[1:-1],
    "xml": lambda text: html.escape(xml_text(text)),
    "csv": _csv_field,
    "form": quote_plus,
    "text": lambda text: " ".join(text.split()),
}
_CHECKS: dict[Escape, Callable[[bytes], object]] = {"json": json.loads, "xml": ElementTree.fromstring}
# What is sent is always UTF-8, whatever the editor or the vendor's sample declared.
_DECLARED = re.compile(r"""(<\?xml\s[^>]*encoding\s*=\s*["'])[\w.-]+""")


class BadTemplate(Exception):
    pass


class SiteTemplate:
    def __init__(self, path: Path, cad: CadSettings) -> None:
        self._name, self._separators = path.name, cad.separators
        by_name = next((_BY_SUFFIX[s] for s in map(str.lower, path.suffixes) if s in _BY_SUFFIX), None)
        self.escape: Escape = cad.escape or by_name or "text"
        sandbox = ImmutableSandboxedEnvironment(
            undefined=StrictUndefined, finalize=self._escaped, trim_blocks=True, keep_trailing_newline=True
        )
        sandbox.filters["time"] = lambda at, form: datetime.fromisoformat(at).strftime(form) if at else ""
        source = read_text(path)
        if not source.strip():
            raise BadTemplate(f"{path.name} is empty, so nothing would ever be sent.")
        try:
            self._template = sandbox.from_string(_DECLARED.sub(r"\g<1>UTF-8", source, count=1))
        except TemplateSyntaxError as error:
            curly = " Use straight quotes." * bool(re.search("[\u2018-\u201d]", str(error)))
            raise BadTemplate(f"{path.name}, line {error.lineno}: {error.message}.{curly}") from error

    def _escaped(self, value: Any) -> Any:
        # `tojson` has escaped its own result.
        if isinstance(value, Undefined) or (isinstance(value, Markup) and self.escape == "json"):
            return value
        text = "" if value is None else json.dumps(value) if isinstance(value, bool) else str(value)
        return _ESCAPES[self.escape](text.translate(dict.fromkeys(map(ord, self._separators), " ")))

    def render(self, outgoing: Outgoing) -> str:
        try:
            text = self._template.render(_values(outgoing))
        except Exception as error:  # A template can raise whatever its expressions can.
            raise BadTemplate(f"{self._name}: {error}.") from error
        try:
            if text.strip() and self.escape in _CHECKS:
                _CHECKS[self.escape](text.strip().encode())
        except (ValueError, ElementTree.ParseError) as error:
            raise BadTemplate(f"{self._name} does not give valid {self.escape.upper()}: {error}.") from error
        return text.lstrip() if self.escape == "xml" else text


def _values(outgoing: Outgoing) -> dict[str, Any]:
    stored, event = outgoing.stored, outgoing.event
    latitude, longitude = stored.point or (None, None)
    values = {
        **msgspec.structs.asdict(event),
        **{name: getattr(stored, name) for name in ("kind", "device", "detail")},
        **{name: getattr(outgoing, name) for name in ("codes", "late", "test", "external_number")},
        "type_name": outgoing.title,
        "type_code": outgoing.codes.type,
        "complainant": event.complainant or Complainant(),
        "place": msgspec.structs.asdict(stored.place),
        "latitude": latitude,
        "longitude": longitude,
        "age_seconds": int(outgoing.age.total_seconds()),
        "narrative": " ".join(spaced(n.by, n.text, by=": ") for n in outgoing.narrative().values()),
    }

    def local(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: local(each) for key, each in value.items()}
        if isinstance(value, list | tuple):
            return list(map(local, value))
        return (
            value.astimezone(outgoing.zone).isoformat(timespec="seconds")
            if isinstance(value, datetime)
            else value
        )

    return dict(local(msgspec.to_builtins(values, builtin_types=[datetime])))
