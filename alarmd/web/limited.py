"""What a sign-in may still do once something is due. Nothing that falls due silences or stops the desk."""

import re

from starlette.requests import Request

from alarmd.bus.board import Board
from alarmd.web.roles import ROLES, Principal

_MEANWHILE = "Until then you can use only the desk, where alarms still show and sound."
DUE = {
    "idle": f"Nobody has used this screen for a while. Sign in again. {_MEANWHILE}",
    "expired": f"It is time to sign in again. {_MEANWHILE}",
    "held": f"Your account is locked or disabled. Have an admin release it, and sign in again. {_MEANWHILE}",
    "unmapped": f"This site no longer gives you this role. Sign in again. {_MEANWHILE}",
    "password": f"Your password is too easy to guess. Change it. {_MEANWHILE}",
    "code": f"Your role needs a second factor. Set one up. {_MEANWHILE}",
}

_THE_DESK = re.compile(
    r"GET (/|/(alarms|incidents)/\w+/map|/api/v1/(me|shift|outages|units|contacts|maps/[^/]+/picture))"
    r"|GET /api/v1/(alarms|incidents)(/\w+(/[\w-]+)?)?"
    r"|POST (/sign-out|/sign-in/active|/api/v1/(signals|handovers|(alarms|incidents)(/.+)?))"
    # A press that is held for a test may be a real one.
    r"|POST /api/v1/tests/[^/]+/(confirm|real|crossed|stop)"
)
_OWN_ACCOUNT = ("/password", "/api/v1/me/password", "/second-factor")


def allows(request: Request, who: Principal, role: str, board: Board) -> bool:
    path = request.url.path
    if path in _OWN_ACCOUNT:
        return who.due in ("password", "code")
    # With a query, the lists search the whole history.
    is_search = bool(request.url.query) and path in ("/api/v1/alarms", "/api/v1/incidents")
    if _THE_DESK.fullmatch(f"{request.method} {path}") and not is_search:
        return True
    # No list can foresee what an emergency will call for, so during one an operator is refused nothing.
    is_operators = role not in ROLES or ROLES.index(role) <= ROLES.index("operator")
    return (
        is_operators and who.may("operator") and any(a.category == "emergency" for a in board.open_alarms())
    )
