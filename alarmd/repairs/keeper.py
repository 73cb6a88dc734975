"""Opening and updating repairs as troubles come and go, and reminding whoever has them."""

from collections.abc import Callable, Collection
from datetime import datetime, timedelta

from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.alarms import Alarm
from alarmd.bus.feeds import Feeds
from alarmd.devices import Device
from alarmd.helpers.clock import Clock
from alarmd.plugins import Step
from alarmd.repairs import photos, records
from alarmd.repairs.links import AnswerLinks
from alarmd.repairs.notices import CONTACTS, Notices
from alarmd.repairs.records import Repair
from alarmd.repairs.settings import repairs_of
from alarmd.rules.change import Entry
from alarmd.signals import new_id
from alarmd.site.settings import Settings
from alarmd.store import Store, alarms, journal
from alarmd.store.entries import Entries

# A fault that nobody took up, and that has stayed away this long, needs no repair.
SETTLED = timedelta(hours=24)
FACILITIES_KINDS = ("generator", "ups")
# The first panel of a power cut is alone for a moment. Its email waits this long for a second to report.
_ALONE = timedelta(seconds=10)
_LOST_MAINS = ("ac_lost", "power_lost")
# By id, each repair as it was opened.
_UNTOLD = Entries("repairs to tell of", Repair)


def fault_of(alarm: Alarm) -> str:
    return f"{alarm.subject} {alarm.condition}"


def _needs_repair(alarm: Alarm) -> bool:
    if alarm.category != "trouble" or alarm.condition in ("out_of_service", "tests_behind"):
        return False
    # Stray traffic from an unknown address is nobody's repair, and mail cannot report its own failure.
    stray = alarm.condition == "bad_input" and not (alarm.device or alarm.loud)
    return not stray and alarm.condition != "mail_failed"


def _is_live(alarm: Alarm | None) -> bool:
    return alarm is not None and _needs_repair(alarm) and alarm.state != "shelved" and not alarm.restored_at


