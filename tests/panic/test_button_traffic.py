"""Each make's ordinary traffic raises nothing, and anything else at a listed button is heard."""

import base64
import json
from pathlib import Path

import pytest
from hypothesis import strategies as st

from adapters.panic.button_memory import ButtonMemory
from adapters.panic.button_profiles import load_profiles
from adapters.panic.buttons import Routes, button_signals
from adapters.transports.mqtt import Publication
from alarmd.devices import Device, Inventory
from alarmd.plugins import installed
from tests.fuzz.strategies import fuzz, one_of

UP = "application/a/device/{}/event/up"
Z2M, I3, I4, TASMOTA = "zigbee2mqtt/a", "shellies/a/input_event/0", "i4/events/rpc", "stat/a/RESULT"
WS101, PB01, TTS, JSON = UP.format(1), UP.format(2), "v3/a@ttn/devices/b/up", "buttons/a"
KEYPAD = "zigbee2mqtt/keypad"
SOURCES = (
    f"zigbee2mqtt-keypad:{KEYPAD}",
    *(f"zigbee2mqtt:{Z2M}", f"shelly:{I3}", f"shelly:{I4}#input:0", f"tasmota:{TASMOTA}", f"json:{JSON}"),
    *(f"milesight-ws101:{WS101}", f"milesight-ws101:{TTS}", f"dragino-pb01:{PB01}"),
)
PROFILES = load_profiles(Path("no site"))


class Site:
    """Reads messages a minute apart, and drops an unchanged mark as the ledger does."""

    def __init__(self, profiles=PROFILES, sources=SOURCES):
        self.inventory = Inventory(Device(id=source, kind="panic", sources=(source,)) for source in sources)
        self.routes, self.marks, self.now = Routes(profiles, self.inventory), {}, 0
        self.memory = ButtonMemory(clock=lambda: self.now)

    def hear(self, topic, payload, after=60):
        self.now += after
        data = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
        raised = []
        for signal in button_signals(Publication(topic, data), self.routes, memory=self.memory):
            if signal.mark:
                before, self.marks[signal.mark.name] = self.marks.get(signal.mark.name), signal.mark.value
                if before == signal.mark.value:
                    continue
            if signal.active and installed().conditions[signal.condition].category != "notice":
                listed = self.inventory.resolve(signal)[0]
                word = ("still" if signal.standing else "maybe") if signal.loud else signal.condition
                raised.append(word + ("" if listed else ", unlisted"))
        return raised


def encoded(digits):
    return base64.b64encode(bytes.fromhex(digits)).decode()


def chirpstack(digits, port, n=0, profile="Class A", **more):
    return {
        "deduplicationId": f"d{n}",
        "time": f"2026-03-01T{n:02d}:00:00Z",
        "deviceInfo": {"deviceProfileName": profile, "deviceName": "Booth", "devEui": "01"},
        **{"devAddr": "01", "adr": True, "dr": n % 5, "fCnt": n, "fPort": port, "data": encoded(digits)},
        "rxInfo": [{"gatewayId": "aa", "rssi": -60 - n, "snr": 9.5}],
        **more,
    }


def shelly(method, **params):
    return {"src": "i4", "dst": "i4/events", "method": method, "params": {"ts": 1790000000.5, **params}}


def shelly_event(component, event, **more):
    return shelly("NotifyEvent", events=[{"component": component, "event": event, "ts": 1.5, **more}])


def zigbee2mqtt_hour(n):
    report = {
        "battery": 100 - n,
        "voltage": 3000 - n,
        "linkquality": 7 * n,
        "last_seen": f"2026-03-01T{n:02d}",
    }
    yield Z2M, report | {"action": [None, ""][n % 2], "battery_low": False, "tamper": False, "sos": False}
    yield Z2M, report | {"update": {"state": ["idle", "available", "updating"][n % 3], "progress": n}}
    yield (
        Z2M,
        report | {"device": {"networkAddress": n}, "device_temperature": 20 + n, "power_outage_count": n},
    )
    yield Z2M, report | {"heartbeat": n, "test": False}
    yield f"{Z2M}/availability", {"state": "online"}
    yield f"{Z2M}/set", {"identify": "identify"}
    yield "zigbee2mqtt/bridge/state", {"state": "online"}
    yield "zigbee2mqtt/bridge/logging", {"level": "info", "message": "action emergency"}
    yield "zigbee2mqtt/siren", {"alarm": bool(n % 2), "contact": bool(n % 2)}


