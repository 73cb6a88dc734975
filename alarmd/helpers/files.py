"""Files that hold secrets."""

import os


def owner_only(path: str, flags: int) -> int:
    """An `opener` for `open`, so that a new file is never readable by others, even for a moment."""
    return os.open(path, flags, 0o600)
