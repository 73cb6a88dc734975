"""MQTT buttons, through real Mosquitto."""

import base64
import itertools
import json
import subprocess
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from adapters.panic.button_profiles import load_profiles
from adapters.panic.buttons import Routes, button_signals
from adapters.transports.mqtt import Publication
from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import Mistake
from tests.support.peers import Mosquitto, cases, make_certificate, need
from tests.support.waiting import until

CHIRPSTACK = "application/app1/device/000000000000000{}/event/up"
SOURCES = {
    "Z": "zigbee2mqtt:zigbee2mqtt/desk1",
    "I3": "shelly:shellies/shellyix3-000000000001/input_event/0",
    "B1": "shelly:shellies/shellybutton1-000000000001/input_event/0",
    "I4": "shelly:office/events/rpc#input:1",
    "T": "tasmota:stat/desk/RESULT",
    "WS": f"milesight-ws101:{CHIRPSTACK.format(1)}",
    "PB": f"dragino-pb01:{CHIRPSTACK.format(2)}",
    "TTS": "milesight-ws101:v3/app@ttn/devices/booth/up",
    "J": "json:buttons/desk",
    "LAST": "json:test/last",
}
DEVICES = "id,kind,source\n" + "".join(f"{id},panic,{source}\n" for id, source in SOURCES.items())
PRESS = {"action": "emergency"}
_numbers = itertools.count(1)


def settle(desk, broker, *options):
    """The broker keeps order, so once this message is stored, so is everything before it."""
    n = next(_numbers)

    def stored():
        broker.publish("test/last", {"battery": 100 + n}, *options)
        return desk.get("devices/LAST")["readings"].get("battery_pct", {}).get("value") == 100 + n

    until(stored)


def presses(desk):
    return {alarm["device"]: alarm["count"] for alarm in desk.emergencies()}


def uplink(data, count, port=85):
    return {
        "devAddr": "01",
        "fCnt": count,
        "fPort": port,
        "data": base64.b64encode(bytes.fromhex(data)).decode(),
    }


def rpc(*events, component="input:1"):
    return {
        "method": "NotifyEvent",
        "params": {"events": [{"component": component, "event": e} for e in events]},
    }


@pytest.fixture
def site(broker, make):
    desk = make(broker.settings, devices=DEVICES)

    def send(device, *payloads, retain=False):
        topic = SOURCES.get(device, f":{device}").partition(":")[2].partition("#")[0]
        for payload in payloads:
            broker.publish(topic, payload, *["-r"] * retain)
        settle(desk, broker)

    desk.send = send
    return desk


@pytest.mark.parametrize("case", cases("panic.json", "mqtt"))
def test_messages_from_the_field(broker, make, case):
    expected, messages = dict(case["expected"]), [json.loads(line) for line in case["input"].splitlines()]
    for message in filter(lambda m: m["retain"], messages):
        broker.publish(message["topic"], message["payload"], "-r")
    desk = make(broker.settings, devices=DEVICES)
    if "given_last_event_cnt" in expected:
        broker.publish(messages[0]["topic"], {"event": "", "event_cnt": expected.pop("given_last_event_cnt")})
    for before, message in zip([messages[0], *messages], messages, strict=False):
        desk.advance(message["t"] - before["t"])
        if not message["retain"]:
            broker.publish(message["topic"], message["payload"])
        settle(desk, broker)

    (alarm,) = desk.emergencies()
    flags = expected.pop("flags", [])
    assert (alarm["count"], expected.pop("open_alarms", 1)) == (expected.pop("presses", 1), 1)
    assert alarm["unverified"] == (alarm["cad_number"] is None) == ("unverified" in flags)
    assert (desk.get(f"devices/{alarm['device']}")["last_heard_at"] is None) == ("unverified" in flags)
    assert [trouble["condition"] for trouble in desk.troubles()] == [f for f in flags if f == "low_battery"]
    assert bool(alarm["restored_at"]) == expected.pop("restored", False)
    if "battery" in expected:
        reading = desk.get("devices/Z")["readings"]["battery_pct"]
        assert (reading["value"], reading["quality"]) == (None, expected.pop("battery"))
    assert expected == {}


