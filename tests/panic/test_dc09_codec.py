from datetime import UTC, datetime

import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from hypothesis import given
from hypothesis import strategies as st

from adapters.panic.panel_feeds import dc09_signals
from adapters.panic.panels import Panels
from adapters.transports.dc09 import messages
from adapters.transports.dc09.framing import Frame, Framer, Junk, crc16, wrap
from adapters.transports.panel_events import parse_cid, parse_sia
from tests.support.dialler import KEY, framed, sia

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
PANELS = Panels()


def read(chunks):
    framer = Framer()
    return [found for chunk in chunks for found in framer.feed(chunk)] + framer.finish()


def frames_in(chunks):
    return [found for found in read(chunks) if isinstance(found, Frame)]


def test_the_crc_and_the_published_vectors():
    assert crc16(b"123456789") == 0xBB3D
    assert wrap(b'"ACK"0001L0#1234[]') == b'\n1BC10012"ACK"0001L0#1234[]\r'


@st.composite
def wire_frames(draw):
    body = (
        f'"SIA-DCS"{draw(st.integers(0, 9999)):04d}L0#1234[#1234|NPA1^'.encode()
        + draw(st.binary(max_size=30))
        + b"^]"
    )
    style = draw(st.sampled_from(["plain", "binary", "with CR"]))
    if style == "with CR":
        return wrap(body + b"\r")[:-1], body
    return wrap(body, binary_crc=style == "binary"), body


junk = st.lists(
    st.binary(max_size=40)
    | st.sampled_from(
        [b"\n", b"\r", b"\x00", b'\nABCD0FFF"', b'\n00000003"ab\r', sia("NPA9")[:25], b"x" * 600]
    ),
    max_size=3,
).map(b"".join)


@given(st.lists(st.tuples(junk, wire_frames()), min_size=1, max_size=5), st.data())
def test_any_split_of_a_stream_with_any_junk_between_gives_the_same_frames(parts, data):
    stream = b"".join(noise + wire for noise, (wire, _) in parts)
    cuts = sorted(data.draw(st.sets(st.integers(0, len(stream)), max_size=20)))
    chunks = [stream[a:b] for a, b in zip([0, *cuts], [*cuts, len(stream)], strict=True)]
    for split in (chunks, [stream], [bytes([byte]) for byte in stream]):
        assert [frame.body for frame in frames_in(split)] == [body for _, (_, body) in parts]


@pytest.mark.parametrize("byte", b'\r\n"0')
@pytest.mark.parametrize("position", [0, 1])
def test_a_raw_crc_may_be_any_byte_even_straight_after_a_broken_frame(byte, position):
    bodies = (f'"NULL"{n:04d}L0#1234[]'.encode() for n in range(10_000))
    body = next(b for b in bodies if crc16(b).to_bytes(2)[position] == byte)
    stream = sia("NPA1").replace(b"PA1", b"PA2") + wrap(body, binary_crc=True)
    for cut in range(len(stream)):
        assert frames_in([stream[:cut], stream[cut:]]) == [Frame(body, binary_crc=True)]


def test_a_damaged_frame_is_told_of_once_and_at_once_however_it_is_split():
    damaged = sia("NPA1").replace(b"PA1", b"PA2")
    for cut in range(len(damaged)):
        framer = Framer()
        assert [type(found) for found in framer.feed(damaged[:cut]) + framer.feed(damaged[cut:])] == [Junk]
        assert framer.finish() == []


def test_endless_junk_takes_bounded_memory():
    framer = Framer()
    for _ in range(300):
        framer.feed(b'\nABCD0FFF"' + b"x" * 100)
    assert len(framer.finish()[0].data) < 5000


@given(
    st.sampled_from([b"", b'"SIA-DCS"0001L0#1234[', b'"ADM-CID"0001#9[#9|', b'"*SIA-DCS"0001L0#1234[']),
    st.binary() | st.text("#|NOPA12ri/^[]_ ").map(str.encode),
)
def test_any_body_gives_a_whole_reply_and_at_least_one_signal(start, rest):
    message = messages.decode(Frame(start + rest), {"1234": KEY}, NOW)
    assert len(frames_in([messages.reply(message, NOW)])) == 1
    assert dc09_signals(message, PANELS, "127.0.0.1")


