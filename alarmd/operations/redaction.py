"""Keeping a site's secrets out of whatever is logged or printed, whoever wrote the text."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import fields
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from pydantic import AnyUrl, BaseModel, SecretStr

from alarmd.helpers.errors import Mistake
from alarmd.site import SECRETS_FILE, Site

HIDDEN = "[secret]"
# API tokens and repairs' links are not stored as they are, so they are known by what stands before them.
_SHAPES = r"(?:(?<=[Bb]earer )|(?<=/answer/))[\w.~+/=-]{16,}|(?<=://)[^\s/:@]*:[^\s/]+(?=@)"


def redactor(site: Site) -> Callable[[str], str]:
    found = set(_secrets([getattr(site.settings, field.name) for field in fields(site.settings)]))
    with suppress(Mistake, OSError):
        found |= {site.secret()} if (site.folder / SECRETS_FILE).exists() else set()
    # A traceback shows text as Python would write it.
    forms = {form for text in found for form in (text, repr(text)[1:-1], repr(text.encode())[2:-1]) if form}
    patterns = [
        # A short one, such as "public", is also part of ordinary words.
        re.escape(form) if len(form) >= 8 else rf"(?<!\w){re.escape(form)}(?!\w)"
        for form in sorted(forms, key=len, reverse=True)
    ]
    pattern = re.compile("|".join([*patterns, _SHAPES]))
    return lambda text: pattern.sub(HIDDEN, text)


def _secrets(value: Any) -> Iterator[str]:
    if isinstance(value, SecretStr):
        text = value.get_secret_value()
        yield from (text, re.sub("^(hex:|text:|whsec_)", "", text), *_in_url(text, with_path=True))
    elif isinstance(value, AnyUrl):
        yield from _in_url(str(value), with_path=False)
    elif isinstance(value, BaseModel):
        yield from _secrets([each for _, each in value])
    elif isinstance(value, dict | list | tuple):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _secrets(each)


def _in_url(text: str, with_path: bool) -> Iterator[str]:
    with suppress(ValueError):
        parts = urlsplit(text if "://" in text else "")
        yield from (parts.password or "", unquote(parts.password or ""))
        yield from (
            each for name, each in parse_qsl(parts.query) if re.search("pass|key|token|secret|sig", name)
        )
        if with_path and parts.scheme.startswith("http") and len(parts.path) >= 8:
            yield parts.path
