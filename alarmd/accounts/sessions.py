"""Who is signed in, and when each was last at the keyboard.

A cookie works with no record here. The record is for an admin to look at, and for the idle lock.
"""

import threading
from collections.abc import Container
from datetime import UTC, datetime, timedelta

from msgspec import Struct
from msgspec.structs import replace

from alarmd.helpers.clock import Clock
from alarmd.store import Store
from alarmd.store.entries import Entries
from alarmd.web.access import COOKIE_LIFE
from alarmd.web.roles import Principal, Proof

_SAVE_EVERY = timedelta(seconds=30)


class Session(Struct, frozen=True):
    # As in its cookie.
    name: str
    stamp: str
    proof: Proof
    address: str
    # Its page last asked for something; and someone last touched that page.
    seen: datetime
    active: datetime


_stored = Entries("sessions", Session)


def _merged(stored: Session, ours: Session | None) -> Session:
    if not ours:
        return stored
    return replace(ours if ours.seen >= stored.seen else stored, active=max(ours.active, stored.active))


class Sessions:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self._known: dict[str, Session] = {}
        self._unsaved: set[str] = set()
        self._synced: datetime | None = None
        self._turn = threading.Lock()

    def all(self) -> dict[str, Session]:
        with self._turn:
            return dict(self._known)

    def last_active(self, session: str, proof: Proof) -> datetime:
        known, began = self._known.get(session), datetime.fromtimestamp(proof.at, UTC)
        return max(known.active, began) if known else began

    def note(self, who: Principal, name: str, stamp: str, address: str, by_hand: bool) -> None:
        session, now = who.session or "", self._clock()
        with self._turn:
            active = now if by_hand else self.last_active(session, who.proof)
            if session not in self._known:
                self._synced = None
            self._known[session] = Session(name, stamp, who.proof, address, now, active)
            self._unsaved.add(session)

    @property
    def is_sync_due(self) -> bool:
        return not self._synced or abs(self._clock() - self._synced) >= _SAVE_EVERY

    def sync(self, ended: Container[str]) -> None:
        """Takes in what other nodes have seen, and stores what this one has."""
        now = self._clock()
        with self._store.read() as connection:
            stored = _stored.all(connection)
        with self._turn:
            known = self._known | {id: _merged(each, self._known.get(id)) for id, each in stored.items()}
            # No browser keeps an unused cookie for longer.
            over = {id for id, each in known.items() if id in ended or now - each.seen > COOKIE_LIFE}
            self._known = {id: each for id, each in known.items() if id not in over}
            changed = {id: known[id] for id in self._unsaved - over if id in known}
        if changed or over & stored.keys():
            with self._store.write() as connection:
                for id, each in changed.items():
                    _stored.save(connection, id, each)
                for id in over:
                    _stored.remove(connection, id)
        with self._turn:
            self._unsaved -= over | {id for id, each in changed.items() if self._known.get(id) is each}
            self._synced = now
