"""MQTT payloads, through every shipped profile."""

import base64
import json
from pathlib import Path

import msgspec
import pytest
from hypothesis import strategies as st

from adapters.panic.button_profiles import load_profiles
from adapters.panic.buttons import Routes, button_signals
from adapters.transports.mqtt import Publication
from alarmd.bus import _tidy
from alarmd.devices import Device, Inventory
from tests.fuzz.strategies import JSON, damaged, fuzz, one_of

UP = "application/a/device/{}/event/up"


def encoded(digits):
    return base64.b64encode(bytes.fromhex(digits)).decode()


# By profile: a topic, the fields that make a press, and others that its messages may have.
PRESSES = {
    "json": ("buttons/a", {"condition": "panic"}, "id battery event"),
    "zigbee2mqtt": ("zigbee2mqtt/a", {"action": "emergency"}, "battery battery_low tamper sos"),
    "zigbee2mqtt-keypad": ("zigbee2mqtt/k", {"action": "emergency"}, "action_code occupancy battery sos"),
    "shelly": ("shellies/a/input_event/0", {"event": "S"}, "event_cnt"),
    "tasmota": ("stat/a/RESULT", {"Button1": {"Action": "SINGLE"}}, "Button2 Button"),
    "milesight-ws101": (
        UP.format(1),
        {"data": encoded("ff2e01")},
        "fCnt fPort object devAddr deduplicationId",
    ),
    "dragino-pb01": (UP.format(2), {"data": encoded("0c000001"), "fPort": 2}, "fCnt object deviceInfo"),
}
PROFILES = load_profiles(Path("no site"))
SOURCES = [f"{name}:{topic}" for name, (topic, *_) in PRESSES.items()] + ["shelly:b/events/rpc#input:0"]
ROUTES = Routes(PROFILES, Inventory(Device(id=source, kind="panic", sources=(source,)) for source in SOURCES))
TOPICS = one_of(*sorted(ROUTES.topics.needed), "zigbee2mqtt/z", "c/events/rpc", "v3/a/devices/z/up")
FIELDS = one_of(
    *[
        "action",
        "sos",
        "event",
        "event_cnt",
        "condition",
        "id",
        "active",
        "battery",
        "batteryLevel",
        "state",
        "params",
        "events",
        "component",
    ],
    *[
        "Button1",
        "Action",
        "data",
        "object",
        "fPort",
        "fCnt",
        "uplink_message",
        "frm_payload",
        "f_port",
        "decoded_payload",
        "press",
    ],
)
PAYLOADS = st.recursive(
    JSON | one_of("single", "S", "btn_down", "offline", 2) | st.binary().map(lambda b: encoded(b.hex())),
    lambda inner: st.dictionaries(FIELDS, inner, max_size=4) | st.lists(inner, max_size=2),
    max_leaves=6,
)


def read(topic, payload):
    signals = button_signals(Publication(topic, payload, packet_id=1), ROUTES)
    # What the spool cannot write would block every feed during an outage.
    msgspec.json.encode([_tidy(signal) for signal in signals])
    return [signal.condition for signal in signals if signal.active]


def test_every_shipped_profile_is_fuzzed():
    assert PRESSES.keys() == PROFILES.keys()


@fuzz(TOPICS, damaged(PAYLOADS.map(lambda payload: json.dumps(payload).encode())))
def test_any_payload_gives_signals_that_can_be_stored(topic, payload):
    conditions = read(topic, payload)
    if topic == "buttons/a" and payload:
        assert conditions or b"active" in payload


@pytest.mark.parametrize("profile", PRESSES)
@fuzz(st.lists(JSON.map(json.dumps) | one_of("9" * 5000, "-" + "9" * 5000, "1e999"), min_size=1, max_size=6))
def test_a_press_alarms_whatever_its_other_fields_hold(profile, values):
    topic, press, others = PRESSES[profile]
    extra = "".join(
        f'"{name}": {value}, ' for name, value in zip(["x", *others.split()], values, strict=False)
    )
    assert "panic" in read(topic, f"{{{extra}{json.dumps(press)[1:]}".encode())


@fuzz(st.binary(max_size=12), st.binary(max_size=12))
def test_a_listed_ws101_alarms_whatever_follows_its_press_or_its_battery_says(battery, after):
    data = (b"\x01\x75" + battery[:1] if battery else b"") + b"\xff\x2e\x01" + after
    assert "panic" in read(UP.format(1), json.dumps({"data": encoded(data.hex())}).encode())


def test_a_number_too_long_for_python_does_not_cost_the_press_beside_it():
    assert "panic" in read("buttons/a", b'{"uptime": %b, "condition": "panic"}' % (b"9" * 5000))
