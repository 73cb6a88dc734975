"""An SNMP agent on loopback, for the demo and the tests. It answers any community, in versions 1 and 2c."""

import asyncio
from typing import Any, Self


class SnmpSimulator(asyncio.DatagramProtocol):
    def __init__(self) -> None:
        # Text is an OID, and bytes are a string.
        self.values: dict[str, int | str | bytes | None] = {}
        self.mute = False
        # The kind of every request that it has had.
        self.requests: set[str] = set()

    async def __aenter__(self) -> Self:
        self._socket, _ = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: self, ("127.0.0.1", 0)
        )
        self.port: int = self._socket.get_extra_info("sockname")[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._socket.close()

    def datagram_received(self, data: bytes, sender: Any) -> None:
        from pyasn1.codec.ber import decoder, encoder
        from pysnmp.proto import api

        version = api.PROTOCOL_MODULES[int(api.decodeMessageVersion(data))]
        message, _ = decoder.decode(data, asn1Spec=version.Message())
        request, response = version.apiMessage.get_pdu(message), version.apiMessage.get_response(message)
        self.requests.add(kind := type(request).__name__)
        answer, found = version.apiMessage.get_pdu(response), []
        for n, (oid, _) in enumerate(version.apiPDU.get_varbinds(request), 1):
            if kind == "GetNextRequestPDU":
                oid = min((o for o in map(version.ObjectIdentifier, self.values) if o > oid), default=oid)
            value = self.values.get(str(oid))
            if (
                str(oid) not in self.values
                and version is api.v1
                and not version.apiPDU.get_error_status(answer)
            ):
                version.apiPDU.set_error_status(answer, 2)
                version.apiPDU.set_error_index(answer, n)
            kinds = {int: version.Integer, str: version.ObjectIdentifier, bytes: version.OctetString}
            kind_of = kinds.get(type(value))
            found.append((oid, kind_of(value) if kind_of else version.Null("")))
        version.apiPDU.set_varbinds(answer, found)
        if not self.mute:
            self._socket.sendto(encoder.encode(response), sender)
