"""Traffic rebuilt from public reports. The results are model-labelled.

Each case is the device's source, what it sends, and what the desk should show: an emergency with its count
of presses, a trouble's condition, or "maybe" for a loud "it may have been pressed".
"""

import base64
from functools import partial
from typing import NamedTuple


class Case(NamedTuple):
    source: str
    sent: list
    shows: list[str]


def zigbee(name, payloads, *shows, profile="zigbee2mqtt"):
    """Bare text goes to the topic NAME/action."""
    topic = f"zigbee2mqtt/{name}"
    sent = [(f"{topic}/action" if isinstance(p, str) else topic, p) for p in payloads]
    return Case(f"{profile}:{topic}", sent, list(shows))


keypad = partial(zigbee, profile="zigbee2mqtt-keypad")


def under(profile, prefix, listed, sent, *shows):
    return Case(f"{profile}:{prefix}/{listed}", [(f"{prefix}/{end}", p) for end, p in sent], list(shows))


def ws101(name, frames, *shows):
    topic = f"application/1/device/{name}/event/up"
    data = [base64.b64encode(bytes.fromhex(frame)).decode() for frame in frames]
    sent = [(topic, {"fPort": 85, "fCnt": n, "data": text}) for n, text in enumerate(data)]
    return Case(f"milesight-ws101:{topic}", sent, list(shows))


def panel(route, zone, lines, *shows):
    return Case(f"zone:{zone}", [(route, line) for line in lines], list(shows))


def actions(*values):
    return [{"battery": 100, "voltage": 3135, "linkquality": 63, "action": value} for value in values]


def push(event):
    events = [{"component": "input:0", "id": 0, "event": event, "ts": 1691055957.32}]
    return "events/rpc", {"src": "i4", "method": "NotifyEvent", "params": {"ts": 1, "events": events}}


def level(state, n=0):
    return f"status/input:{n}", {"id": n, "state": state}


def notify(state):
    params = {"ts": 1656519645.48, "input:0": {"id": 0, "state": state}}
    return "events/rpc", {"src": "i4", "method": "NotifyStatus", "params": params}


DEVELCO = {
    "action": "",
    "action_code": None,
    "action_transaction": None,
    "action_zone": None,
    "battery": 100,
    "battery_low": False,
    "device": {"friendlyName": "keypad", "model": "KEYZB-110", "powerSource": "Battery"},
    "linkquality": 167,
    "tamper": False,
    "update": {"installed_version": -1, "latest_version": -1, "state": "idle"},
    "update_available": None,
    "voltage": 5000,
}
ARMED = DEVELCO | {"action": "arm_day_zones", "action_code": "", "action_transaction": 84, "action_zone": 0}
XFINITY = {"battery": 100, "battery_low": None, "contact": None, "occupancy": False, "presence": None}
CODE = {"action": "arm_day_zones", "action_code": "1234", "action_zone": 23, "occupancy": True}
PBTZB = {"battery_low": False, "linkquality": 177, "sos": True, "tamper": False}
HOLD, CLEAR = ({"Button1": {"Action": action}} for action in ("HOLD", "CLEAR"))