@pytest.mark.parametrize(
    ("device", "payloads", "count"),
    [
        ("Z", [PRESS, PRESS, {"action": "hold"}, {"action": "off"}, {"action": None}, {"battery": "90"}], 3),
        ("Z", [{"sos": False}, {"sos": True}, {"sos": True}, {"sos": False}, {"sos": True}], 2),
        ("Z", [b'{"name": "caf\xe9", "action": "sos"}'], 1),
        ("I4", [rpc("btn_down"), rpc("btn_up", "single_push"), rpc("btn_down")], 2),
        ("I4", [rpc("btn_up", "long_push")], 1),
        ("T", [{"Button1": {"Action": "SINGLE"}}, {"POWER": "ON"}, {"Button1": {"Action": "HOLD"}}], 2),
        (
            "WS",
            [uplink("017564ff2e01", 7), uplink("017564ff2e01", 7), uplink("ff2e03", 8), uplink("017564", 9)],
            2,
        ),
        (
            "WS",
            [
                uplink("ff0bffff01016400ff2e02", 1),
                {"fCnt": 2, "object": {"button_event": {"status": "short press"}}},
            ],
            2,
        ),
        (
            "TTS",
            [{"uplink_message": {"f_port": 85, "frm_payload": "/y4B"}, "received_at": at} for at in "aab"],
            2,
        ),
        (
            "PB",
            [uplink("0bb8000100000000", 1, 2), uplink("0bb8000000000000", 2, 2), uplink("0bb80001", 3, 3)],
            1,
        ),
        (
            "J",
            [
                {"condition": "panic", "id": 1},
                {"condition": "panic", "id": 1},
                {"event": "PANIC"},
                {"condition": "panic", "active": False},
            ],
            2,
        ),
    ],
)
def test_each_profile_counts_presses_and_nothing_else(site, device, payloads, count):
    site.send(device, *payloads)
    assert (presses(site), site.troubles()) == ({device: count}, [])


@pytest.mark.parametrize(
    ("topic", "bad", "good", "condition"),
    [
        ("Z", {"battery": 100, "battery_low": True}, {"battery": 100, "battery_low": False}, "low_battery"),
        ("Z", {"tamper": True}, {"tamper": False}, "tamper"),
        ("zigbee2mqtt/desk1/availability", {"state": "offline"}, "online", "missing"),
        ("zigbee2mqtt/bridge/state", "offline", {"state": "online"}, "link_lost"),
        ("shellies/shellybutton1-000000000001/sensor/battery", "9", "100", "low_battery"),
        ("office/online", "false", "true", "missing"),
        ("tele/desk/LWT", "Offline", "Online", "missing"),
        ("WS", uplink("017505", 1), uplink("017564", 2), "low_battery"),
        ("PB", uplink("07d00000", 1, 2), uplink("0bb80000", 2, 2), "low_battery"),
    ],
)
def test_troubles_are_raised_once_and_return(site, topic, bad, good, condition):
    site.send(topic, good, bad, bad)
    assert [(a["condition"], a["count"], a["state"]) for a in site.alarms()] == [
        (condition, 1, "unacknowledged")
    ]
    site.send(topic, good)
    assert site.alarms()[0]["state"] == "returned"


def test_bad_payloads_are_one_counted_trouble_and_never_stop_the_broker_sending(site):
    bad = [b"\xff\x00", "not json", "[1]", "[" * 100_000, "x" * 300_000, {"action": {"a": 1}}] * 4
    site.send("Z", *bad, PRESS)
    assert [(a["device"], a["condition"], a["count"]) for a in site.alarms()] == [
        ("Z", "panic", 1),
        ("Z", "bad_input", 24),
    ]


def test_an_unlisted_emergency_alarms_but_an_unlisted_switch_is_only_a_trouble(site):
    site.send("zigbee2mqtt/stranger", PRESS)
    site.send(CHIRPSTACK.format(8), uplink("ff2e01", 1))
    site.send("zigbee2mqtt/switch", {"action": "single"}, {"action": "brightness_up", "battery": 1})
    site.send("zigbee2mqtt/lamp/set", "ON")
    site.send(CHIRPSTACK.format(9), uplink("cbf60b0d0376010add7fff", 1, 2))
    assert [(a["condition"], a["device"]) for a in site.alarms()] == [("panic", None)] * 2 + [
        ("unlisted_press", None)
    ]


def test_a_press_made_while_alarmd_is_down_arrives_when_it_starts(site, broker):
    site.stop()
    broker.publish("zigbee2mqtt/desk1", PRESS, "-r")
    site.start()
    settle(site, broker)
    assert [(a["count"], a["unverified"]) for a in site.alarms()] == [(1, False)]


def test_a_retained_press_does_not_sound_at_each_reconnect_and_a_live_one_confirms_it(broker, make_on_both):
    broker.publish("zigbee2mqtt/desk1", PRESS, "-r")
    desk = make_on_both(broker.settings, devices=DEVICES)
    desk.act(until(desk.alarms)[0], "acknowledge")
    desk.restart()
    settle(desk, broker)
    assert [(a["state"], a["count"]) for a in desk.alarms()] == [("acknowledged", 1)]
    broker.publish("zigbee2mqtt/desk1", PRESS)
    settle(desk, broker)
    assert desk.finish(desk.alarms()[0])["cad_number"] == "26000001"
    desk.restart()
    settle(desk, broker)
    assert desk.alarms() == []


