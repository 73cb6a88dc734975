"""Passwords, code words and tokens are stored only as hashes."""

import hashlib
import secrets
import unicodedata
from functools import cache

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError

# OWASP's first choice for argon2id. Light enough that a burst of sign-ins cannot starve the desk.
_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


def _bytes(secret: str) -> bytes:
    return unicodedata.normalize("NFKC", secret).encode(errors="replace")


def hash_secret(secret: str) -> str:
    return _hasher.hash(_bytes(secret))


@cache
def _decoy() -> str:
    return hash_secret(secrets.token_hex())


def matches(hashed: str | None, secret: str) -> bool:
    """Takes as long with no hash as with one, so that timing does not tell which names exist."""
    try:
        return _hasher.verify(hashed or _decoy(), _bytes(secret))
    except (VerificationError, InvalidHashError):
        return False


def spoken(words: str) -> str:
    """A name or code word is heard on the phone, so letter case and spacing mean nothing."""
    return " ".join(words.casefold().split())


def token_digest(token: str) -> str:
    """Tokens are long and random, so a fast hash is enough."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()
