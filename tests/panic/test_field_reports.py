"""Every case of field_reports.py, played at one running site."""

import json
import socket

import pytest

from adapters.panic.button_memory import ButtonMemory
from adapters.panic.button_profiles import Rule, load_profiles
from adapters.panic.buttons import Routes, button_signals
from adapters.transports.dc09.framing import wrap
from adapters.transports.mqtt import Publication
from adapters.transports.receiver.lines import ACK
from alarmd.devices import Device, Inventory
from tests.panic.field_reports import CASES, DEVELCO
from tests.support.waiting import until


def shown(alarm):
    if alarm["category"] == "emergency":
        return f"{alarm['condition']} {alarm['count']}"
    return "maybe" if alarm["condition"] == "bad_input" and alarm["loud"] else alarm["condition"]


def test_each_public_report_gives_its_result(make, broker):
    rows = [f"{id},panic,{id},{case.source}" for id, case in CASES.items()]
    devices = "\n".join(["id,kind,building,source", "last,panic,Last,zigbee2mqtt:zigbee2mqtt/last", *rows])
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        receiver = f'[[receiver]]\naddress = "127.0.0.1:{server.getsockname()[1]}"\nheartbeat_seconds = 0\n'
        desk = make(broker.settings + receiver, devices=devices)
        until(lambda: desk.center.bus.mark("mqtt heard zigbee2mqtt"))
        with server.accept()[0] as line, socket.create_connection(("127.0.0.1", desk.dc09_port), 20) as panel:
            line.settimeout(20)
            for route, payload in (sent for case in CASES.values() for sent in case.sent):
                if route == "dc09":
                    panel.sendall(wrap(payload.encode()))
                    assert b'"ACK"' in panel.recv(200), payload
                elif route == "receiver":
                    line.sendall(payload.encode() + b"\x14")
                    if line.recv(1) != ACK:
                        line.sendall(payload.encode() + b"\x14")
                        assert line.recv(1) == ACK
                else:
                    broker.publish(route, payload)
            broker.publish("zigbee2mqtt/last", {"tamper": True})
            until(lambda: desk.troubles("tamper"))
            found = {id: [] for id in CASES}
            for alarm in desk.alarms():
                found.setdefault(alarm["device"] or alarm["location"], []).append(shown(alarm))
    assert found.pop("last") == ["tamper"]
    assert {id: sorted(shows) for id, shows in found.items()} == {id: c.shows for id, c in CASES.items()}


def routes_for(source, folder):
    return Routes(load_profiles(folder), Inventory([Device(id="P", kind="panic", sources=(source,))]))


@pytest.mark.parametrize(
    ("sent", "raised"),
    [
        ([(0, "hold"), (30, "release")], ["panic"]),
        ([(0, "hold"), (5, "release"), (6, "release")], ["panic"]),
        ([(0, "single"), (1, "release")], ["panic"]),
        ([(0, "single"), (20, "release")], ["panic", "panic"]),
        ([(0, "hold"), (5, "release"), (20, "release")], ["panic", "panic"]),
        ([(0, "hold"), (3600, "release")], ["panic", "panic"]),
        ([(0, "emergency"), (0, ""), (60, None), (90, "")], ["panic", "bad_input"]),
        ([(0, "emergency"), (20, "")], ["panic"]),
        ([(0, "hold"), (0, ""), (9, "release"), (9, "")], ["panic"]),
        ([(0, ""), (60, "")], ["bad_input", "bad_input"]),
    ],
)
def test_an_ending_counts_only_when_its_press_was_not_heard(tmp_path, sent, raised):
    routes, found, now = routes_for("zigbee2mqtt:z/desk", tmp_path), [], [0]
    memory = ButtonMemory(clock=lambda: now[0])
    for now[0], action in sent:
        message = Publication("z/desk", json.dumps(DEVELCO | {"action": action}).encode())
        found += [s.condition for s in button_signals(message, routes, memory=memory) if not s.routine]
    assert found == raised


@pytest.mark.parametrize(
    ("topic", "payload", "retained"),
    [
        ("z/desk", {"action": "release"}, True),
        ("z/desk", DEVELCO, True),
        ("z/desk", {"action": "", "battery": 90}, False),
        ("zigbee2mqtt/unlisted", {"action": "release"}, False),
        ("zigbee2mqtt/unlisted", DEVELCO, False),
    ],
)
def test_an_ending_that_proves_nothing_is_quiet(tmp_path, topic, payload, retained):
    message = Publication(topic, json.dumps(payload).encode(), retained)
    assert all(s.routine for s in button_signals(message, routes_for("zigbee2mqtt:z/desk", tmp_path)))


def test_a_profile_cannot_end_a_press_that_it_does_not_know():
    with pytest.raises(ValueError, match='"down" is not in means'):
        Rule(fields=["key"], ends={"up": ["down"]})


def test_a_buttons_own_topics_ask_nothing_more_of_the_brokers_acl(tmp_path):
    topics = routes_for("tasmota:stat/a/RESULT#button2", tmp_path).topics
    assert topics.needed == {"stat/a/RESULT", "tele/a/LWT"}
    assert topics.presses == {"stat/a/RESULT"}
    assert topics.spare == {"stat/a/BUTTON2", "stat/a/BUTTON2T"}


def test_the_status_of_a_shelly_in_button_mode_does_not_prove_that_presses_would_come(tmp_path):
    message = Publication("i4/status/input:0", b'{"id":0,"state":null}')
    assert button_signals(message, routes_for("shelly:i4/events/rpc", tmp_path)) == []


def test_the_code_typed_at_a_keypad_is_never_stored(broker, make):
    desk = make(broker.settings, devices="id,kind,source\nK-1,panic,zigbee2mqtt:zigbee2mqtt/keypad\n")
    broker.publish("zigbee2mqtt/keypad", {"action": "emergency", "action_code": "918273"})
    (alarm,) = until(desk.emergencies)
    assert "action_code" in desk.http.get("/signals").text
    assert "918273" not in desk.http.get("/signals").text + str(desk.alarm(alarm))
