"""LoRaWAN buttons: the network server's envelope, and each make's bytes.

The bytes are read here, because the vendors' decoders change their output between versions.
"""

import base64
from collections.abc import Callable
from typing import Any, NamedTuple

Fields = dict[str, Any]


class Uplink(NamedTuple):
    port: Any
    data: bytes
    # What the network server's own decoder made of it, for setups that pass on no bytes.
    decoded: Fields
    # The same for a retransmission of one uplink. None if the envelope has nothing that varies.
    identity: str | None


def _table(value: Any) -> Fields:
    return value if isinstance(value, dict) else {}


def open_envelope(message: Fields) -> Uplink:
    if "uplink_message" in message:  # The Things Stack
        up, session = _table(message["uplink_message"]), _table(message.get("end_device_ids")).get("dev_addr")
        port, data, decoded, counter = (
            up.get(key) for key in ("f_port", "frm_payload", "decoded_payload", "f_cnt")
        )
        delivery = message.get("received_at")
    elif message.keys() & {"deviceInfo", "devEUI", "fPort", "data", "object"}:  # ChirpStack
        port, data, decoded, counter = (message.get(key) for key in ("fPort", "data", "object", "fCnt"))
        session, delivery = message.get("devAddr"), message.get("deduplicationId")
    else:
        raise ValueError("It is not a ChirpStack or Things Stack uplink.")
    try:
        raw = base64.b64decode(data + "==", altchars="-_") if data else b""
    except (TypeError, ValueError):
        raise ValueError("The uplink's data is not base64.") from None
    # Both servers leave out a counter of zero.
    identity = repr((session, counter, data)) if counter is not None else delivery and repr(delivery)
    return Uplink(port, raw, _table(decoded), identity)


# By channel and type, the length of the items that may stand before a press.
_WS101_LENGTHS = {0x0175: 1, 0xFF2E: 1, 0xFF01: 1, 0xFF08: 6, 0xFF09: 2, 0xFF0A: 2, 0xFF0B: 1, 0xFF0F: 1}
_WS101_LENGTHS |= {0xFF16: 8, 0xFFFE: 1, 0xFFFF: 2}


def milesight_ws101(uplink: Uplink, listed: bool) -> Fields:
    if not uplink.data:
        return {
            "press": bool(uplink.decoded.get("press") or uplink.decoded.get("button_event")),
            "battery": uplink.decoded.get("battery"),
        }
    fields: Fields = {}
    data = uplink.data
    while length := _WS101_LENGTHS.get(item := int.from_bytes(data[:2])):
        value, data = data[2 : 2 + length], data[2 + length :]
        if item == 0xFF2E:
            fields["press"] = True
        elif item == 0x0175 and value:
            fields["battery"] = value[0]
    # An item of unknown length hides where the next begins. On a listed button, look for a press anyway.
    if listed and any(bytes([0xFF, 0x2E, kind]) in data for kind in (1, 2, 3)):
        fields["press"] = True
    return fields if listed or not data else {}


def dragino_pb01(uplink: Uplink, listed: bool) -> Fields:
    data = uplink.data
    # Port 3 is stored history, not a live press, and port 5 is status.
    if uplink.port != 2:
        return {}
    if not data:
        return {"press": listed and str(uplink.decoded.get("Alarm")).upper() == "TRUE"}
    if len(data) < 4:
        raise ValueError("The uplink is too short.")
    volts = (int.from_bytes(data[:2]) & 0x3FFF) / 1000
    # Many other sensors use port 2, so an unlisted one must look just like a PB01.
    if not listed and not (len(data) == 8 and data[2] <= 3 and data[3] <= 1 and 2 <= volts <= 3.7):
        return {}
    return {"press": bool(data[3] & 1), "battery_v": volts}


DECODERS: dict[str, Callable[[Uplink, bool], Fields]] = {
    "milesight-ws101": milesight_ws101,
    "dragino-pb01": dragino_pb01,
}
