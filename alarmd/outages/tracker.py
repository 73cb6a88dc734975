"""Keeps the stored outage in step with the alarms, tells people, and hands what stays broken to repairs.

The first email goes after `digest_seconds`, or at once if the center has lost power, and another goes at the
end. One more goes if, after its first ten minutes, the cut reaches the center or another campus. A lone
panel's own email waits ten seconds, or `digest_seconds` if less, for a second device to report. If that
takes longer it goes, and its repair is closed when the second does report.
"""

from collections.abc import Collection, Iterator
from concurrent.futures import wait
from datetime import datetime, timedelta

from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.alarms import Alarm
from alarmd.bus.ledger import Ledger
from alarmd.center import Center
from alarmd.outages import emails, grouping, records
from alarmd.outages.records import Outage
from alarmd.outages.views import outage_view
from alarmd.repairs.keeper import RepairKeeper, fault_of
from alarmd.repairs.settings import repairs_of
from alarmd.rules.change import Entry
from alarmd.signals import Signal
from alarmd.store import alarms, insert, journal, tables


class OutageTracker:
    """Every change is made under the write lock, from the stored record, so all nodes agree."""

    def __init__(self, center: Center, repairs: RepairKeeper) -> None:
        self._center, self._repairs = center, repairs
        self._gathering = timedelta(seconds=repairs_of(center.settings).digest_seconds)
        # As this node last read it, for while the database is down.
        self.last_read: Outage | None = None

    def read(self, connection: Connection) -> Outage | None:
        self.last_read = outage = records.latest(connection)
        return outage

    def from_memory(self) -> Outage | None:
        """With the troubles that wait in the spool. A power cut may well take the database with it."""
        center, known = self._center, self.last_read
        open_alarms = center.board.open_alarms()
        waiting = [(a, a.last_at) for a in open_alarms if not a.recorded and a.condition in grouping.ROLES]
        outage = None if known and known.ended_at else known
        for changed, at in _by_minute(sorted(waiting, key=lambda change: change[1])):
            outage = grouping.follow(outage, changed, open_alarms, center.bus.inventory, at)
        return outage or known

    def explains(self, connection: Connection, troubles: Collection[Alarm]) -> set[str]:
        """The faults among these that need no repair while the outage lasts."""
        faults = {fault_of(alarm) for alarm in troubles if alarm.condition in grouping.ROLES}
        outage = records.latest(connection) if faults else None
        return faults & _explained(outage) if outage and not outage.ended_at else set()

    def follow(self, connection: Connection, ledger: Ledger) -> bool:
        """In the bus's own transaction. True if it wrote an email."""
        steps = [(alarm, at) for _, alarm, at in ledger.steps if alarm.condition in grouping.ROLES]
        normal = [each for each in ledger.normal if each[1] in grouping.ROLES]
        if not (steps or normal):
            return False
        latest = records.latest(connection)
        outage = before = None if latest and latest.ended_at else latest
        # A batch from the spool can span hours, and each trouble is judged at its own time.
        for changed, at in _by_minute(steps):
            outage = grouping.follow(outage, changed, self._open_alarms(ledger), ledger.inventory, at)
        if not outage or (outage := grouping.with_normal(outage, normal)) == before:
            return False
        now = self._center.clock()
        if not before:
            ledger.entries.append(
                Entry(now, "outage_began", "A power cut began.", data={"outage": outage.id})
            )
            if latest:
                records.archive(connection, latest)
        joined = _explained(outage) - (_explained(before) if before else set())
        why = "It was part of a power cut."
        ledger.entries += self._repairs.withdraw(connection, joined, outage.since - grouping.WINDOW, now, why)
        is_due = self._is_time_to_tell(outage, now)
        records.save(connection, self._tell(connection, outage, now) if is_due else outage)
        return is_due

    def _open_alarms(self, ledger: Ledger) -> Iterator[Alarm]:
        yield from (self._center.board.recorded.by_id | ledger.changed.by_id).values()

    def _is_time_to_tell(self, outage: Outage, now: datetime) -> bool:
        """The email waits for the rest to report, unless the center itself has lost power."""
        is_own = any(member.own and member.role == "lost" for member in outage.members.values())
        return not outage.told and (is_own or abs(now - outage.since) >= self._gathering)

    def _tell(self, connection: Connection, outage: Outage, now: datetime) -> Outage:
        view = outage_view(self._center, outage, now)
        insert(connection, tables.outbox, emails.at_start(view, self._center.settings, now, outage.spread_to))
        return replace(outage, told=True)

    def sweep(self) -> None:
        center, now = self._center, self._center.clock()
        if center.board.storage == "spooling" and (outage := self.from_memory()) and not outage.ended_at:
            self._sound_failures(outage)
        # While signals wait in the spool, the stored outage does not know what has come back.
        if center.board.storage != "ok":
            return
        with center.store.read() as connection:
            outage = self.read(connection)
        if not outage or outage.ended_at:
            return
        self._sound_failures(outage)
        if not (self._is_time_to_tell(outage, now) or grouping.is_over(outage, now)):
            return
        with center.store.write() as connection:
            if (outage := records.latest(connection)) and not outage.ended_at:
                if self._is_time_to_tell(outage, now):
                    outage = self._tell(connection, outage, now)
                records.save(
                    connection,
                    self._end(connection, outage, now) if grouping.is_over(outage, now) else outage,
                )

    def _sound_failures(self, outage: Outage) -> None:
        """Another building's generator is quiet as a rule. When it fails in a cut, people are in the dark."""
        for member in grouping.still_out(outage):
            alarm = self._center.board.get(member.alarm)
            if not alarm or alarm.condition not in grouping.GENERATOR_FAILURES:
                continue
            if not (alarm.loud or alarm.shelf or alarm.restored_at):
                address, _, part = alarm.subject.partition("#")
                again = Signal(
                    condition=alarm.condition, feed="alarmd", address=address, part=part, loud=True
                )
                wait([self._center.bus.submit(again)], timeout=2)

    def _end(self, connection: Connection, outage: Outage, now: datetime) -> Outage:
        members = outage.members.copy()
        for fault, member in outage.members.items():
            if not member.back_at and (alarm := alarms.by_id(connection, member.alarm)):
                members[fault] = replace(member, repair=self._repairs.ensure(connection, alarm, now))
        outage = replace(outage, members=members, ended_at=now)
        view = outage_view(self._center, outage, now)
        insert(connection, tables.outbox, emails.at_end(view, self._center.settings, now))
        text = f"The power cut at {view.where} is closed. {view.summary}."
        journal.record(connection, [Entry(now, "outage_ended", text, data={"outage": outage.id})])
        return outage


def _explained(outage: Outage) -> set[str]:
    return {fault for fault, member in outage.members.items() if member.role != "failed"}


def _by_minute(changes: list[tuple[Alarm, datetime]]) -> Iterator[tuple[list[Alarm], datetime]]:
    """The changes in runs of up to a minute, each with the time of its last."""
    run: list[tuple[Alarm, datetime]] = []
    for change in changes:
        if run and abs(change[1] - run[0][1]) > timedelta(minutes=1):
            yield [alarm for alarm, _ in run], run[-1][1]
            run = []
        run.append(change)
    if run:
        yield [alarm for alarm, _ in run], run[-1][1]
