"""What differs between two starts' settings, in words that hold no secret.

It cannot say who edited the file. It does not notice a change inside a template or a certificate, nor a
change to a sealed value that comes together with a new secrets.toml.
"""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields
from typing import Any, NamedTuple

from pydantic import AnyUrl, BaseModel, SecretStr
from pydantic_core import to_jsonable_python

from alarmd.operations.redaction import redactor
from alarmd.sections import HostPort
from alarmd.site import SECRETS_FILE, Site

# Any other section, an adapter's included, might keep a secret in a plain field, so its values are sealed.
_SHOWN = {
    "site",
    "policy",
    "contacts",
    "repairs",
    "escalation",
    "tests",
    "reports",
    "retention",
    "backup",
    "log",
}


class Value(NamedTuple):
    """One setting. A sealed one has only a keyed digest, which tells whether it changed."""

    text: str
    sealed: bool = False


def snapshot(site: Site, sign: Callable[[str], str]) -> dict[str, Value]:
    """The settings in force, by their dotted names. `sign` is keyed with the site's secret."""
    settings, redact = site.settings, redactor(site)
    sections = {f.name: getattr(settings, f.name) for f in fields(settings) if not f.name.startswith("_")}
    sections |= {name: settings.section(name, object) for name in site.registry.sections}
    found = {SECRETS_FILE: Value(sign("settings"), sealed=True)}
    for name, section in sections.items():
        for key, value in _leaves(name, section, name in _SHOWN):
            text = json.dumps(_plain(value), ensure_ascii=False, sort_keys=True)
            harmless = name in _SHOWN or isinstance(value, bool | HostPort) or key.endswith(".name")
            if value is section:
                found[key] = Value("")
            elif harmless and not isinstance(value, SecretStr | AnyUrl) and redact(text) == text:
                found[key] = Value(text)
            else:
                found[key] = Value(sign(f"setting {key} {text}"), sealed=True)
    for path in site.folder.glob("profiles/**/*.toml"):
        with suppress(OSError):
            found[str(path.relative_to(site.folder))] = Value(sign(path.read_bytes().hex()), sealed=True)
    return found


def _leaves(key: str, value: Any, into_tables: bool) -> Iterator[tuple[str, Any]]:
    parts: Mapping[Any, Any]
    if isinstance(value, BaseModel):
        parts = {name: getattr(value, name) for name in value.model_fields_set}
        # An empty section still turns its feature on.
        yield from [(key, value)] if "." not in key else []
    elif isinstance(value, list | tuple) and all(isinstance(each, BaseModel) for each in value):
        parts = dict(enumerate(value, 1))
    elif isinstance(value, dict) and into_tables:
        parts = value
    else:
        parts = {}
        yield from [(key, value)] if value is not None else []
    for name, part in parts.items():
        yield from _leaves(f"{key}.{name}", part, into_tables)


def _plain(value: Any) -> Any:
    if isinstance(value, SecretStr):
        return value.get_secret_value()
    if isinstance(value, HostPort):
        return str(value)
    if isinstance(value, BaseModel | dict):
        pairs = value.items() if isinstance(value, dict) else value
        return {str(name): _plain(each) for name, each in pairs}
    if isinstance(value, list | tuple):
        return [_plain(each) for each in value]
    if isinstance(value, set | frozenset):
        return sorted(map(_plain, value), key=str)
    return to_jsonable_python(value, fallback=lambda unknown: type(unknown).__name__)


def changes(before: Mapping[str, Value], after: Mapping[str, Value]) -> Iterator[str]:
    # Digests made with different keys cannot be compared.
    same_key = before.get(SECRETS_FILE) == after.get(SECRETS_FILE)
    for key in sorted(before.keys() | after.keys()):
        old, new = before.get(key), after.get(key)
        was, now = (each.text if each and not each.sealed else "" for each in (old, new))
        if not old:
            yield f"Setting {key} was added: {now}." if now else f"Setting {key} was added."
        elif not new:
            yield f"Setting {key} was removed. It was {was}." if was else f"Setting {key} was removed."
        elif old != new and was and now:
            yield f"Setting {key} changed from {was} to {now}."
        elif old != new and (same_key or key == SECRETS_FILE):
            yield f"Setting {key} changed."
