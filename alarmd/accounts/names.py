"""The names under which people and programs stand in the record. No two actors may share one."""

import os
import pwd
import unicodedata
from collections.abc import Iterable

from alarmd.helpers.text import clean

_COMMAND = "command line"
# Follows the name of a token that was stored under a name that is somebody else's.
TOKEN_MARK = " (token)"


def as_read(name: str) -> str:
    """The same for names that differ only in letter case, spacing or the width of their letters."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def is_reserved(name: str) -> bool:
    """The record uses these for alarmd itself, for commands and for marked tokens."""
    name = as_read(name)
    return name == "alarmd" or name.partition(" (")[0] == _COMMAND or name.endswith(TOKEN_MARK)


def name_from_provider(wanted: str, subject: str, taken: Iterable[str]) -> str:
    """The provider's name for a person, marked if the record could take it for somebody else's."""
    name = " ".join("".join(c if c.isprintable() else " " for c in wanted).split())[:64] or subject[:8]
    others = set(map(as_read, taken))
    choices = (name, f"{name} (sso)", f"{name} (sso {subject[:6]})")
    return next(
        (c for c in choices if as_read(c) not in others and not is_reserved(c)), f"sso {subject[:12]}"
    )


def command_user() -> str:
    """Who is running this command, by their account on the server."""
    try:
        account = pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        account = f"uid {os.getuid()}"
    sudo = clean(os.environ.get("SUDO_USER", ""), 64)
    return f"{_COMMAND} ({account}, sudo by {sudo})" if sudo else f"{_COMMAND} ({account})"


def is_command(by: str | None) -> bool:
    return not by or (by.startswith(f"{_COMMAND} (") and not by.endswith(TOKEN_MARK))
