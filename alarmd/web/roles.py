"""Who may do what."""

from typing import NamedTuple

# Each includes those before it.
ROLES = ("viewer", "tester", "operator", "supervisor", "admin")
# For tokens alone. One posts signals, and nothing else; the other reports what a CAD's units are doing.
SENDER, CAD = "sender", "cad"
TOKEN_ROLES = (*ROLES, SENDER, CAD)


class Principal(NamedTuple):
    name: str
    role: str
    # The browser's sign-in; None for a token.
    session: str | None = None

    def may(self, role: str) -> bool:
        if self.role not in ROLES:
            return role == self.role
        return ROLES.index(self.role) >= ROLES.index(role if role in ROLES else "operator")
