from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

import msgspec
from hypothesis import strategies as st

from alarmd.bus import _tidy
from alarmd.bus.events import Item, Message
from alarmd.bus.spool import Spool
from alarmd.signals import Key, Mark, Signal
from tests.fuzz.strategies import damaged, fuzz, soup

TEXT = soup('"', "\\", "\ud800", "\u2028", size=3)
SIGNALS = st.builds(
    Signal,
    condition=st.just("panic"),
    feed=st.just("dc09"),
    id=st.just("a"),
    address=TEXT,
    detail=TEXT,
    raw=st.binary(max_size=8),
    mark=st.none() | st.builds(Mark, TEXT, TEXT),
    keys=st.just((Key("a", None),)),
    readings=st.dictionaries(st.just("kw"), st.floats()),
    at=st.just(datetime(2026, 3, 1, tzinfo=UTC)),
)
EVENTS = SIGNALS.map(lambda signal: Message((_tidy(signal),)))


def reopened(folder):
    spool = Spool(folder)
    try:
        return [item.event for item in spool.open()], spool.damaged
    finally:
        spool.close()


def append(folder, event, position):
    spool = Spool(folder)
    spool.open()
    spool.append([Item(event, "lane", position)])
    spool.close()


@fuzz(EVENTS, EVENTS, st.integers(1, 100))
def test_a_spool_torn_by_a_crash_keeps_every_whole_line_and_takes_more(first, second, lost):
    with TemporaryDirectory() as name:
        folder, path = Path(name), Path(name, "alarmd-1.spool")
        append(folder, first, 1)
        append(folder, second, 2)
        path.write_bytes(path.read_bytes()[:-lost])
        append(folder, second, 3)
        assert reopened(folder) == ([first, second], [])


@fuzz(damaged(EVENTS.map(lambda event: msgspec.json.encode(("other", 1, event)))), EVENTS)
def test_a_damaged_line_is_read_or_reported_and_costs_no_other(line, event):
    with TemporaryDirectory() as name:
        Path(name, "alarmd-1.spool").write_bytes(line + b"\n")
        append(Path(name), event, 1)
        events, reported = reopened(Path(name))
    assert events[-1] == event
    assert events[:-1] or reported
