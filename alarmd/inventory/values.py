"""One cell's text as the value that a device keeps. Each reader raises ValueError with the cause."""

import math
import re
import unicodedata
from functools import lru_cache
from typing import Any

from alarmd.call_lists import entries
from alarmd.devices import CALLBACK_RULES, KINDS, Device
from alarmd.helpers.durations import read_duration
from alarmd.helpers.errors import suggest
from alarmd.helpers.hashing import hash_secret, matches, spoken
from alarmd.inventory.cell_errors import is_error, is_missing
from alarmd.links.addresses import checked_address, checked_link, read_links
from alarmd.links.credentials import holds_secret

NUMBERS = {"latitude": (-90, 90), "longitude": (-180, 180), "rated_kw": (0, 1e6)}
FLAGS = ("confidential", "other_building", "retired", "line_check")

_YES_NO = dict.fromkeys(("yes", "y", "true", "1", "x"), True)
_YES_NO |= dict.fromkeys(("no", "n", "false", "0", ""), False)
_NOTHING = {"-", "--", "\u2013", "\u2014", "n/a", "na", "#n/a", "none", "null", "tbd", "?", "unknown"}
_WEB_ADDRESSES = ("card_links", "building_links", "console_url", "snapshot_url")
_MAY_BE_NOTHING = {"extension", "source", "callback", "check_in", *NUMBERS, *_WEB_ADDRESSES}
_KINDS = {
    "panic": r"(panic|duress|holdup)(button|alarm|switch)?|(emergency|alarm)?button",
    "codeblue": r"(codeblue|bluelight|blue)(emergency)?(phone|telephone|tower|pole)?"
    r"|(emergency|sos|help)(phone|telephone|tower)|callbox|helppoint",
    "elevator": r"(passenger|freight|service|handicap|wheelchair)?(elevator|elev|lift)(phone|car)?"
    r"|passenger|freight",
    "generator": r"(emergency|standby|backup|diesel)?(generator|genset|gen)",
    "ups": r"ups|uninterruptiblepowersupply|batterybackup",
    # Lists of elevators include these two, which have no phone.
    "equipment": r"equipment|escalator|dumbwaiter",
}
_EXTENSION = re.compile(r"(?:ext(?:ension|n)?|x)?[.:#]?\s*(\d+)(?:[.,]0{1,2})?", re.IGNORECASE)
# Thousands, where a space or a different decimal mark shows that they are.
_GROUPED = re.compile(r"\d{1,3}(?:([,.'])\d{3}(?!\1)[,.]\d+| \d{3}(?:[,.]\d+)?)")
_DEGREES = re.compile(r"([\d.]+) ?°? ?(?:([\d.]+) ?['\u2032] ?(?:([\d.]+) ?[\"\u2033])?)? ?([NSEW])")


def read_value(column: str, text: str, before: Device) -> Any:
    # Whatever was exported comes back unchanged, however a new value would be read.
    stored = getattr(before, column)
    if text and text == (repr(stored) if isinstance(stored, float) else stored):
        return stored
    if is_error(text) and not is_missing(text):
        raise ValueError(f'"{text}" is a broken formula')
    if column in _MAY_BE_NOTHING and text.lower() in _NOTHING:
        text = ""
    if column in NUMBERS:
        return _number(column, text) if text else None
    if column in FLAGS:
        if text.lower() not in _YES_NO:
            raise ValueError(f'"{text}" should be yes or no')
        return _YES_NO[text.lower()]
    if not text:
        return text
    if column in _WEB_ADDRESSES and holds_secret(text):
        raise ValueError(
            "take the user name and password out of the address, and any token or key, "
            "since this list is exported"
            + ". They go under [[cameras]] in alarmd.toml"
            * (column == "snapshot_url")
        )
    match column:
        case "kind":
            return read_kind(text)
        case "extension":
            return "|".join(_extension(part.strip()) for part in text.split("|"))
        case "floor" | "room" if text.endswith(".0") and text[:-2].isdigit():
            return text[:-2]
        case "callback":
            return _callback(text)
        case "call_list" | "building_call_list":
            return entries.checked(text)
        case "card_links" | "building_links":
            read_links(text)
        case "console_url":
            checked_link(text)
        case "snapshot_url":
            checked_address(text)
        case "check_in":
            read_duration(text)
        case "code_word" if not text.startswith("$argon2"):
            same = before.code_word and matches(before.code_word, spoken(text))
            return before.code_word if same else hash_secret(spoken(text))
    return text


@lru_cache(maxsize=1024)
def known_kind(text: str) -> str | None:
    word = re.sub(r"\(.*\)|[\W_]", "", text.lower())
    return next((kind for kind, pattern in _KINDS.items() if re.fullmatch(f"(?:{pattern})s?", word)), None)


def read_kind(text: str) -> str:
    if not (kind := known_kind(text)):
        raise ValueError(f'unknown kind "{text}". {suggest(text.lower(), KINDS)}')
    return kind


def _extension(text: str) -> str:
    if re.fullmatch(r"\d[.,]\d+E\+\d+", text, re.IGNORECASE):
        raise ValueError(f'a spreadsheet has rounded this number to "{text}". Format the column as text')
    if re.fullmatch(r"\d{1,3},\d{3}", text):
        raise ValueError(f'"{text}" could be one number or two. Take out the comma, or join two with |')
    return plain[1] if (plain := _EXTENSION.fullmatch(text)) else text


def _callback(text: str) -> str:
    rule = re.sub(r"[\s-]+", "_", text.lower())
    if rule not in CALLBACK_RULES:
        raise ValueError(f'"{text}" should be now, after_arrival or never. The number goes in "extension"')
    return rule


def _number(column: str, text: str) -> float:
    low, high = NUMBERS[column]
    plain = text if text.isascii() else unicodedata.normalize("NFKC", text.replace("\u2033", '"'))
    plain = plain.upper().replace("\u2212", "-").removesuffix("KW").removesuffix("°").strip()
    if column == "rated_kw" and (grouped := _GROUPED.fullmatch(plain)):
        plain = plain.replace(grouped[1] or " ", "")
    plain = plain.replace(",", ".")
    if column == "rated_kw" and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", plain):
        raise ValueError(f'"{text}" could be read two ways. Write it without a thousands separator')
    try:
        if column != "rated_kw" and (parts := _DEGREES.fullmatch(plain)):
            if (parts[4] in "NS") != (column == "latitude"):
                raise ValueError
            value = round(sum(float(parts[n + 1] or 0) / 60**n for n in range(3)), 8)
            value = -value if parts[4] in "SW" else value
        else:
            value = float(plain)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise ValueError(f'"{text}" should be a number from {low:g} to {high:.0f}')
    return value