@given(st.sampled_from([16, 24, 32]), st.binary(min_size=31, max_size=31), st.booleans())
def test_any_key_length_and_any_pad_decrypts(size, pad, long_pad):
    key, content = (KEY * 2)[:size], b"|#1234|Nri1/PA12]_12:00:00,03-01-2026"
    plain = pad.translate(bytes.maketrans(b"|[]", b"xyz"))[: 11 + 16 * long_pad] + content
    digits = Cipher(algorithms.AES(key), modes.CBC(bytes(16))).encryptor().update(plain).hex().encode()
    message = messages.decode(Frame(b'"*SIA-DCS"0001L0#1234[' + digits), {"1234": key}, NOW)
    assert (message.problem, [event.code for event in message.events]) == (None, ["PA"])


@pytest.mark.parametrize(
    ("time", "problem"),
    [
        ("11:59:20", None),
        ("11:59:19", "clock"),
        ("12:00:20", None),
        ("12:00:21", "clock"),
        ("99:99:99", "clock"),
    ],
)
def test_the_window_runs_from_forty_seconds_behind_to_twenty_ahead(time, problem):
    digits = messages.encrypt(f"|#1234|NPA1]_{time},03-01-2026".encode(), KEY)
    assert messages.decode(Frame(b'"*SIA-DCS"0001L0#1234[' + digits), {"1234": KEY}, NOW).problem == problem


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("#1234|Nri1/PA12/BA3", [("PA", "12", "1"), ("BA", "3", "1")]),
        ("#1234|Nri1BA1FA2ri2PA1A", [("BA", "1", "1"), ("FA", "2", "1"), ("PA", "1A", "2")]),
        ("#1234|Nid3^Jo | Smith^/ri2^East/West^/PA7^A/B]^", [("PA", "7", "2")]),
        ("#1234|Nda03-01-26/ti19:44:01/ri01/HA001|AFront desk", [("HA", "001", "01")]),
        ("#1234|NRP|Nri1/PA2", [("RP", None, None), ("PA", "2", "1")]),
        ("#1234|Nri1/?!/PA2*'Desk'NM", [("PA", "2", "1")]),
        ("#1234|PA2", [("PA", "2", None)]),
        ("#1234|OP001", [("OP", "001", None)]),
        ("#1234|", []),
        ("#1234|Nri1/OP1*'O'HARA'NM", [("OP", "1", "1")]),
        ("#1234|Nri1/OP001 PANTRY/CL2 PA SYSTEM", [("OP", "001", "1"), ("CL", "2", "1")]),
        ("#1234|Nri1/OP001|MAIN HALL|PA", [("OP", "001", "1")]),
        ("#1234|Nri1 PA ^Desk^/HAri2BA", [("PA", None, "1"), ("HA", None, "1"), ("BA", None, "2")]),
    ],
)
def test_sia_data(data, expected):
    assert [(event.code, event.address, event.area) for event in parse_sia(data)] == expected


@pytest.mark.parametrize(
    "data", ["#1234|1120 01 012", "1120 01 012", "#1234|112001012", "#1234|18 E120 01 C012"]
)
def test_contact_id_data(data):
    assert [(e.qualifier, e.code, e.area, e.address) for e in parse_cid(data)] == [("1", "120", "01", "012")]


@pytest.mark.parametrize("text", ["Café".encode(), "Café".encode("cp1252")])
def test_text_in_either_encoding_an_inner_account_and_a_key_that_is_never_logged(text):
    (frame,) = frames_in([framed(f'"SIA-DCS"0001L0[#1234|NPA1^{text.decode("latin-1")}^][K00FF][R12]_junk')])
    (signal,) = dc09_signals(messages.decode(frame, {}, NOW), PANELS, "")
    assert (signal.address, signal.detail) == ("zone:1234/1", "Zone 1. Panel says: Café. Room: 12.")
    assert b"00FF" not in signal.raw
