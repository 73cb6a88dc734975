"""Receiver output over a real socket, and over a pseudo-terminal standing in for the serial port."""

import os
import socket
import termios

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.transports.receiver.lines import ACK, NAK, Line, Splitter, parse
from tests.support.waiting import until

HEARTBEAT = b"1011           @    \x14"
PANIC = b"5011 181234E12001012\x14"


@pytest.mark.parametrize(
    ("raw", "code"),
    [
        (PANIC, "120"),
        (b"501001 181234E12001012\x14", "120"),
        (b"S011[#1234|Nri1PA12]\x14", "PA"),
        (b"S01001[#1234|Nri1/PA012^DESK^]\x14", "PA"),
        (b"3011      1234PA0012\x14", "PA"),
        (b"301001    1234  PA  12\x14", "PA"),
        (b" a011 123418E12001012\x14", "120"),
        (b"\n11 1234 18 E120 01 C012\r", "120"),
        (b"\x00\xff" + PANIC, "120"),
    ],
)
def test_each_format(raw, code):
    (line,) = map(parse, Splitter().feed(raw))
    assert (line.account, [(event.code, int(event.address)) for event in line.events]) == (
        "1234",
        [(code, 12)],
    )


@pytest.mark.parametrize(
    "raw", [HEARTBEAT, b"101000           @    \x14", b" 1010           @    \x14", b"\n11 OKAY @ \r"]
)
def test_each_heartbeat(raw):
    assert list(map(parse, Splitter().feed(raw))) == [Line()]


@given(st.binary(max_size=60), st.integers(0, 90))
def test_any_junk_and_any_split_leave_the_next_line_whole(junk, cut):
    stream, splitter = junk + b"\x14" + PANIC, Splitter()
    lines = [parse(raw) for raw in splitter.feed(stream[:cut]) + splitter.feed(stream[cut:])]
    assert lines[-1].events[0].code == "120"


@pytest.fixture
def receiver():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        yield server


def accept(receiver):
    connection, _ = receiver.accept()
    connection.settimeout(20)
    return connection


def exchange(connection, *lines):
    return [(connection.sendall(line), connection.recv(1))[1] for line in lines]


def settings(receiver, heartbeat=30):
    port = receiver.getsockname()[1]
    return f'[[receiver]]\nname = "MLR2"\naddress = "127.0.0.1:{port}"\nheartbeat_seconds = {heartbeat}'


def test_lines_are_acknowledged_once_stored_and_a_resend_is_a_press(receiver, make_on_both):
    desk = make_on_both(settings(receiver))
    with accept(receiver) as connection:
        assert exchange(connection, HEARTBEAT, PANIC, PANIC) == [ACK] * 3
        assert [(alarm["device"], alarm["count"]) for alarm in desk.alarms()] == [("P-101", 2)]


def test_an_unreadable_line_is_refused_once_and_then_let_past_so_it_cannot_block_the_queue(receiver, make):
    desk = make(settings(receiver))
    with accept(receiver) as connection:
        assert exchange(connection, b"???\x14", b"???\x14", PANIC) == [NAK, ACK, ACK]
        assert [(alarm["condition"], alarm["count"]) for alarm in desk.alarms()] == [
            ("panic", 1),
            ("bad_input", 2),
        ]


def test_a_silent_receiver_is_a_loud_trouble_until_it_speaks_again(receiver, make):
    desk = make(settings(receiver, heartbeat=0.6))
    with accept(receiver):
        (trouble,) = until(desk.troubles)
    assert (trouble["condition"], trouble["location"], trouble["loud"]) == ("link_lost", "MLR2", True)
    with accept(receiver) as connection:
        exchange(connection, HEARTBEAT)
        until(lambda: "restored" in desk.timeline(trouble))


def test_a_serial_receiver(make):
    receiver_end, port = os.openpty()
    desk = make(f'[[receiver]]\nserial = "{os.ttyname(port)}"\nbaud = 1200\nheartbeat_seconds = 0')
    until(lambda: termios.tcgetattr(port)[4] == termios.B1200)
    desk.advance(0)
    os.write(receiver_end, b"\n11 1234 18 E122 01 C012\r")
    assert os.read(receiver_end, 1) == ACK
    assert [alarm["condition"] for alarm in desk.alarms()] == ["holdup"]
    os.close(receiver_end), os.close(port)
    until(lambda: desk.troubles("link_lost"))
