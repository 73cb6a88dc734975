"""LoRaWAN buttons: the network server's envelope, and each make's bytes.

The bytes are read here, because the vendors' decoders change their output between versions.
"""

import base64
import json
import re
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

Fields = dict[str, Any]


class Uplink(NamedTuple):
    port: Any
    data: bytes
    # What the network server's own decoder made of it, for setups that pass on no bytes.
    decoded: Fields
    # The same for a retransmission of one uplink. None if the envelope has nothing that varies.
    identity: str | None
    # What the network server calls the device or its profile, and the model if it knows that for sure.
    names: str = ""
    model: str = ""


def _table(value: Any) -> Fields:
    return value if isinstance(value, dict) else {}


# The keys of ChirpStack's and Milesight gateways' envelopes. A gateway puts its decoder's output beside them.
_ENVELOPE = re.compile(
    r"(application|device|dev|tenant|gateway|region).*|.*(info|time|id)|fcnt|fport|data|object(json)?"
    r"|adr|dr|confirmed(uplink)?|tags|publishedat|frequency|lorasnr|cellularip",
    re.IGNORECASE,
)
_ENVELOPE_MARKS = {
    "deviceInfo",
    "devEUI",
    "fPort",
    "data",
    "object",
    "button_event",
    "press",
    "battery",
    "Alarm",
}


def open_envelope(message: Fields) -> Uplink:
    if "uplink_message" in message:  # The Things Stack
        up, ids = _table(message["uplink_message"]), _table(message.get("end_device_ids"))
        port, data, decoded, counter = (
            up.get(key) for key in ("f_port", "frm_payload", "decoded_payload", "f_cnt")
        )
        session, delivery, decoded = ids.get("dev_addr"), message.get("received_at"), _table(decoded)
        names, model = [ids.get("device_id")], _table(up.get("version_ids")).get("model_id")
    elif message.keys() & _ENVELOPE_MARKS:  # ChirpStack, or the network server in a gateway
        port, data, counter = (message.get(key) for key in ("fPort", "data", "fCnt"))
        session, delivery = message.get("devAddr"), message.get("deduplicationId")
        decoded = _table(message.get("object")) or _old_object(message.get("objectJSON"))
        if not data:
            decoded = {key: value for key, value in message.items() if not _ENVELOPE.fullmatch(key)} | decoded
        about = _table(message.get("deviceInfo")) or message
        names, model = [about.get("deviceProfileName"), about.get("deviceName")], None
    else:
        raise ValueError("It is not a ChirpStack or Things Stack uplink.")
    try:
        raw = base64.b64decode(data + "==", altchars="-_") if data else b""
    except (TypeError, ValueError):
        raise ValueError("The uplink's data is not base64.") from None
    if data and not raw:
        raise ValueError("The uplink's data is not base64.")
    # Both servers leave out a counter of zero.
    identity = repr((session, counter, data)) if counter is not None else delivery and repr(delivery)
    model = str(model or decoded.get("Node_type") or "").lower()
    return Uplink(port, raw, decoded, identity, " ".join(map(str, names)).lower(), model)


def _old_object(text: Any) -> Fields:
    """ChirpStack 3 gives its decoder's output as a string."""
    with suppress(TypeError, ValueError, RecursionError):
        return _table(json.loads(text))
    return {}


def _is_named(uplink: Uplink, model: str) -> bool:
    return bool(re.search(rf"(?<![a-z]){model}(?!\d)", uplink.model or uplink.names))


# By channel and type, the length of each item: a press, the battery, and what it says at power-up.
_WS101_LENGTHS = {0x0175: 1, 0xFF2E: 1, 0xFF01: 1, 0xFF08: 6, 0xFF09: 2, 0xFF0A: 2, 0xFF0B: 1, 0xFF0F: 1}
_WS101_LENGTHS |= {0xFF16: 8, 0xFFFE: 1, 0xFFFF: 2}
# Its answers to a change of settings.
_WS101_LENGTHS |= {
    channel | setting: length
    for channel in (0xFE00, 0xFF00)
    for setting, length in {0x03: 2, 0x10: 1, 0x28: 1, 0x2F: 1, 0x3E: 1, 0x74: 1}.items()
}
_MILESIGHT_MODEL = re.compile(r"(?<![a-z])(am|em|ws|vs|uc|ts|wts?|gs|ct)\d{3}")


