"""The second factor: six digits from an authenticator app (RFC 6238), or a recovery code."""

import hmac
import secrets
import unicodedata
from datetime import datetime

import pyotp

from alarmd.accounts.records import SecondFactor
from alarmd.helpers.hashing import token_digest

RECOVERY_CODES = 10
_STEP_SECONDS = 30
# None of these is mistaken for another on paper.
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"


def _bare(typed: str) -> str:
    """Apps show a code with a space in it, and recovery codes have hyphens."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", typed).lower()))


def new_recovery_codes() -> list[str]:
    def group() -> str:
        return "".join(secrets.choice(_LETTERS) for _ in range(4))

    return ["-".join(group() for _ in range(4)) for _ in range(RECOVERY_CODES)]


def recovery_digest(code: str) -> str:
    return token_digest(_bare(code))[:32]


def code_digest(factor: SecondFactor, typed: str, now: datetime) -> str | None:
    """The digest under which this code is listed once it is used. None for a wrong code."""
    if (digest := recovery_digest(typed)) in factor.recovery:
        return digest
    code, step, app = _bare(typed).encode(), int(now.timestamp() // _STEP_SECONDS), pyotp.TOTP(factor.secret)
    # One step either way allows for a slow typist and a phone's clock.
    for near in (step - 1, step, step + 1):
        if hmac.compare_digest(app.generate_otp(near).encode(), code):
            return token_digest(f"{factor.secret} {near}")[:32]
    return None
