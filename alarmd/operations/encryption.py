"""Backups in the age format, to public keys, so that the server holds nothing that opens them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import pyrage

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import read_text

SUFFIX = ".age"
_STARTS = (b"age-encryption.org/", b"-----BEGIN AGE ENCRYPTED FILE")
_SECRET_KEY = "AGE-SECRET-KEY-"


def public_key(text: str) -> str:
    """For the settings. The text is never quoted, since it may be the secret half."""
    if _SECRET_KEY in text.upper():
        raise ValueError('this is a secret key. Keep it off the server, and give what "age-keygen -y" prints')
    try:
        return str(pyrage.x25519.Recipient.from_str(text.strip()))
    except pyrage.RecipientError:
        raise ValueError(
            'it should be a whole age public key, "age1...", as "age-keygen -y" prints'
        ) from None


def is_encrypted(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(64).startswith(_STARTS)


class _Watched:
    """pyrage writes its last bytes as it tidies up, and drops any error in that."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self.error: OSError | None = None

    def write(self, data: bytes) -> int:
        try:
            self._file.write(data)
        except OSError as error:
            self.error = error
        return len(data)

    def flush(self) -> None:
        pass

    def check(self) -> None:
        if self.error:
            raise self.error
        self._file.flush()


def encrypt(source: IO[bytes], target: IO[bytes], keys: Sequence[str]) -> None:
    watched = _Watched(target)
    try:
        pyrage.encrypt_io(source, watched, [pyrage.x25519.Recipient.from_str(key) for key in keys])
    except pyrage.EncryptError as error:
        raise Mistake(f"The backup could not be encrypted: {error}.") from error
    watched.check()


def _identities(path: Path) -> list[pyrage.x25519.Identity]:
    if path.is_file() and is_encrypted(path):
        raise Mistake(f'{path} is itself encrypted. If it is a key file, open it with "age --decrypt" first.')
    lines = [line.strip() for line in read_text(path).splitlines()]
    try:
        found = [
            pyrage.x25519.Identity.from_str(line) for line in lines if line.upper().startswith(_SECRET_KEY)
        ]
    except pyrage.IdentityError:
        raise Mistake(f"A secret key in {path} is mistyped or cut short. Nothing was changed.") from None
    if not found:
        raise Mistake(f'{path} has no line that begins {_SECRET_KEY}. Name the file that "age-keygen" wrote.')
    return found


@contextmanager
def opened(path: Path, identity: Path | None, scratch: Path) -> Iterator[IO[bytes]]:
    """A backup's zip. One that is encrypted is opened into a file that has no name, in `scratch`."""
    with path.open("rb") as file:
        if not is_encrypted(path):
            yield file
            return
        if not identity:
            raise Mistake(f"{path} is encrypted. Add --identity KEYFILE. Nothing was changed.")
        with TemporaryFile(dir=scratch) as plain:
            watched = _Watched(plain)
            try:
                pyrage.decrypt_io(file, watched, _identities(identity))
            except (pyrage.DecryptError, OSError) as error:
                wrong_key = "no matching keys" in str(error).lower()
                why = f"was not encrypted to a key in {identity}" if wrong_key else "is damaged or cut short"
                raise Mistake(f"{path} {why}. Nothing was changed.") from error
            watched.check()
            yield plain
