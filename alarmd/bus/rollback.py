"""Putting back what a database has lost by going backwards, as after a failover to a replica that lagged."""

from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import NamedTuple

from msgspec.structs import replace
from sqlalchemy import Connection, select

from alarmd.alarms import Alarm
from alarmd.bus.events import Message
from alarmd.bus.ledger import Ledger
from alarmd.rules.change import Change, Entry
from alarmd.signals import Signal
from alarmd.store import Row, journal, tables
from alarmd.store import alarms as stored_alarms

# Numbers that nobody here remembers may be in CAD and on paper.
# A gap is harmless, and a repeat merges two calls.
CAD_GAP = 1000
_ROWS_KEPT = 4000
_CLEARED_KEPT = 300


class Written(NamedTuple):
    """One commit, and the journal's head after it."""

    head: journal.Head
    entries: list[Entry]
    signals: list[Row]
    seen: dict[str, datetime]
    marks: dict[str, str]

    @property
    def size(self) -> int:
        return len(self.entries) + len(self.signals)


class Recent:
    """This node's latest commits, and the alarms that ended last. The open ones are on the board."""

    def __init__(self) -> None:
        self.cleared: OrderedDict[str, Alarm] = OrderedDict()
        self._commits: deque[Written] = deque()
        self._size = 0

    def wrote(self, commit: Written) -> None:
        if commit.size:
            self._commits.append(commit)
            self._size += commit.size
        while self._size > _ROWS_KEPT and len(self._commits) > 1:
            self._size -= self._commits.popleft().size

    def saw(self, alarms: Iterable[Alarm]) -> None:
        self.cleared.update((alarm.id, alarm) for alarm in alarms if not alarm.is_open)
        while len(self.cleared) > _CLEARED_KEPT:
            self.cleared.popitem(last=False)

    def lost(self, connection: Connection) -> list[Written]:
        """Oldest first, with only the entries and signals that the database lacks."""
        lost, s = [], tables.signals.c
        for commit in reversed(self._commits):
            has_entries = journal.passes_through(connection, commit.head)
            if has_entries and commit.entries:
                break
            ids = [row["id"] for row in commit.signals]
            there = set(connection.scalars(select(s.id).where(s.id.in_(ids))))
            signals = [row for row in commit.signals if row["id"] not in there]
            lost.append(commit._replace(signals=signals))
        return lost[::-1]

    def forget_commits(self) -> None:
        self._commits.clear()
        self._size = 0


def put_back(
    connection: Connection,
    ledger: Ledger,
    lost: list[Written],
    known: Iterable[Alarm],
    counters: dict[str, int],
    at: datetime,
) -> None:
    """`ledger` starts from the database as it is now. `known` and `counters` are what this node had seen."""
    stored = journal.read_counters(connection)
    for name in {*counters, *stored, f"cad:{at.astimezone(ledger.rulebook.zone).year}"}:
        if name.startswith("cad:"):
            ledger.new_counters[name] = max(counters.get(name, 0), stored.get(name, 0)) + CAD_GAP
    for commit in lost:
        ledger.entries += commit.entries
        ledger.new_seen.update(commit.seen)
        ledger.new_marks.update(commit.marks)
    alarms = list(_newer(connection, known))
    for before, alarm in alarms:
        _store_again(connection, ledger, before, alarm, at)
    text = (
        f"The database came back without its latest changes. {len(alarms)} alarms were stored again from "
        f"memory, and {CAD_GAP} CAD numbers were skipped. Recent changes to devices, users, tests or repairs "
        "may be lost. Call IT."
    )
    data = {"alarms": [alarm.id for _, alarm in alarms], "journal_length": stored.get("journal", 0)}
    ledger.entries.append(Entry(at, "database_went_back", text, data=data))
    trouble = Signal(
        condition="storage_behind",
        feed="alarmd",
        address="alarmd:database",
        place="alarmd's database",
        detail=text,
        loud=True,
        at=at,
    )
    ledger.apply(Message((trouble,)))


def _newer(connection: Connection, known: Iterable[Alarm]) -> Iterator[tuple[Alarm | None, Alarm]]:
    for alarm in known:
        stored = stored_alarms.by_id(connection, alarm.id)
        # Another node may have put it back already, and worked on it since.
        if (
            not stored
            or alarm.count > stored.count
            or (alarm.revision >= stored.revision and alarm != stored)
        ):
            yield stored, replace(alarm, revision=max(alarm.revision, stored.revision if stored else 0))


def _store_again(
    connection: Connection, ledger: Ledger, before: Alarm | None, alarm: Alarm, at: datetime
) -> None:
    change = Change(alarm, at)
    taken = alarm.cad_number and stored_alarms.by_cad_number(connection, alarm.cad_number)
    if taken and taken.id != alarm.id:
        change.set(cad_number=None, cad_links={})
        change.note("stored_again", f"This call was {alarm.cad_number}, which another call has been given.")
        ledger.keep(change, replace(alarm, cad_number=None))
        return
    # The CAD's messages may be lost too. Two steps send it the call, and then the call as it stands.
    opened = replace(alarm, state="acknowledged", cleared_at=None) if not alarm.is_open else alarm
    if not (before and before.cad_number == alarm.cad_number):
        ledger.steps.append((before, opened, at))
        before = opened
    change.note("stored_again", "Stored again from memory, after the database went back.")
    ledger.keep(change, before)
