"""What one datagram comes to, and a notification's contents as plain values."""

import hashlib
import re
from typing import Any, NamedTuple

from pyasn1.type import univ
from pysnmp.proto.api import v1, v2c

from alarmd.helpers.text import device_text

UNREADABLE = "It sent a message that could not be read."
NOT_A_REPORT = "It sent a request or a reply, and only traps and informs are taken here."

_UP_TIME = "1.3.6.1.2.1.1.3.0"
_TRAP_OID = "1.3.6.1.6.3.1.1.4.1.0"
_GENERIC_TRAPS = "1.3.6.1.6.3.1.1.5"
# A relay adds these two.
_AGENT = "1.3.6.1.6.3.18.1.3.0"
_COMMUNITY = "1.3.6.1.6.3.18.1.4.0"
_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f]")


class Trap(NamedTuple):
    host: str
    oid: str
    values: dict[str, int | str]
    # The same for a retransmission of one INFORM. None for a trap.
    identity: str | None
    # The address that the trap gives as its own, if any.
    agent: str


class Outcome(NamedTuple):
    trap: Trap | None = None
    # With a trap, this must wait until the trap is stored.
    reply: bytes | None = None
    refusal: str | None = None


def is_inform(pdu: Any) -> bool:
    return isinstance(pdu, v2c.InformRequestPDU)


def read_pdu(pdu: Any, host: str, community: bytes | None) -> Outcome:
    if isinstance(pdu, v1.TrapPDU):
        bound, oid = v1.apiTrapPDU.get_varbinds(pdu), _v1_oid(pdu)
        agent = _plain(v1.apiTrapPDU.get_agent_address(pdu))
    elif isinstance(pdu, v2c.SNMPv2TrapPDU | v2c.InformRequestPDU):
        bound, agent = v2c.apiPDU.get_varbinds(pdu), ""
        oid = next((str(v) for n, v in bound if str(n) == _TRAP_OID and _is_oid(v)), "")
    else:
        return Outcome(refusal=NOT_A_REPORT)
    if not oid:
        return Outcome(refusal="It sent a report that does not say what happened.")
    values = {str(name): _plain(value) for name, value in bound if not _is_secret(value, community)}
    # Some senders never vary the request id, so the uptime and the contents count too.
    same = repr((int(pdu["request-id"]), values)).encode() if is_inform(pdu) else None
    for name in (_UP_TIME, _TRAP_OID, _COMMUNITY):
        values.pop(name, None)
    address = str(values.get(_AGENT) or agent)
    identity = hashlib.sha256(same).hexdigest()[:32] if same else None
    return Outcome(Trap(host, oid, values, identity, "" if address == "0.0.0.0" else address))


def response_to(inform: Any, *, echo: bool = True) -> Any:
    response = v2c.apiPDU.get_response(inform)
    v2c.apiPDU.set_varbinds(response, v2c.apiPDU.get_varbinds(inform) if echo else [])
    return response


def _v1_oid(pdu: Any) -> str:
    """RFC 3584, 3.1. pysnmp's own translation adds the community, and fails on an integer over 32 bits."""
    generic, specific = int(pdu["generic-trap"]), int(pdu["specific-trap"])
    if generic == 6 and specific >= 0:
        return f"{pdu['enterprise']}.0.{specific}"
    return f"{_GENERIC_TRAPS}.{generic + 1}" if 0 <= generic < 6 else ""


def _is_oid(value: Any) -> bool:
    return isinstance(value, univ.ObjectIdentifier)


def _is_secret(value: Any, community: bytes | None) -> bool:
    return isinstance(value, univ.OctetString) and value.asOctets().rstrip(b"\x00") == community


def _plain(value: Any) -> int | str:
    if isinstance(value, univ.Integer):
        # Version 1 sets no limit, and Python refuses to print a very long number in decimal.
        return int(value) if int(value).bit_length() <= 64 else f"{int(value):x}"
    if _is_oid(value):
        return str(value)
    octets: bytes = value.asOctets()
    if value.tagSet == v2c.IpAddress.tagSet:
        return ".".join(map(str, octets))
    # Firmware written in C often sends a string's terminator with it.
    text = octets.rstrip(b"\x00") or octets
    return octets.hex() if value.tagSet == v2c.Opaque.tagSet or _CONTROL.search(text) else device_text(text)