CASES = {
    # Koenkk/zigbee2mqtt 19123
    "keypad-blank-sos": zigbee("k1", [DEVELCO | {"action": None}, DEVELCO], "maybe"),
    "keypad-armed": keypad("k2", [DEVELCO | {"action": None}, ARMED, DEVELCO, "arm_day_zones"]),
    "keypad-named-sos": zigbee("k3", [DEVELCO | {"action": "emergency"}, DEVELCO, "emergency"], "panic 1"),
    "keypad-profile-blank-sos": keypad("k6", [DEVELCO], "maybe"),
    "keypad-profile-sos": keypad("k7", [ARMED, DEVELCO | {"action": "emergency"}, "emergency"], "panic 1"),
    # zigpy/zha-device-handlers 692
    "keypad-approached": keypad("k4", [XFINITY, XFINITY | {"occupancy": True}, XFINITY]),
    "keypad-code": keypad("k5", [XFINITY, XFINITY | CODE, XFINITY]),
    # ptvoinfo/zigbee-configurable-firmware 215, and Koenkk/zigbee2mqtt 2953
    "release-alone": zigbee("r1", [*actions("release", ""), "release"], "panic 1"),
    "hold-release": zigbee(
        "r2", [*actions("hold", ""), "hold", *actions("release", ""), "release"], "panic 1"
    ),
    # Koenkk/zigbee2mqtt 31727, 31821 and 13122
    "tuya-sos": zigbee("t1", actions(None, None, "emergency", ""), "panic 1"),
    "tuya-flat": zigbee("t2", [{"action": "emergency", "battery": 0}], "low_battery", "panic 1"),
    "develco-repeats": zigbee("d1", [PBTZB, PBTZB | {"linkquality": 183}], "panic 1"),
    # ioBroker/ioBroker.sonoff 138, and arendst/Tasmota 23574, 8993, 23910 and 12051
    "tasmota-8": under("tasmota", "stat/a", "RESULT", [("BUTTON1", {"ACTION": "HOLD"})], "panic 1"),
    "tasmota-option-4": under(
        "tasmota", "stat/b", "RESULT#Button1", [("BUTTON1", HOLD), ("BUTTON1", CLEAR)], "panic 1"
    ),
    "tasmota-trigger": under(
        "tasmota", "stat/yard/c", "RESULT", [("BUTTON1T", {"TRIG": "SINGLE"})], "panic 1"
    ),
    "tasmota-other-button": under("tasmota", "stat/d", "RESULT#Button2", [("BUTTON1", HOLD)]),
    "tasmota-hold-clear": under(
        "tasmota", "stat/e", "RESULT", [("RESULT", HOLD), ("RESULT", CLEAR)], "panic 1"
    ),
    "tasmota-switch": under(
        "tasmota", "stat/f", "RESULT#Switch1", [("SWITCH1", {"Switch1": {"Action": "ON"}})], "panic 1"
    ),
    "tasmota-own-prefix": under(
        "tasmota", "tasmota", "stat/kitchen/RESULT", [("tele/kitchen/LWT", "Offline")], "missing"
    ),
    # Shelly's MQTT documents, ALLTERCO/shelly-script-examples 4, and bieniu/ha-shellies-discovery-gen2 250
    "i4-status-only": under("shelly", "s1", "events/rpc#input:0", [level(False), level(True)], "panic 1"),
    "i4-both": under(
        "shelly", "s2", "events/rpc", [notify(True), level(True), notify(False), level(False)], "panic 1"
    ),
    "i4-at-rest": under("shelly", "s3", "events/rpc#input:0", [level(None), level(False), level(True, 1)]),
    "i4-push": under(
        "shelly", "s4", "events/rpc#input:0", [*map(push, ("btn_down", "btn_up", "single_push"))], "panic 1"
    ),
    # Milesight's payload notes
    "ws101-joins": ws101("w1", ["ff0bffff0101ff086538b2232131ff090100ff0a0102ff0f00", "017564"]),
    "ws136-listed-as-ws101": ws101("w2", ["ff34040100"], "maybe"),
    # eavanvalkenburg/pysiaalarm 87, 64, 52, 49, 12 and 8, and Cheaterdev/sia-ha 3
    "satel": panel("dc09", "ABCD", ['"SIA-DCS"0097L0#ABCD[#0000|Npi0/AT]_11:26:04,03-01-2026'], "ac_lost"),
    "dahua": panel("dc09", "5555/1", ['"SIA-DCS"0178L0#5555[#5555|Npi1/NL1][RLivingRoom]']),
    "bypass": panel("dc09", "2511/26", ['"SIA-DCS"9832L000000#2511[#2511|Nri01/BB026]'], "bypassed"),
    "trikdis": panel("dc09", "9413", ['"ADM-CID"0001R1L1#9413[#9413|1700 99 999]_23:05:28,08-30-2023']),
    "ats": panel("dc09", "072538/3", ["\"SIA-DCS\"0002R0001L0001[#072538|Nri01/CL003*''NM]"]),
    "ajax": panel("dc09", "AAA", ['"NULL"0000L0#AAA[]', '"SIA-DCS"0001L0#AAA[#AAA|Nri0/ZY0]']),
    "eaton": panel("dc09", "3080", ['"SIA-DCS"0000L0#3080[#3080|Nti19:44/id1/RP]']),
    "eldes": panel("dc09", "9999/1", ['"ADM-CID"0056L9999#9999[#9999|1900 00 001]']),
    # Two lines that an integrator recorded from a Paradox IPC10 in Sur-Gard mode, and one made like them.
    "ipc10-alarm": panel("receiver", "2989", ["15 2989 18 E130 01 U020"], "burglary 1"),
    "ipc10-status": panel("receiver", "0076C4250F", ["15 0076c4250f 98 R314 00 U000"]),
    "ipc10-98-panic": panel("receiver", "29AB/7", ["15 29ab 98 E120 01 C007"], "panic 1"),
}
