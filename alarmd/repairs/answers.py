"""What an answer by the email's link does to a repair. It is a report, and never evidence."""

from datetime import datetime, timedelta
from typing import NamedTuple

from sqlalchemy import Connection

from alarmd.helpers.errors import Mistake
from alarmd.helpers.text import spaced
from alarmd.repairs import records
from alarmd.repairs.notices import Notices
from alarmd.repairs.records import Repair, RepairNote
from alarmd.rules.change import Entry
from alarmd.store import journal

LONGEST = {"name": 80, "ticket": 60, "work": 2000}
LABELS = {"name": "Your name", "ticket": "Ticket number", "work": "Work done"}
# A link that has leaked must not be able to fill the database, or the manager's inbox.
MOST_ANSWERS = 20
_SENT_AGAIN = timedelta(hours=1)


class Answer(NamedTuple):
    name: str = ""
    ticket: str = ""
    work: str = ""

    @property
    def problem(self) -> str:
        for field, text in self._asdict().items():
            if len(text) > LONGEST[field]:
                return f"“{LABELS[field]}” is too long. It can have {LONGEST[field]:,} characters."
        if not self.name:
            return "Give your name."
        return "" if self.ticket or self.work else "Give a ticket number, or say what work was done."


def answers_to(repair: Repair) -> list[RepairNote]:
    """The center's own notes are not for whoever holds the link."""
    return [note for note in repair.notes if note.by_link]


def record(connection: Connection, notices: Notices, repair: Repair, answer: Answer, now: datetime) -> None:
    """The repair stays open, and readiness as it was: only the device, a retest or the desk ends a fault."""
    text = spaced(answer.ticket and f"Ticket: {answer.ticket}.", answer.work and f"Work done: {answer.work}")
    # The mark keeps a typed name from passing for a user's.
    note, earlier = RepairNote(now, f"{answer.name} (by email link)", text, by_link=True), answers_to(repair)
    reference = answer.ticket or repair.reference
    if reference == repair.reference and any(
        (each.by, each.text) == (note.by, note.text) and abs(now - each.at) < _SENT_AGAIN for each in earlier
    ):
        return
    if len(earlier) >= MOST_ANSWERS:
        raise Mistake("This repair has had as many answers as it can take. Reply to the email instead.")
    work_done_at = now if answer.work else repair.work_done_at
    repair = repair.with_note(note, reference=reference, work_done_at=work_done_at)
    records.save(connection, [repair])
    data = {"repair": repair.id, "via": "email link"}
    journal.record(connection, [Entry(now, "repair_updated", f"Repair: {text}", note.by, repair.alarm, data)])
    if answer.work:
        notices.work_done(connection, repair, note)
