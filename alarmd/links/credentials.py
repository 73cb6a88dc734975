"""Finding a password or a key in a web address, which must stay out of the device list."""

import re
from urllib.parse import unquote

_USER_AND_PASSWORD = re.compile(r"\w://[^/?|\s]*@")
# A value that is only a "{name}" to be filled in is no secret.
_PARAMETER = re.compile(r"[?&;/#]([\w.\[\]-]+)=(?!(?:\{\w+\})?(?:[&;|\s]|$))")
_CAPITAL_AFTER_LOWER = re.compile(r"(?<=[a-z])(?=[A-Z])")
_SECRET_NAME = re.compile(
    r"(?:.*(?:password|passwd|passcode|passphrase|pwd|pw|psw|token|secret|signature|credentials?|ticket)"
    # These also end ordinary words, such as "bypass" and "monkey".
    r"|(?:.*_|.*(?:api|access|auth|app|user|login|admin|session|stream|private|licen[cs]e))?"
    r"(?:pass|key|auth|authorization|sig|pin|jwt|hmac|bearer)"
    r"|.*(?:sess(?:ion)?|auth|access)_?(?:id|code)|session)[_\d]*"
)


def holds_secret(text: str) -> bool:
    """`text` may have several addresses, and other words between them."""
    if "://" not in text:
        return False
    # One address may be escaped inside another's query.
    names = _PARAMETER.findall(unquote(text))
    words = (re.sub(r"\W", "_", _CAPITAL_AFTER_LOWER.sub("_", name)).lower() for name in names)
    return bool(_USER_AND_PASSWORD.search(text)) or any(map(_SECRET_NAME.fullmatch, words))
