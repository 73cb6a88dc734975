"""Counting what was acknowledged against what is stored and delivered."""

import json
import re
from collections import Counter, defaultdict

from sqlalchemy import select

from alarmd.store import tables
from alarmd.store.verify import verify
from tests.faults.load import NAME

_NOTE = re.compile(r"Step \w+ of \w+ at \d+\.")


def audit(rig, load):
    """The counts, and for each kind of failure the things that show it."""
    store = rig.nodes[0].store
    store.close()  # The database may have been restarted under its connections.
    with store.read() as connection:
        signals, alarms, journal, outbox = (
            connection.execute(select(table).order_by(*table.primary_key)).all()
            for table in (tables.signals, tables.alarms, tables.journal, tables.outbox)
        )
        failures = {"journal problems": verify(connection).problems}
    to_cad = [row for row in outbox if row.lane == "CAD"]
    at_both, of_actions = _actions(load, journal)
    failures |= _signals(load, signals, alarms, gaps=rig.went_back) | of_actions | _mail(rig.inbox, load)
    failures |= _cad_after_going_back(rig.cad, alarms) if rig.went_back else _cad(rig.cad, alarms, to_cad)
    routes = Counter(name[0] for name in load.acknowledged)
    counts = {
        "presses by HTTP": routes["A"],
        "presses by DC-09": routes["D"],
        "presses by MQTT": routes["B"],
        "equipment faults": routes["C"],
        "operator actions": len(load.done),
        "of them done at both nodes": at_both,
        "retries": load.retries,
        "retransmissions recognised": sum(signal.outcome == "repeat" for signal in signals),
        "CAD messages": len(to_cad),
        "CAD messages sent again": len(rig.cad.posts) - len({h["webhook-id"] for _, h, _ in rig.cad.posts}),
        "emails": len(rig.inbox.mails),
        "journal entries": len(journal),
    }
    return counts, {kind: found for kind, found in failures.items() if found}


def _signals(load, signals, alarms, gaps):
    stored = {alarm.id for alarm in alarms}
    counted = Counter(
        found[0]
        for signal in signals
        if signal.outcome in ("raised", "joined") and signal.alarm in stored
        if (found := NAME.search(signal.address))
    )
    numbers = sorted(int(alarm.cad_number[2:]) for alarm in alarms if alarm.cad_number)
    presses = sum(name[0] != "C" for name in load.acknowledged)
    # Numbers are skipped on purpose once the database has gone back.
    numbered = len(set(numbers)) == presses if gaps else numbers == list(range(1, presses + 1))
    return {
        "signals never acknowledged": sorted(load.sent.keys() - load.acknowledged.keys()),
        "signals lost": sorted(load.acknowledged.keys() - counted.keys()),
        "signals never shown": sorted(load.acknowledged.keys() - load.seen.keys()),
        "alarms doubled": sorted(name for name, times in counted.items() if times > 1),
        "CAD numbers doubled or missed": [(len(numbers), presses)] * (not numbered),
    }


def _actions(load, journal):
    applied = Counter(
        note for entry in journal if entry.kind != "not_applied" for note in _NOTE.findall(entry.text)
    )
    steps = Counter((e.alarm, e.kind) for e in journal if e.kind in ("dispatched", "cleared"))
    # With the database down, each node of a pair can accept the same step. The journal keeps the second as
    # not applied. That is no loss, so long as the first took effect.
    taken = {note.partition(" at ")[0] for note in applied}
    kept = {note for entry in journal if entry.kind == "not_applied" for note in _NOTE.findall(entry.data)}
    second = {note for note in kept & load.done if note.partition(" at ")[0] in taken}
    return len(second), {
        "actions lost": sorted(load.done - applied.keys() - second),
        "actions doubled": [what for what, times in (applied | steps).items() if times > 1],
    }


def _cad(cad, alarms, rows):
    def content(body):
        return [json.loads(body)[field] for field in ("type", "timestamp", "data")]

    stored = {row.key: content(row.body) for row in rows}
    posts = [(headers["webhook-id"], content(body)) for _, headers, body in cad.posts]
    due, arrived = defaultdict(list), defaultdict(list)
    for row in rows:
        due[row.about].append(row.key)
    for key, (_, _, event) in dict(posts).items():  # In the order of each key's first arrival.
        arrived[event["number"]].append(key)
    whole = re.compile("created( updated)+ cleared")
    kinds = {n: " ".join(stored[key][0].partition(".")[2] for key in keys) for n, keys in due.items()}
    numbers = [alarm.cad_number for alarm in alarms if alarm.cad_number]
    return {
        "CAD events incomplete": [n for n in numbers if not whole.fullmatch(kinds.get(n, ""))],
        "CAD events undelivered or out of order": [n for n in {*due, *arrived} if due[n] != arrived[n]],
        "CAD messages under another key": [key for key, body in posts if stored.get(key) != body],
    }


def _cad_after_going_back(cad, alarms):
    """Messages that were lost are written again under new keys, so this goes by what the CAD has."""
    kinds, calls = defaultdict(list), defaultdict(set)
    for _, _, body in cad.posts:
        message = json.loads(body)
        kinds[message["data"]["number"]].append(message["type"].partition(".")[2])
        calls[message["data"]["number"]].add(message["data"]["alarm"])
    ours = {alarm.cad_number: {alarm.id} for alarm in alarms if alarm.cad_number}
    return {
        "CAD events incomplete": [
            n for n in ours if kinds[n][:1] != ["created"] or "cleared" not in kinds[n]
        ],
        "CAD numbers given to another call": [n for n in calls if calls[n] != ours.get(n)],
    }


def untold(inbox, load):
    told = {
        name
        for _, mail in list(inbox.mails)
        for name in NAME.findall(mail.get_body(("plain",)).get_content())
    }
    return sorted(name for name in list(load.acknowledged) if name[0] == "C" and name not in told)


def _mail(inbox, load):
    return {"faults never emailed": untold(inbox, load)}