def shelly_hour(n):
    # It restarts at noon, and its count with it.
    yield I3, {"event": "", "event_cnt": 21 if n < 12 else 0}
    yield "shellies/a/input/0", "0"
    yield "shellies/a/sensor/battery", str(100 - n)
    inputs = {f"input:{i}": {"id": i, "state": [None, False][i % 2]} for i in range(4)}
    yield "i4/online", "true"
    yield I4, shelly("NotifyFullStatus", ble={}, cloud={"connected": False}, sys={"uptime": n}, **inputs)
    yield I4, shelly("NotifyStatus", wifi={"rssi": -50 - n, "status": "got ip"}, mqtt={"connected": True})
    yield I4, shelly("NotifyStatus", sys={"available_updates": {"stable": {"version": f"1.{n}"}}})
    yield I4, shelly("NotifyStatus", **{"input:1": {"id": 1, "state": bool(n % 2)}})
    yield I4, shelly_event("sys", "ota_progress", msg="Waiting for data", progress_percent=n)
    yield I4, shelly_event("sys", "scheduled_restart", time_ms=996)
    yield I4, shelly_event("input:0", "config_changed", id=0, restart_required=False, cfg_rev=n)


def tasmota_hour(n):
    yield "tele/a/LWT", "Online"
    yield TASMOTA, {"POWER": "OFF"}
    yield (
        TASMOTA,
        {"Time": f"2026-03-01T{n:02d}", "UptimeSec": n, "Heap": 25, "Wifi": {"RSSI": n}, "POWER": "OFF"},
    )
    yield TASMOTA, {"Upgrade": f"Version 14.{n} from a server"}
    yield TASMOTA, {"SetOption73": "ON"}
    yield TASMOTA, {"ButtonTopic": "0", "ButtonDebounce": 50 + n, "SwitchMode1": 0}
    yield TASMOTA, {"Command": "Unknown"}
    yield TASMOTA, {"Module or Template": "T1", "Signal (dBm)": str(-n), "WiFi LinkCount": n}


def ws101_hour(n):
    yield WS101, chirpstack(f"0175{100 - n:02x}", 85, n, object={"battery": 100 - n})
    yield WS101, chirpstack("ff0bffff0101ff086538b2232131ff090100ff0a0102ff0f00", 85, n)
    yield WS101, chirpstack("fe03b004fe7401", 85, n)
    yield WS101, chirpstack("", 0, n)
    yield WS101, {"devEUI": "01", "deviceName": "Booth", "gatewayTime": n, "rssi": -n, "battery": 100 - n}
    yield WS101, {"devEUI": "01", "sn": "6538", "firmware_version": "v1.2", "device_status": "on"}
    yield WS101, {"devEUI": "01", "protocol_version": 1, "power": "on"}
    yield WS101.replace("/up", "/status"), {"margin": n, "batteryLevel": 90}
    yield (
        TTS,
        {"received_at": n, "uplink_message": {"f_port": 85, "f_cnt": n, "frm_payload": encoded("017564")}},
    )
    yield TTS, {"received_at": n, "uplink_message": {"rx_metadata": [{"rssi": -n}]}}


def pb01_hour(n):
    yield PB01, chirpstack(f"{3200 - n:04x}0300{200 + n:04x}{400 + n:04x}", 2, n)
    yield PB01, chirpstack("35010001ff0cde", 5, n)
    yield PB01, chirpstack("ffff022a00f140640f5c11", 3, n)
    decoded = {"BatV": 3.2, "Sound_ACK": "OPEN", "Sound_key": "OPEN", "Alarm": "FALSE", "TempC_SHT41": 20 + n}
    yield PB01, {"fPort": 2, "fCnt": n, "object": decoded}


def json_hour(n):
    yield JSON, {"condition": "heartbeat", "id": n, "site": "north", "uptime": n, "wifi": {"rssi": -n}}
    yield JSON, {"condition": "check_in", "site": "north", "battery": 100 - n, "firmware": f"1.{n}"}


def keypad_hour(n):
    idle = {"action": None, "action_code": None, "battery": 100 - n, "occupancy": False, "tamper": False}
    action = ("disarm", "arm_all_zones", "arm_day_zones")[n % 3]
    yield KEYPAD, idle
    yield KEYPAD, idle | {"occupancy": True}
    yield KEYPAD, idle | {"action": action, "action_code": "1234", "action_transaction": n}
    yield KEYPAD, idle | {"action": ""}
    yield f"{KEYPAD}/action", action
    yield f"{KEYPAD}/availability", {"state": "online"}