class RepairKeeper:
    def __init__(
        self,
        settings: Settings,
        store: Store,
        clock: Clock,
        device: Callable[[str], Device | None],
        feeds: Feeds,
        links: AnswerLinks | None = None,
    ) -> None:
        self._store, self._clock, self._device, self._feeds = store, clock, device, feeds
        self._remind_after = timedelta(days=repairs_of(settings).remind_days)
        self._notices = Notices(settings, links)
        self._alone = min(_ALONE, timedelta(seconds=repairs_of(settings).digest_seconds))
        # Outages replace this: the faults among these alarms that a power cut explains.
        self.explained: Callable[[Connection, Collection[Alarm]], set[str]] = lambda connection, alarms: set()

    def follow_cleared(self, connection: Connection, normal: list[tuple[str, str, datetime]]) -> None:
        """A fault can end after its alarm was cleared by hand."""
        ended = {f"{subject} {condition}": at for subject, condition, at in normal}
        if lasting := [r for r in records.open_for(connection, set(ended)).values() if not r.normal_since]:
            records.save(connection, [_normal(repair, ended[repair.fault]) for repair in lasting])

    def follow(self, connection: Connection, steps: list[Step]) -> bool:
        """Stores a trouble's repair and email in the bus's own transaction. True if it wrote an email."""
        turns = [step for step in steps if _turn(*step[:2])]
        if not turns:
            return False
        repairs = records.open_for(connection, {fault_of(alarm) for _, alarm, _ in turns})
        explained = self.explained(connection, [alarm for _, alarm, _ in turns])
        news: list[tuple[Repair, Alarm, datetime]] = []
        running: set[str] = set()
        for before, alarm, at in turns:
            repair = repairs.get(fault_of(alarm))
            if _turn(before, alarm) == "normal":
                if repair:
                    repairs[repair.fault] = _normal(repair, at)
                continue
            if fault_of(alarm) in explained:
                continue
            if alarm.condition == "on_load" and not repair:
                # The generator is doing its job. Facilities hear of it, and there is nothing to mend.
                if not alarm.chattering:
                    self._notices.running(connection, unsaved := self._open(alarm, at), at)
                    running.add(unsaved.contact)
                continue
            # Tell once. A fault that never went away, or that chatters, is not news.
            is_news = not repair or (repair.normal_since is not None and not alarm.chattering)
            if alarm.condition == "test_failed" and not repair:
                repair = photos.with_waiting(connection, self._with_fault(None, alarm, at))
            else:
                repair = self._with_fault(repair, alarm, at)
            repairs[repair.fault] = repair
            if self._alone and repair.times == 1 and alarm.condition in _LOST_MAINS and not alarm.loud:
                _UNTOLD.save(connection, repair.id, repair)
            elif is_news:
                news.append((repair, alarm, at))
        self._notices.faults(connection, news)
        records.save(connection, repairs.values())
        told = {repair.contact for repair, _, _ in news} | running
        return self._notices.send_due(connection, turns[-1][2], told)

    def _with_fault(self, repair: Repair | None, alarm: Alarm, at: datetime) -> Repair:
        repair = replace(repair, times=repair.times + 1) if repair else self._open(alarm, at)
        due = repair.due_at if repair.due_at and not repair.normal_since else at + self._remind_after
        # A fault that is raised again has outlived any work that was reported.
        return replace(
            repair, alarm=alarm.id, detail=alarm.detail, normal_since=None, work_done_at=None, due_at=due
        )

    def ensure(self, connection: Connection, alarm: Alarm, at: datetime) -> str | None:
        """The id of this fault's repair, opened if need be. The caller tells its contact."""
        repair = records.open_for(connection, [fault_of(alarm)]).get(fault_of(alarm))
        if not alarm.shelf and (not repair or repair.normal_since):
            repair = self._with_fault(repair, alarm, at)
            records.save(connection, [repair])
            self._notices.fault(connection, repair, alarm, alarm.last_at, service_desk_only=True)
        return repair.id if repair else None

    def withdraw(
        self, connection: Connection, faults: Collection[str], since: datetime, at: datetime, why: str
    ) -> list[Entry]:
        """Closes these faults' new repairs, unless someone has taken them up. Gives the journal's entries."""
        found = records.open_for(connection, faults).values() if faults else ()
        closed = [
            replace(r, closed_at=at, due_at=None, closure=why)
            for r in found
            if r.opened_at >= since and not r.taken
        ]
        records.save(connection, closed)
        return [closure_entry(repair) for repair in closed]

    def _contact(self, alarm: Alarm) -> str:
        """A lost feed is for Facilities when all that it carries is theirs."""
        device, feed = (
            self._device(alarm.device or ""),
            self._feeds.all.get(alarm.subject.removeprefix("feed:")),
        )
        affected = [device] if device else self._feeds.devices(feed) if feed else []
        return "facilities" if affected and all(d.kind in FACILITIES_KINDS for d in affected) else "manager"

    def _open(self, alarm: Alarm, at: datetime) -> Repair:
        contact = self._contact(alarm)
        return Repair(
            id=new_id(),
            fault=fault_of(alarm),
            alarm=alarm.id,
            device=alarm.device,
            condition=alarm.condition,
            title=alarm.title,
            location=alarm.place.location,
            detail=alarm.detail,
            contact=contact,
            opened_at=at,
            owner=CONTACTS[contact],
        )

    def sweep(self) -> None:
        now = self._clock()
        with self._store.read() as connection:
            is_due = records.due(connection, now) or self._still_alone(connection, now)
            if not (is_due or self._notices.any_due(connection, now)):
                return
        with self._store.write() as connection:
            for repair in self._still_alone(connection, now):
                self._tell_late(connection, repair)
            repairs = [self._when_due(connection, repair, now) for repair in records.due(connection, now)]
            records.save(connection, repairs)
            journal.record(connection, [closure_entry(repair) for repair in repairs if repair.closed_at])
            self._notices.send_due(connection, now)

    def _still_alone(self, connection: Connection, now: datetime) -> list[Repair]:
        return [r for r in _UNTOLD.all(connection).values() if abs(now - r.opened_at) >= self._alone]

    def _tell_late(self, connection: Connection, repair: Repair) -> None:
        """If a power cut has closed the repair meanwhile, the cut's own email tells of it."""
        _UNTOLD.remove(connection, repair.id)
        is_open = any(each.id == repair.id for each in records.open_for(connection, [repair.fault]).values())
        if is_open and (alarm := alarms.by_id(connection, repair.alarm or "")):
            self._notices.fault(connection, repair, alarm, repair.opened_at)

    def _when_due(self, connection: Connection, repair: Repair, now: datetime) -> Repair:
        if repair.normal_since:
            return replace(
                repair, closed_at=now, due_at=None, closure="It returned to normal, and stayed so."
            )
        self._notices.reminder(connection, repair, now)
        return replace(repair, reminders=repair.reminders + 1, due_at=now + self._remind_after)


def _normal(repair: Repair, at: datetime) -> Repair:
    return replace(repair, normal_since=at, due_at=None if repair.taken else at + SETTLED)


def _turn(before: Alarm | None, after: Alarm) -> str | None:
    if _is_live(after) and not _is_live(before) and after.is_open:
        return "fault"
    if before and _needs_repair(after) and after.restored_at and not before.restored_at:
        return "normal"
    return None


def closure_entry(repair: Repair) -> Entry:
    text = f"Repair closed: {repair.closure}"
    return Entry(repair.closed_at or repair.opened_at, "repair_closed", text, repair.closed_by, repair.alarm)
