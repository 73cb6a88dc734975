"""Versions 1 and 2c, where the community is the only password."""

import hmac

from pyasn1.codec.ber import decoder, encoder
from pysnmp.proto import api

from adapters.transports.snmp.messages import Outcome, is_inform, read_pdu, response_to


def read_community(data: bytes, version: int, host: str, community: bytes | None) -> Outcome:
    protocol = api.PROTOCOL_MODULES[version]
    message, _ = decoder.decode(data, asn1Spec=protocol.Message())
    if community is None:
        return Outcome(refusal="It uses SNMP version 1 or 2c, and no community is set for those.")
    if not hmac.compare_digest(message["community"].asOctets(), community):
        return Outcome(refusal="Its community (the SNMP password) is wrong.")
    pdu = protocol.apiMessage.get_pdu(message)
    outcome = read_pdu(pdu, host, community)
    if not (outcome.trap and is_inform(pdu)):
        return outcome
    protocol.apiMessage.set_pdu(message, response_to(pdu))
    return outcome._replace(reply=encoder.encode(message))
