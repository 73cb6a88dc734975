"""Checking that nothing in the record was changed, removed or slipped in."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from sqlalchemy import Connection, select

from alarmd.helpers.errors import Mistake
from alarmd.store import files, journal, tables

_j = tables.journal.c


class Verdict(NamedTuple):
    head: journal.Head
    problems: list[str]
    # By retention: how many entries from the journal's start, and the alarms that those left account for.
    trimmed: int = 0
    alarms_removed: int = 0


def start_of(connection: Connection) -> journal.Head:
    """What the first entry follows from: nothing, or the last entry that retention says it removed."""
    if connection.scalar(select(_j.seq).order_by(_j.seq).limit(1)) not in (None, 1):
        latest = select(_j.data).where(_j.kind == journal.TRIMMED).order_by(_j.seq.desc()).limit(1)
        with suppress(ValueError, LookupError, TypeError):
            data = json.loads(connection.scalar(latest) or "")
            return journal.Head(int(data["through"]), str(data["hash"]))
    return journal.Head(0, journal.GENESIS)


def _listed(row: Mapping[Any, Any], name: str) -> list[str]:
    with suppress(ValueError, LookupError, TypeError):  # An entry that was changed fails by its hash.
        return [str(each) for each in json.loads(row["data"])[name]]
    return []


def archived_by(row: Mapping[Any, Any]) -> list[str]:
    """The stored files that an entry vouches for. A trim takes over those of the entries it removes."""
    return _listed(row, "files") if row["kind"] in ("report_issued", journal.TRIMMED) else []


def verify(connection: Connection, known_hash: str | None = None) -> Verdict:
    """`known_hash` is a head noted earlier and kept elsewhere. Only that can show a chain rewritten whole."""
    problems = []
    digests: dict[str, str] = {}
    archived: set[str] = set()
    seq, previous = start = start_of(connection)
    # The start's own hash is only asserted, so it vouches for nothing.
    found, removed = known_hash in (None, journal.GENESIS), 0
    entries = select(tables.journal).order_by(_j.seq).execution_options(yield_per=2000)
    for row in connection.execute(entries).mappings():
        if row["seq"] != seq + 1:
            problems.append(f"Journal entries {seq + 1} to {row['seq'] - 1} are missing.")
        elif row["hash"] != journal.link(previous, row):
            problems.append(f"Journal entry {row['seq']} was changed.")
        seq, previous = row["seq"], row["hash"]
        found = found or previous == known_hash
        archived.update(archived_by(row))
        if row["digest"]:
            digests[row["alarm"]] = row["digest"]
        for alarm_id in _listed(row, "alarms") if row["kind"] == journal.ALARMS_REMOVED else ():
            digests.pop(alarm_id, None)
            removed += 1

    length = journal.read_counters(connection).get("journal", 0)
    if length != seq:
        problems.append(f"The journal should end at entry {length}, and ends at {seq}.")
    if not found:
        older = f" It may be among the first {start.seq} entries, which retention removed."
        problems.append(f"The head {known_hash} is not in this journal.{older if start.seq else ''}")

    a = tables.alarms.c
    for alarm_id, number, record in connection.execute(
        select(a.id, a.cad_number, a.record).execution_options(yield_per=2000)
    ):
        if digests.pop(alarm_id, None) != journal.digest(record):
            problems.append(f"Alarm {alarm_id} (CAD {number or 'none'}) does not match the journal.")
    problems += [f"Alarm {alarm_id} is in the journal, and its record is missing." for alarm_id in digests]
    for digest in sorted(archived):
        try:
            files.content_of(connection, digest)
        except Mistake as error:
            problems.append(str(error))
    return Verdict(journal.Head(seq, previous), problems, start.seq, removed)