def milesight_ws101(uplink: Uplink, listed: bool) -> Fields:
    if not listed and uplink.model and not _is_named(uplink, "ws101"):
        return {}
    decoded = dict(uplink.decoded)
    told = any([decoded.pop("press", None), decoded.pop("button_event", None)])
    if not uplink.data:
        known = listed or "button_event" in uplink.decoded or _is_named(uplink, "ws101")
        if known:
            return decoded | {"press": told}
        return {"press": "unsure"} if uplink.decoded.get("press") in ("short", "long", "double") else {}
    fields: Fields = {}
    data = uplink.data
    while length := _WS101_LENGTHS.get(item := int.from_bytes(data[:2])):
        value, data = data[2 : 2 + length], data[2 + length :]
        if item == 0xFF2E:
            fields["press"] = True
        elif item == 0x0175 and value:
            fields["battery"] = value[0]
    if not (listed or _is_named(uplink, "ws101")):
        return _nameless_ws101(uplink, told) if fields.get("press") and not data else {}
    # An item of unknown length hides where the next begins, so look for a press anyway.
    if told or any(bytes([0xFF, 0x2E, kind]) in data for kind in (1, 2, 3)):
        fields["press"] = True
    return fields | {"bytes": data.hex()}


def _nameless_ws101(uplink: Uplink, told: bool) -> Fields:
    """Nothing but its bytes say that it is a button, so any sign of another product counts against it."""
    if not re.search(rb"\xff\x2e[\x01-\x03]", uplink.data):
        return {}
    another = _MILESIGHT_MODEL.search(uplink.names) or (uplink.decoded and not told)
    return {"press": "unsure" if another else True}


def dragino_pb01(uplink: Uplink, listed: bool) -> Fields:
    data, decoded = uplink.data, dict(uplink.decoded)
    # Port 3 is stored history, not a live press, and port 5 is status.
    if uplink.port in (3, 5):
        return {}
    known = listed or _is_named(uplink, "pb01") or (not uplink.model and "Sound_key" in decoded)
    alarm = str(decoded.pop("Alarm", "")).upper()
    if not data:
        battery = {"battery_v": decoded["BatV"]} if "BatV" in decoded else {}
        press = {"TRUE": True, "FALSE": False}.get(alarm, alarm)
        return decoded | {"press": press} | battery if known else {}
    if uplink.port not in (2, None) or len(data) < 4:
        return {"press": alarm == "TRUE", "bytes": data.hex()} if known else {}
    volts = (int.from_bytes(data[:2]) & 0x3FFF) / 1000
    if not known:
        return {"press": "unsure"} if _looks_like_a_pb01_press(uplink, volts) else {}
    unknown = data[3] > 1 or len(data) > 8
    return {
        "press": bool(data[3] & 1) or alarm == "TRUE",
        "battery_v": volts,
        "bytes": data.hex() if unknown else "",
    }


def _looks_like_a_pb01_press(uplink: Uplink, volts: float) -> bool:
    """Dragino's other sensors send eight bytes on port 2 as well, so the bytes alone never prove a button."""
    data = uplink.data
    if uplink.model or uplink.decoded or len(data) != 8:
        return False
    celsius, humidity = int.from_bytes(data[4:6], signed=True) / 10, int.from_bytes(data[6:]) / 10
    return (
        data[2] <= 3 and data[3] == 1 and 2 <= volts <= 3.7 and -40 <= celsius <= 80 and 5 <= humidity <= 100
    )


DECODERS: dict[str, Callable[[Uplink, bool], Fields]] = {
    "milesight-ws101": milesight_ws101,
    "dragino-pb01": dragino_pb01,
}