def test_a_message_stored_but_not_acknowledged_is_redelivered_and_counted_once(site, broker, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("paho.mqtt.client.Client.ack", lambda *_: None)
        broker.publish("zigbee2mqtt/desk1", PRESS)
        until(site.alarms)
        site.stop()
    site.start()
    settle(site, broker)
    assert [signal["outcome"] for signal in site.signals(device="Z")] == ["raised", "repeat"]


def test_a_device_imported_while_running_is_heard(site, broker):
    site.import_devices("id,kind,source\nNEW,panic,json:other/topic\n")
    until(
        lambda: broker.publish("other/topic", {"condition": "panic", "id": 1}) or presses(site) == {"NEW": 1}
    )


def test_a_lost_broker_is_a_loud_trouble_and_the_feed_heals(site, broker):
    broker.__exit__()
    (trouble,) = until(site.troubles)
    assert (trouble["condition"], trouble["loud"]) == ("link_lost", True)
    broker.__enter__()
    site.send("LAST")
    site.send("Z", PRESS)
    assert presses(site) == {"Z": 1}
    until(lambda: site.troubles()[0]["state"] == "returned")


def test_tls_and_credentials(tmp_path, make):
    (cert, key), passwords = make_certificate(tmp_path), tmp_path / "passwords"
    subprocess.run(
        [need("mosquitto_passwd", package="mosquitto"), "-c", "-b", passwords, "desk", "s3cret"], check=True
    )
    with Mosquitto(tmp_path, f"certfile {cert}\nkeyfile {key}\npassword_file {passwords}") as broker:
        url = f'[mqtt]\nurl = "mqtts://127.0.0.1:{broker.port}"\nusername = "desk"\n'
        wrong_password = make(f'{url}password = "wrong"\nca_file = "{cert}"')
        untrusted = make(f'{url}password = "s3cret"')
        good = make(f'{url}password = "s3cret"\nca_file = "{cert}"')
        broker.publish("zigbee2mqtt/desk1", PRESS, "--cafile", cert, "-u", "desk", "-P", "s3cret")
        assert until(good.alarms)[0]["device"] == "P-101"
        assert "not authorized" in until(wrong_password.alarms)[0]["detail"]
        assert "certificate" in until(untrusted.alarms)[0]["detail"]
        good.stop()


def test_a_site_adds_a_profile_with_one_file_and_a_mistake_in_it_names_file_and_key(site):
    path = site.folder / "profiles" / "mqtt" / "acme.toml"
    path.parent.mkdir(parents=True)
    path.write_text('example = "a"\n[[topics]]\nrules = [{ fields = ["d.btn"], means = { 1 = "durress" } }]')
    with pytest.raises(Mistake, match=r'acme\.toml: topics\.#1\.rules\.#1\.means\.1: .* "duress"'):
        site.site.profiles()
    path.write_text(path.read_text().replace("durress", "duress"))
    site.import_devices("id,kind,source\nA,panic,acme:acme/1\n")
    until(lambda: site.center.bus.inventory.by_id.get("A"))
    site.advance(0)
    until(lambda: site.send("acme/1", {"d": {"btn": 1}}) or site.alarms())
    assert [(a["device"], a["condition"]) for a in site.alarms()] == [("A", "duress")]


def test_a_button_whose_profile_is_taken_away_while_alarmd_runs_is_a_loud_trouble(site):
    path = site.folder / "profiles" / "mqtt" / "acme.toml"
    path.parent.mkdir(parents=True)
    path.write_text('example = "a"\n[[topics]]\nrules = [{ fields = ["btn"], means = { 1 = "duress" } }]')
    site.import_devices("id,kind,source\nA,panic,acme:acme/1\n")
    site.restart()
    path.unlink()
    site.import_devices("id,kind\nB,panic\n")
    (trouble,) = until(lambda: site.advance(0) or site.troubles("link_lost"))
    assert trouble["loud"] and "Cannot hear A." in trouble["detail"]


PROFILES = load_profiles(Path(__file__).parent)
FIELDS = (
    "action sos battery event event_cnt params events component Button1 Action data fPort fCnt object "
    "uplink_message frm_payload id active state"
)
values = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers()
    | st.text()
    | st.sampled_from(["emergency", "S", "/y4=", "/w=="]),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(FIELDS.split()), inner, max_size=5)
    ),
)


@given(st.dictionaries(st.sampled_from(FIELDS.split()), values, max_size=5))
def test_no_json_of_any_shape_breaks_a_profile(payload):
    inventory = Inventory(Device(id=id, kind="panic", sources=(source,)) for id, source in SOURCES.items())
    routes = Routes(PROFILES, inventory)
    for topic in (*routes.topics.needed, CHIRPSTACK.format(9), "zigbee2mqtt/x"):
        signals = button_signals(Publication(topic, json.dumps(payload).encode()), routes)
        assert len({signal.id for signal in signals}) == len(signals)


def test_another_input_of_a_listed_module_is_not_a_panic_button(site):
    site.send("I4", rpc("btn_down", component="input:2"))
    assert [alarm["condition"] for alarm in site.alarms()] == ["unlisted_press"]


def test_a_json_button_that_sends_no_known_field_is_seen(site):
    site.send("J", {"condition": "heartbeat"}, {"battery": 90}, {"type": "panic"})
    assert [(a["condition"], a["count"]) for a in site.alarms()] == [("bad_input", 1)]
