"""Refusing the passwords that are guessed first."""

import codecs
import re
import unicodedata
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from alarmd.accounts.settings import sign_in_of
from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import device_text
from alarmd.site.settings import Settings

_WORDS = (
    "password|passwd|pass|welcome|letmein|changeme|iloveyou|trustno|secret|default|login|admin|administrator|"
    "alarmd|alarms?|dispatch|dispatcher|operator|supervisor|police|officer|security|campus|college|"
    "university|emergency|spring|summer|autumn|fall|winter|football|baseball|basketball|sunshine|princess|"
    "superman|starwars|dragon|monkey|computer|whatever|qwerty|asdf|abc|abcd|test"
)
_RUNS = ("01234567890123456789", "abcdefghijklmnopqrstuvwxyz", "qwertyuiopasdfghjklzxcvbnm")
_DIAGONALS = ("1qaz2wsx3edc4rfv", "1q2w3e4r5t6y7u8i", "q1w2e3r4t5y6u7i8", "qazwsxedcrfv")
_DISGUISES = str.maketrans("@40$531", "aaossei")


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip()


def _letters(text: str) -> str:
    return "".join(filter(str.isalpha, _folded(text)))


def banned_list(path: Path) -> frozenset[str]:
    """One password to a line. It is read again when the file changes."""
    try:
        return _read_list(path, path.stat().st_mtime_ns)
    except OSError as error:
        raise Mistake(f"Cannot read the banned passwords in {path}: {error.strerror}.") from error


@lru_cache(maxsize=1)
def _read_list(path: Path, _changed: int) -> frozenset[str]:
    data = path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", errors="replace").encode()
    # Lists from breaches mix their encodings from line to line.
    lines = (device_text(line) for line in data.removeprefix(codecs.BOM_UTF8).splitlines())
    found = frozenset(map(_folded, lines)) - {""}
    if not found or b"\0" in data[:200] or all(re.match("[0-9a-f]{32}", each) for each in found):
        raise Mistake(f"{path} holds no banned passwords. It should be plain text, with one to a line.")
    return found


def _why_common(password: str, name: str, site: str) -> str | None:
    folded = _folded(password)
    # People meet a rule by putting digits and marks around a word.
    word = re.sub(r"^[\W\d_]+|[\W\d_]+$", "", folded)
    readings = {_letters(word), _letters(word.translate(_DISGUISES))} - {""}
    if readings & {_letters(name), _letters(site)}:
        return "is made from your name or this site's"
    if any(re.fullmatch(f"(?:{_WORDS}){{1,2}}", each) for each in readings):
        return "is made from a word that is among the first to be guessed"
    parts = [folded.rstrip("!.?"), *([word] if len(word) > 5 else [])]
    runs = (*_RUNS, *_DIAGONALS)
    if re.fullmatch(r"(.{1,4})\1+", folded) or any(p in run or p in run[::-1] for p in parts for run in runs):
        return "is a run or a repeat of keys"
    return None


def refuse_if_banned(settings: Settings, name: str, password: str) -> None:
    rules = sign_in_of(settings)
    why = _why_common(password, name, settings.site.name) if rules.refuse_common_passwords else None
    if not why and rules.banned_passwords and _folded(password) in banned_list(rules.banned_passwords):
        why = "is on this site's list of common or breached passwords"
    if why:
        raise Banned(f"That password {why}. Choose another: a few unrelated words do well.")


class Banned(Mistake):
    """The password is long enough, and too easy to guess."""


def is_banned(settings: Settings, name: str, password: str) -> bool:
    """For a password already in use. A list that cannot be read holds up no sign-in."""
    with suppress(Mistake):
        try:
            refuse_if_banned(settings, name, password)
        except Banned:
            return True
    return False
