"""DC-09, SIA, Contact ID and the receivers' lines."""

from datetime import UTC, datetime

import pytest
from hypothesis import strategies as st

from adapters.panic.panel_feeds import dc09_signals
from adapters.panic.panels import Panels
from adapters.transports.dc09 import messages
from adapters.transports.dc09.framing import Frame, Framer, wrap
from adapters.transports.panel_events import parse_cid, parse_sia
from adapters.transports.receiver import lines
from tests.fuzz.strategies import CUTS, damaged, fuzz, in_pieces, one_of, soup
from tests.support.dialler import KEY

NOW, PANELS = datetime(2026, 3, 1, 12, tzinfo=UTC), Panels()
TIME = "_12:00:00,03-01-2026"
SIA = soup(
    *[
        "#1234|",
        "|",
        "N",
        "O",
        "A",
        "PA",
        "BA",
        "ri",
        "id",
        "12",
        "1A",
        "/",
        "^",
        "*'",
        "'NM",
        "ti12:00",
        "]",
        "[",
    ],
    " ",
)
CID = soup(*["#1234|", "|", "18", "1", "3", "E", "120", "01", "012", "C", "U"], " ")
WORDS = st.text(st.characters(codec="utf-8", exclude_characters="^"), max_size=12)
BODIES = st.builds(
    lambda token, sequence, data, after: f'"{token}"{sequence:04d}L0#1234[{data}]{after}'.encode(),
    one_of("SIA-DCS", "ADM-CID", "NULL", "*SIA-DCS"),
    st.integers(0, 9999),
    SIA | CID,
    soup("[I", "[K", "[X", "]", TIME, "_99:00:00,02-30-0000", size=4),
)


def frames(found):
    return [frame for frame in found if isinstance(frame, Frame)]


def conditions(body, keys):
    signals = dc09_signals(messages.decode(Frame(body), keys, NOW), PANELS, "127.0.0.1")
    return [(signal.condition, signal.address) for signal in signals]


@fuzz(st.lists(damaged(st.builds(wrap, BODIES.map(lambda b: b[:300]), st.booleans())), max_size=4), CUTS)
def test_any_split_of_damaged_frames_gives_the_same_frames_and_the_panic_after_them(wires, cuts):
    panic = b'"SIA-DCS"0001L0#1234[#1234|NPA12]'
    stream = b"".join(wires) + wrap(panic)
    whole = frames(Framer().feed(stream))
    assert frames(in_pieces(Framer().feed, stream, cuts)) == whole
    assert whole[-1].body == panic


@fuzz(damaged(BODIES), one_of({}, {"1234": KEY}), st.booleans())
def test_any_body_gives_a_signal_and_a_reply_that_frames(body, keys, binary):
    message = messages.decode(Frame(body, binary), keys, NOW)
    (reply,) = Framer().feed(messages.reply(message, NOW))
    assert (b'ACK"' in reply.body[:6]) == (message.problem is None)
    assert dc09_signals(message, PANELS, "127.0.0.1")


@fuzz(WORDS, st.binary(max_size=8), soup("_", "12:00:00", ",03-01-2026", size=3), st.integers(0, 9999))
def test_a_panic_alarms_whatever_its_words_extended_data_and_time(words, extra, time, sequence):
    body = (
        f'"SIA-DCS"{sequence:04d}L0#1234[#1234|Nri1/PA12^{words}^][I'.encode() + extra + f"]{time}".encode()
    )
    assert conditions(body, {}) == [("panic", "zone:1234/12")]


@fuzz(WORDS, one_of(16, 24, 32).flatmap(lambda size: st.binary(min_size=size, max_size=size)))
def test_an_encrypted_panic_comes_back_whole(words, key):
    digits = messages.encrypt(f"|#1234|NPA12^{words}^]{TIME}".encode(), key)
    assert conditions(b'"*SIA-DCS"0001L0#1234[' + digits, {"1234": key}) == [("panic", "zone:1234/12")]


@fuzz(soup("BA", "ri", "12", "/", "?", "id", "ti", " ", "x"))
def test_no_item_before_a_panic_hides_it(items):
    if not set(items) & set("|^*"):
        assert [(e.code, e.address) for e in parse_sia(f"#1234|N{items}/PA12")][-1] == ("PA", "12")


@fuzz(one_of(*"136"), st.integers(0, 999), st.integers(0, 99), st.integers(0, 999), one_of("", " "), CID)
def test_contact_id_comes_back_whatever_block_is_before_it(qualifier, code, area, zone, gap, before):
    written = (f"{qualifier}{code:03d}", f"{area:02d}", f"{zone:03d}")
    event = parse_cid(f"{before}|{gap.join(written)}")[-1]
    assert (event.qualifier + event.code, event.area, event.address) == written


LINES = one_of(
    b"5011 181234E12001012",
    b"S011[#1234|Nri1PA12^DESK^]",
    b"3011      1234PA0012",
    b"a011 123418E12001012",
    b"11 1234 18 E120 01 C012",
    b"1011           @    ",
)


@fuzz(st.lists(st.tuples(damaged(LINES), one_of(b"\x14", b"\r\n")), max_size=4), CUTS)
def test_any_split_of_a_receivers_lines_gives_the_same_lines(parts, cuts):
    stream = b"".join(line + end for line, end in parts) + b"5011 181234E12001012\x14"
    whole = lines.Splitter().feed(stream)
    assert in_pieces(lines.Splitter().feed, stream, cuts) == whole
    read = [line for line in map(lines.parse, whole) if line]
    signals = [s for line in read for s in PANELS.signals("receiver", line.account, line.events, b"")]
    assert (signals[-1].condition, signals[-1].address) == ("panic", "zone:1234/12")


@fuzz(st.binary(max_size=12).filter(lambda words: not set(words) & set(b"^\x14\r\n")))
def test_a_receivers_panic_alarms_whatever_its_words(words):
    line = lines.parse(b"S011[#1234|Nri1/PA12^%b^]" % words)
    assert (line.account, [(e.code, e.address) for e in line.events]) == ("1234", [("PA", "12")])


@pytest.mark.parametrize("filler", ["/", " ", "/ ", "^", "*'"])
def test_a_long_run_of_separators_is_read_in_one_pass(filler):
    # At this length, a pass for each character would outlast the test's time limit.
    assert [event.code for event in parse_sia(f"NPA1/{filler * 300_000}?")] == ["PA"]
