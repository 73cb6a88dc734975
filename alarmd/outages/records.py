"""An outage as it is stored."""

from datetime import datetime
from typing import Literal

from msgspec import Struct
from sqlalchemy import Connection

from alarmd.store.entries import Entries

# "lost": the mains are gone there. "running": a generator has the load. "affected": it fell silent, or ran
# down, for want of power. "failed": a generator or UPS did not do its job.
Role = Literal["lost", "running", "affected", "failed"]

_KEPT = 20


class Member(Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One fault of one device. If it comes again, it is the same member with a new alarm."""

    alarm: str
    device: str | None
    # The panel or device that reported it.
    source: str
    condition: str
    title: str
    role: Role
    # The building, or the place of a device that has none.
    area: str
    location: str
    campus: str = ""
    # The communications center depends on it.
    own: bool = False
    since: datetime
    back_at: datetime | None = None
    repair: str | None = None


class Outage(Struct, frozen=True, kw_only=True, omit_defaults=True):
    id: str
    since: datetime
    # When power last went or came back anywhere.
    changed_at: datetime
    # By fault, as repairs name them.
    members: dict[str, Member] = {}
    # The first email has been written.
    told: bool = False
    # Where it has spread, long after it began. That gets an email, as a new cut would.
    spread_to: str = ""
    ended_at: datetime | None = None


# The latest has a list to itself, since it is read at every sweep.
LATEST = Entries("latest outage", Outage)
_EARLIER = Entries("earlier outages", Outage)


def latest(connection: Connection) -> Outage | None:
    return LATEST.all(connection).get("latest")


def earlier(connection: Connection) -> list[Outage]:
    """Newest first."""
    return sorted(_EARLIER.all(connection).values(), key=lambda outage: outage.since, reverse=True)


def save(connection: Connection, outage: Outage) -> None:
    LATEST.save(connection, "latest", outage)


def archive(connection: Connection, outage: Outage) -> None:
    _EARLIER.save(connection, outage.id, outage)
    for old in earlier(connection)[_KEPT:]:
        _EARLIER.remove(connection, old.id)