HOURS = {
    "zigbee2mqtt-keypad": keypad_hour,
    "zigbee2mqtt": zigbee2mqtt_hour,
    "shelly": shelly_hour,
    "tasmota": tasmota_hour,
    "milesight-ws101": ws101_hour,
    "dragino-pb01": pb01_hour,
    "json": json_hour,
}


@pytest.mark.parametrize("profile", PROFILES)
def test_a_day_of_ordinary_traffic_raises_nothing(profile):
    site = Site()
    assert [message for n in range(24) for message in HOURS[profile](n) if site.hear(*message)] == []


# By profile, ordinary messages with one thing more in them.
WITH = {
    # A keypad's occupancy is housekeeping, so that name gives way to one that is not.
    "zigbee2mqtt-keypad": [
        lambda more: (KEYPAD, json.dumps({"action": None, **more}).replace("occupancy", "key"))
    ],
    "zigbee2mqtt": [lambda more: (Z2M, {"battery": 90, "action": None, **more})],
    "shelly": [
        lambda more: (I3, {"event": "", "event_cnt": 21, **more}),
        lambda more: (I4, shelly("NotifyStatus", **more)),
        lambda more: (I4, shelly("NotifyStatus", **{"input:0": {"id": 0, **more}})),
    ],
    "tasmota": [
        lambda more: (TASMOTA, more),
        lambda more: (TASMOTA, {"Button1": {"Action": "CLEAR", **more}}),
    ],
    "milesight-ws101": [
        lambda more: (WS101, {"devEUI": "01", **more}),
        lambda more: (TTS, {"uplink_message": {"decoded_payload": more}}),
    ],
    "dragino-pb01": [lambda more: (PB01, {"fPort": 2, "object": more})],
    "json": [
        lambda more: (JSON, {"condition": "heartbeat", **more}),
        lambda more: (JSON, {"battery": 90, **more}),
    ],
}
NAMES = one_of("contact", "key_1", "pushed", "help", "occupancy") | st.text("xyz_", min_size=1, max_size=5)
PLAIN = st.booleans() | st.integers() | st.text("abc", min_size=1, max_size=4)
VALUES = (
    PLAIN | st.lists(PLAIN, min_size=1, max_size=2) | st.dictionaries(NAMES, PLAIN, min_size=1, max_size=1)
)


@pytest.mark.parametrize("profile", PROFILES)
@fuzz(NAMES, st.lists(PLAIN, min_size=1, max_size=3, unique_by=str), VALUES, st.integers(0, 2))
def test_an_unexplained_change_is_never_silent(profile, name, later, first, shape):
    site, message = Site(), WITH[profile][shape % len(WITH[profile])]
    for ordinary in HOURS[profile](0):
        site.hear(*ordinary)
    assert site.hear(*message({f"{name}_x": first})) == ["maybe"]
    for value in later:
        assert site.hear(*message({name: value})) == ["maybe"]


@fuzz(st.text("abcSL_", min_size=1, max_size=4), st.integers(1, 65535))
def test_any_word_where_a_press_belongs_is_heard(word, count):
    for message in (
        (Z2M, {"action": word}),
        (f"{Z2M}/action", word),
        (I3, {"event": word, "event_cnt": count}),
        (I4, shelly_event("input:0", word)),
        (TASMOTA, {"Button1": {"Action": word}}),
        (JSON, {"condition": word}),
        *((topic, word) for topic in (Z2M, I3, I4, TASMOTA, WS101, PB01, JSON)),
    ):
        assert Site().hear(*message) in (["panic"], ["maybe"]), message


@fuzz(st.binary(min_size=1, max_size=6), st.integers(6, 223))
def test_bytes_that_a_lorawan_button_should_not_send_are_heard(data, port):
    assert Site().hear(WS101, chirpstack(f"01756403{data.hex()}", 85)) in (["panic"], ["maybe"])
    assert Site().hear(PB01, chirpstack(data.hex(), port)) == ["maybe"]


