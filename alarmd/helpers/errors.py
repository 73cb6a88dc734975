"""Mistakes a person can put right."""

from collections.abc import Iterable
from difflib import get_close_matches


class Mistake(Exception):
    """Shown as its message alone, never as a traceback."""


class NoAnswer(Exception):
    """A polled device did not answer, or not as itself. The text is shown to people."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or lists them all."""
    choices = sorted(known)
    if near := get_close_matches(word, choices, n=1):
        return f'Did you mean "{near[0]}"?'
    return f"Known: {', '.join(choices)}."
