"""DC-09, SIP and SNMP under floods and idle connections."""

import socket
import struct

import pytest

from adapters.transports import fair_queue
from adapters.transports.dc09 import listener
from adapters.transports.sip import member
from alarmd.bus import refusals as counting
from alarmd.net import free_port
from tests.fuzz.test_power import trap
from tests.support.dialler import framed, replies, send, sia, token
from tests.support.pbx import PHONES, invite
from tests.support.waiting import until
from tests.support.watching import is_closed, pressed, refusals


@pytest.mark.parametrize("source", ["127.0.0.1", "127.0.0.2"], ids=["behind one address", "another address"])
def test_idle_connections_make_way_and_a_panel_keeps_its_own(monkeypatch, make, connect, source):
    monkeypatch.setattr(listener, "CONNECTIONS", 40)
    desk = make()
    panel = connect(desk.dc09_port)
    panel.sendall(sia("NRP"))
    replies(panel)
    idle = [connect(desk.dc09_port, source) for _ in range(100)]
    until(lambda: sum(map(is_closed, idle)) == 61)
    panel.sendall(sia("NPA12", 2))
    assert [token(replies(panel)[0]), *send(desk, sia("NPA13", 3))] == ["ACK", "ACK"]
    assert pressed(desk) == {"P-101", "P-102"}
    assert list(until(lambda: refusals(desk))) == [f"Sender at {source}"]


def test_a_flood_of_panics_loses_none_and_another_panel_goes_ahead_of_it(lite, connect):
    flooder = connect(lite.dc09_port)
    flooder.sendall(b"".join(sia("NPA12", n) for n in range(1, 1501)))
    assert send(lite, sia("NPA1", account="5678")) == ["ACK"]
    assert {token(reply) for reply in replies(flooder, 1500)} == {"ACK"}
    order = [signal["device"] for signal in lite.signals() if signal["condition"] == "panic"]
    assert (len(order), order.index("P-201") < 1000) == (1501, True)


def test_a_sender_that_hangs_up_at_once_still_has_every_frame_read(lite, connect):
    line = connect(lite.dc09_port)
    line.sendall(b"".join(sia("NRP", n) for n in range(1, 40)) + sia("NPA12", 40))
    line.close()
    assert until(lambda: pressed(lite)) == {"P-101"}


def test_datagrams_past_the_limit_are_a_loud_trouble_and_cost_no_other_sender(monkeypatch, make, connect):
    monkeypatch.setattr(fair_queue, "WAITING_BYTES", 50_000)
    desk = make()
    flooder = connect(desk.dc09_port, "127.0.0.2", udp=True)
    for _ in range(40):
        flooder.send(b'00400"' * 300)
    assert send(desk, sia("NPA12"), udp=True) == ["ACK"]
    until(lambda: refusals(desk).get("Sender at 127.0.0.2", {}).get("loud"))
    assert (len(refusals(desk)), pressed(desk)) == (1, {"P-101"})


def test_a_datagram_that_is_too_long_still_gives_its_panic(lite, connect):
    assert send(lite, sia("NPA12") + b'0FFF"' * 12_000, udp=True) == ["ACK"]
    assert list(until(lambda: refusals(lite))) == ["Sender at 127.0.0.1"]


def test_varying_accounts_are_a_bounded_number_of_troubles_and_a_listed_panel_keeps_its_own(lite):
    lite.import_devices("id,kind,building,source\nPANEL,panic,Gym,zone:1234\n")
    frames = [framed(f'"ADM-41E"0001L0#{account}[1]') for account in (*range(2000, 2100), 1234)]
    assert set(send(lite, *frames)) == {"DUH"}
    troubles = refusals(lite)
    assert len(troubles) == counting.NAMED_SOURCES + 2
    assert {"Many other senders (dc09)", "Gym"} <= troubles.keys()


def test_a_flood_of_refusals_is_stored_as_a_few_and_a_total(lite):
    with lite.client("wrong") as stranger:
        for _ in range(counting.KEPT_PER_WINDOW + 7):
            assert stranger.post("/api/v1/signals", json={}).status_code == 401
    assert [trouble["count"] for trouble in lite.troubles()] == [counting.KEPT_PER_WINDOW]
    lite._loop.call_soon_threadsafe(lite.app.state.refusals.end_window)
    until(lambda: "7 more were refused" in lite.troubles()[0]["detail"])


def test_a_refused_panic_sounds_however_many_refusals_came_before(make):
    desk = make(dc09='keys = { "1234" = "text:0123456789ABCDEF" }')
    send(desk, *[sia("NRP")] * (counting.KEPT_PER_WINDOW + 5), sia("NPA12"))
    assert [(t["loud"], "panic" in t["detail"]) for t in desk.troubles()] == [(True, True)]


@pytest.mark.parametrize("feed", ["dc09", "sip", "snmp"])
def test_junk_from_many_addresses_is_a_bounded_number_of_troubles(make, proxy, connect, feed):
    snmp = free_port()
    desk = make(f'{proxy.settings}[snmp]\nlisten = "127.0.0.1:{snmp}"\ncommunity = "public"\n')
    port, press = {
        "dc09": (desk.dc09_port, sia("NPA12")),
        "sip": (proxy.port, invite()),
        "snmp": (snmp, trap([], inform=True)),
    }[feed]
    for n in range(2, 120):
        connect(port, f"127.0.0.{n}", udp=True).send(b"junk")
    device = connect(port, udp=True)
    device.send(press)
    assert device.recv(9000)
    until(lambda: desk.emergencies() and f"Many other senders ({feed})" in refusals(desk))
    assert len(refusals(desk)) == counting.NAMED_SOURCES + 1


def test_sip_closes_idle_and_endless_connections_and_still_hears_a_call(monkeypatch, make, proxy, connect):
    monkeypatch.setattr(member, "CONNECTIONS", 20)
    desk = make(f'[phones]\nemergency_numbers = ["5000"]\n{proxy.settings}', devices=PHONES)
    phone_system = connect(proxy.port)
    idle = [connect(proxy.port, "127.0.0.2") for _ in range(50)]
    until(lambda: sum(map(is_closed, idle)) == 31)
    idle[-1].sendall(b"x" * 66_000)
    until(lambda: is_closed(idle[-1]))
    phone_system.sendall(invite())
    assert phone_system.recv(9000).startswith(b"SIP/2.0 480")
    assert until(lambda: pressed(desk)) == {"CB-1"}


def test_a_connection_that_is_reset_still_has_its_panic_read(lite, connect):
    line = connect(lite.dc09_port)
    line.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    line.sendall(b"".join(sia("NRP", n) for n in range(1, 30)) + sia("NPA12", 40))
    replies(line)
    line.close()
    assert until(lambda: pressed(lite)) == {"P-101"}