def i3(event, count):
    return I3, {"event": event, "event_cnt": count}


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        ([i3("", 21), i3("", 22), i3("", 22)], ["panic"]),
        ([i3("", 0), i3("", 1), i3("L", 1)], ["panic"]),
        ([i3("S", 1), i3("L", 1), i3("L", 1)], ["panic", "maybe"]),
        ([i3("SSSS", 1), i3("SSSS", 1)], ["maybe"]),
        ([("shellies/a/input/0", level) for level in "0110"], ["panic"]),
        ([i3("", 0), ("shellies/a/input/0", "1"), (*i3("S", 1), 0.5), i3("S", 1)], ["panic"]),
        ([(Z2M, {"action": "sos"}), (f"{Z2M}/action", "sos", 0)] * 2, ["panic"] * 2),
        ([(f"{Z2M}/action", "sos")] * 2, ["panic"] * 2),
        ([(Z2M, {"action": "", "click": "single"})], ["panic"]),
        ([(Z2M, {"action": "emergency", "zone": 23})], ["panic"]),
        ([(Z2M, {"alarm": False}), (Z2M, {"alarm": True})], ["panic"]),
        ([(Z2M, {"emergency": True, "battery": n}) for n in (90, 80)], ["maybe", "still"]),
        ([(Z2M, {"sos_alarm": "single"})] * 2, ["maybe", "still"]),
        ([(f"{Z2M}/sos", level) for level in ("false", "true", "true")], ["panic"]),
        ([(Z2M, {"sos": True}), (f"{Z2M}/sos", "true", 0)], ["panic"]),
        ([(JSON, {"condition": "heartbeat", "panic": True})], ["maybe"]),
        ([(JSON, {"condition": "heartbeat", "state": "SOS"})], ["maybe"]),
        ([(TASMOTA, {"POWER1": "ON"})] * 2, ["maybe"]),
        ([(TASMOTA, {"POWER": state}) for state in ("OFF", "ON", "ON")], ["maybe"]),
        ([(TASMOTA, {"Switch1": {"Action": state}}) for state in ("ON", "OFF")], ["panic"]),
        ([(TASMOTA, {"BUTTON1": "SINGLE"})], ["panic"]),
        ([(JSON, {"signal": "panic"})] * 2, ["maybe"] * 2),
        ([(WS101, {"press": "short"})], ["panic"]),
        ([(WS101, {"devEUI": "01", "objectJSON": '{"press": "long"}'})], ["panic"]),
        ([(PB01, {"devEUI": "02", "Alarm": "TRUE", "BatV": 3.1})], ["panic"]),
        ([(I4, shelly("NotifyStatus", **{"devicepower:0": {"battery": {"percent": 4}}}))], ["low_battery"]),
    ],
)
def test_other_ways_that_a_press_arrives(messages, expected):
    site = Site()
    assert [raised for message in messages for raised in site.hear(*message)] == expected


PB01_PRESS = "0c80030100e601c2"


@pytest.mark.parametrize(
    ("uplink", "expected"),
    [
        (chirpstack(PB01_PRESS, 2, profile="Dragino PB01-L"), ["panic, unlisted"]),
        (chirpstack(PB01_PRESS, 2, object={"Alarm": "TRUE", "Sound_key": "OPEN"}), ["panic, unlisted"]),
        (chirpstack(PB01_PRESS, 2), ["unlisted_press, unlisted"]),
        (chirpstack(PB01_PRESS, 2, object={"Distance": 769}), []),
        (chirpstack("0d0c020100000001", 2), []),
        ({"fPort": 2, "object": {"Alarm": "TRUE", "Node_type": "LWL02"}}, []),
        (chirpstack("ff2e01", 85), ["panic, unlisted"]),
        (chirpstack("ff2e01", 85, profile="AM319"), ["unlisted_press, unlisted"]),
        (chirpstack("ff2e01", 85, object={"led_indicator_mode": "on"}), ["unlisted_press, unlisted"]),
        (chirpstack("017564ff2e", 85), []),
        (chirpstack("ff2e00", 85), []),
        (chirpstack("0367ff2e0104685a", 85), []),
        ({"fPort": 1, "object": {"press": 1013.2}}, []),
    ],
)
def test_an_unlisted_sensor_alarms_only_when_it_is_known_to_be_a_button(uplink, expected):
    assert Site().hear(UP.format(9), uplink) == expected


def test_a_profile_that_names_no_housekeeping_reads_its_own_fields_and_passes_over_the_rest(tmp_path):
    (folder := tmp_path / "profiles" / "mqtt").mkdir(parents=True)
    (folder / "acme.toml").write_text(
        'example = "a"\n[[topics]]\nrules = [{ fields = ["data.button"], means = { pressed = "panic" } }]'
    )
    site = Site(load_profiles(tmp_path), ["acme:acme/1"])
    assert site.hear("acme/1", {"data": {"button": "idle"}, "lux": 4}) == []
    assert site.hear("acme/1", {"data": {"button": "pressed"}, "lux": 5}) == ["panic"]
