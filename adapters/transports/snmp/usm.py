"""Version 3. pysnmp checks and decrypts each message, and nothing is kept from one to the next."""

import time
from typing import Any

from pyasn1.codec.ber import decoder
from pysnmp.entity import config
from pysnmp.entity.engine import SnmpEngine
from pysnmp.proto import errind
from pysnmp.proto.api import v2c
from pysnmp.proto.error import StatusInformation
from pysnmp.proto.mpmod.rfc3412 import SNMPv3Message, SnmpV3MessageProcessingModel
from pysnmp.proto.secmod.rfc3414.service import SnmpUSMSecurityModel, UsmSecurityParameters

from adapters.transports.snmp.messages import (
    NOT_A_REPORT,
    UNREADABLE,
    Outcome,
    is_inform,
    read_pdu,
    response_to,
)
from adapters.transports.snmp.settings import SnmpUser

_AUTH = {
    "md5": config.USM_AUTH_HMAC96_MD5,
    "sha": config.USM_AUTH_HMAC96_SHA,
    "sha224": config.USM_AUTH_HMAC128_SHA224,
    "sha256": config.USM_AUTH_HMAC192_SHA256,
    "sha384": config.USM_AUTH_HMAC256_SHA384,
    "sha512": config.USM_AUTH_HMAC384_SHA512,
}
# The long AES keys are made as Net-SNMP's AES-192 and AES-256 make them, which is not Cisco's way.
_PRIVACY = {
    "des": config.USM_PRIV_CBC56_DES,
    "aes": config.USM_PRIV_CFB128_AES,
    "aes192": config.USM_PRIV_CFB192_AES_BLUMENTHAL,
    "aes256": config.USM_PRIV_CFB256_AES_BLUMENTHAL,
}
# By a message's two lowest flags.
_LEVELS = {0b00: 1, 0b01: 2, 0b11: 3}
_ANY_ENGINE = SnmpUSMSecurityModel.wildcard_security_engine_id

_UNKNOWN_USER = "Its SNMP user name is not known here."
_WRONG_LEVEL = "Its security level is not the one set for its SNMP user."
_REASONS = {
    errind.AuthenticationFailure: "Its authentication password or method is wrong.",
    errind.DecryptionError: "Its privacy password or method is wrong.",
    errind.NotInTimeWindow: "Its message was out of date.",
    errind.UnknownEngineID: "Its SNMP engine ID is missing or not valid.",
    errind.EngineIDMismatch: "It is set up with another receiver's SNMP engine ID.",
    errind.DataMismatch: NOT_A_REPORT,
}


def user_arguments(user: SnmpUser) -> dict[str, Any]:
    auth, privacy = user.auth_password, user.privacy_password
    return {
        "authProtocol": _AUTH[user.auth] if auth else config.USM_AUTH_NONE,
        "authKey": auth.get_secret_value().encode() if auth else None,
        "privProtocol": _PRIVACY[user.privacy] if privacy else config.USM_PRIV_NONE,
        "privKey": privacy.get_secret_value().encode() if privacy else None,
    }


