"""Who may do what."""

from typing import NamedTuple

# Each includes those before it.
ROLES = ("viewer", "tester", "operator", "supervisor", "admin")
# For tokens alone. One posts signals, and nothing else; the other reports what a CAD's units are doing.
SENDER, CAD = "sender", "cad"
TOKEN_ROLES = (*ROLES, SENDER, CAD)


class Proof(NamedTuple):
    """How a browser signed in. Its cookie holds this; one from 0.2.0 holds none of it."""

    at: float = 0
    # "password"; "code", for a password with a second factor; or "sso".
    method: str = "password"
    # The digest of the browser's own cookie, which outlasts a change of operator.
    browser: str = ""
    # Why it was limited to the desk from the start, if it was, as a key of `limited.DUE`.
    limit: str = ""
    # For "sso": a digest of each group that gave a role, as in `OidcSettings.roles_by_digest`.
    groups: str = ""


class Principal(NamedTuple):
    name: str
    role: str
    # The browser's sign-in; None for a token.
    session: str | None = None
    proof: Proof = Proof()
    # Why the sign-in is limited to the desk, as a key of `limited.DUE`.
    due: str = ""
    # The one device that a sender's token is for. None for any other.
    device: str | None = None

    def may(self, role: str) -> bool:
        if self.role not in ROLES:
            return role == self.role
        return ROLES.index(self.role) >= ROLES.index(role if role in ROLES else "operator")

    def speaks_for(self, device: str) -> bool:
        return self.device in (None, device)


def join_role(role: str, device: str | None) -> str:
    """A token's device is stored in its role, so that no backup or copy can have the token without it."""
    return role if device is None else f"{role}:{device}"


def split_role(stored: str) -> tuple[str, str | None]:
    role, narrowed, device = stored.partition(":")
    return role, device if narrowed else None
