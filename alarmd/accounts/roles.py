"""Who may do what."""

from typing import NamedTuple

# Each includes those before it.
ROLES = ("viewer", "tester", "operator", "supervisor", "admin")
# For tokens alone: posts signals, and nothing else.
SENDER = "sender"


class Principal(NamedTuple):
    name: str
    role: str
    # The browser's sign-in; None for a token.
    session: str | None = None

    def may(self, role: str) -> bool:
        if self.role == SENDER:
            return role == SENDER
        return ROLES.index(self.role) >= ROLES.index("operator" if role == SENDER else role)