class UsmReader:
    def __init__(self, users: list[SnmpUser], engine_id: bytes, community: bytes | None) -> None:
        self._community = community
        # Given the id as an argument, pysnmp would count its restarts in a shared temporary folder.
        self._engine = SnmpEngine()
        own_id, self._boots, self._time = self._engine.get_mib_builder().import_symbols(
            "__SNMP-FRAMEWORK-MIB", "snmpEngineID", "snmpEngineBoots", "snmpEngineTime"
        )
        self._engine.snmpEngineID = own_id.syntax = own_id.syntax.clone(engine_id)
        self._keys = {user.name.encode(): _Keys(self._engine, user) for user in users}

    def read(self, data: bytes, host: str) -> Outcome:
        message, _ = decoder.decode(data, asn1Spec=SNMPv3Message())
        security, _ = decoder.decode(message["msgSecurityParameters"], asn1Spec=UsmSecurityParameters())
        if keys := self._keys.get(security["msgUserName"].asOctets()):
            keys.localize(security["msgAuthoritativeEngineId"])
        # pysnmp checks neither of these for a trap: it would take one with no password at all.
        level = _LEVELS.get(message["msgGlobalData"]["msgFlags"][0] & 0b11)
        refusal = _UNKNOWN_USER if not keys else _WRONG_LEVEL if level != keys.user.level else None
        sender = security["msgAuthoritativeEngineId"]
        if (
            keys
            and sender != self._engine.snmpEngineID
            and keys.user.engine_id not in ("", sender.asOctets().hex())
        ):
            refusal = refusal or "Its SNMP engine ID is not the one set for its user."
        model, wire = self._reset()
        try:
            *context, pdu, _, _, room, _, state = model.prepare_data_elements(self._engine, (), host, data)
        except StatusInformation as status:
            problem = type(status.get("errorIndication"))
            if wire.sent and _is_handshake(problem, security):
                return Outcome(reply=wire.sent)
            return Outcome(reply=wire.sent, refusal=refusal or _REASONS.get(problem, UNREADABLE))
        outcome = Outcome(refusal=refusal) if refusal else read_pdu(pdu, host, self._community)
        if not (outcome.trap and is_inform(pdu)):
            return outcome
        # A sender may send more than it is able to receive.
        response = response_to(pdu, echo=len(data) <= room)
        *_, reply = model.prepare_response_message(self._engine, *context, response, room, state, {})
        return outcome._replace(reply=reply)

    def _reset(self) -> tuple[Any, "_Wire"]:
        # These hold all that pysnmp remembers of senders and requests, and it leaks some after a bad one.
        model, wire = SnmpV3MessageProcessingModel(), _Wire()
        self._engine.message_processing_subsystems[3] = model
        self._engine.security_models[3] = SnmpUSMSecurityModel()
        self._engine.transport_dispatcher = wire
        # As if we had run since 1970, so that the time a sender has learned is still right after a restart.
        wraps, seconds = divmod(int(time.time()), 2**31)
        self._boots.syntax, self._time.syntax = v2c.Integer32(wraps + 1), v2c.Integer32(seconds)
        return model, wire


def _is_handshake(problem: type, security: Any) -> bool:
    """RFC 3414, 4: before its first INFORM a sender asks for our engine id, then for our time."""
    if problem is errind.UnknownEngineID:
        return not security["msgAuthoritativeEngineId"]
    return problem is errind.NotInTimeWindow and not security["msgAuthoritativeEngineBoots"]


class _Keys:
    """A user's keys differ for each engine. One row that matches any engine is rewritten for each message."""

    def __init__(self, engine: Any, user: SnmpUser) -> None:
        self.user = user
        name, arguments = user.name.encode(), user_arguments(user)
        self._auth, self._privacy = arguments["authProtocol"], arguments["privProtocol"]
        config.add_v3_user(engine, name, securityEngineId=_ANY_ENGINE, **arguments)
        (table,) = engine.get_mib_builder().import_symbols("PYSNMP-USM-MIB", "pysnmpUsmKeyEntry")
        row = table.getInstIdFromIndices(_ANY_ENGINE, name)
        self._local_auth, self._local_privacy, self._master_auth, self._master_privacy = (
            table.getNode((*table.name, column, *row)) for column in (1, 2, 3, 4)
        )

    def localize(self, engine_id: Any) -> None:
        if self.user.auth_password:
            auth = config.AUTH_SERVICES[self._auth]
            self._local_auth.syntax = auth.localize_key(self._master_auth.syntax, engine_id)
        if self.user.privacy_password:
            cipher = config.PRIV_SERVICES[self._privacy]
            self._local_privacy.syntax = cipher.localize_key(
                self._auth, self._master_privacy.syntax, engine_id
            )


class _Wire:
    """Stands in for pysnmp's transport, to catch the report it sends about a message it does not take."""

    sent: bytes | None = None

    def send_message(self, data: bytes, *_: object) -> None:
        self.sent = data

    def get_timer_resolution(self) -> float:
        return 1
