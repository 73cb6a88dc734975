"""Checking that nothing in the record was changed, removed or slipped in."""

import json
from contextlib import suppress
from typing import NamedTuple

from sqlalchemy import Connection, select

from alarmd.errors import Mistake
from alarmd.store import files, journal, tables


class Verdict(NamedTuple):
    head: journal.Head
    problems: list[str]


def verify(connection: Connection, known_hash: str | None = None) -> Verdict:
    """`known_hash` is a head noted earlier and kept elsewhere. Only that can show a chain rewritten whole."""
    problems = []
    digests: dict[str, str] = {}
    archived: set[str] = set()
    seq, previous = 0, journal.GENESIS
    found = known_hash in (None, journal.GENESIS)
    entries = select(tables.journal).order_by(tables.journal.c.seq).execution_options(yield_per=2000)
    for row in connection.execute(entries).mappings():
        if row["seq"] != seq + 1:
            problems.append(f"Journal entries {seq + 1} to {row['seq'] - 1} are missing.")
        elif row["hash"] != journal.link(previous, row):
            problems.append(f"Journal entry {row['seq']} was changed.")
        seq, previous = row["seq"], row["hash"]
        found = found or previous == known_hash
        if row["kind"] == "report_issued":
            with suppress(ValueError, LookupError):  # An entry that was changed is reported above.
                archived.update(json.loads(row["data"])["files"])
        if row["digest"]:
            digests[row["alarm"]] = row["digest"]

    length = journal.read_counters(connection).get("journal", 0)
    if length != seq:
        problems.append(f"The journal should end at entry {length}, and ends at {seq}.")
    if not found:
        problems.append(f"The head {known_hash} is not in this journal.")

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
    return Verdict(journal.Head(seq, previous), problems)
