"""Reading SNMP values. There is no way to set one from here."""

from __future__ import annotations

import asyncio
from collections.abc import Sequence
from typing import Any
from weakref import WeakKeyDictionary

from adapters.transports.snmp.settings import SnmpUser
from alarmd.helpers.errors import NoAnswer
from alarmd.sections import HostPort

Value = int | str | None

_LONGEST_WALK = 50
_NO_SUCH_NAME = 2
# A card that is starting up lacks values for a while, so absent ones are asked for again this often.
_RECHECK_EVERY = 3

# An engine takes a third of a second to make, so each event loop has one, made on another thread.
_engines: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Task[Any]] = WeakKeyDictionary()


def _new_engine() -> Any:
    from pysnmp.hlapi.v3arch.asyncio import SnmpEngine

    engine = SnmpEngine()
    engine.get_mib_builder().load_modules(
        "SNMPv2-MIB", "SNMP-COMMUNITY-MIB", "SNMP-TARGET-MIB", "SNMP-USER-BASED-SM-MIB"
    )
    return engine


def _engine() -> asyncio.Task[Any]:
    loop = asyncio.get_running_loop()
    if loop not in _engines:
        _engines[loop] = loop.create_task(asyncio.to_thread(_new_engine))
    return _engines[loop]


class Agent:
    def __init__(
        self, address: HostPort, credentials: str | SnmpUser, version_1: bool, timeout: float
    ) -> None:
        """`credentials` is a community, or a v3 user."""
        self._address, self._credentials, self._version_1, self._timeout = (
            address,
            credentials,
            version_1,
            timeout,
        )
        self._target: Any = None
        self._absent: set[str] = set()
        self._gets = 0

    async def get(self, oids: Sequence[str]) -> dict[str, Value]:
        """None for what the agent does not have."""
        self._gets += 1
        if self._gets % _RECHECK_EVERY == 0:
            self._absent.clear()
        while wanted := [oid for oid in oids if oid not in self._absent]:
            status, index, found = await self._ask("get_cmd", wanted)
            if not status:
                return dict.fromkeys(oids) | dict(zip(wanted, (value for _, value in found), strict=False))
            # Version 1 fails a whole request for one missing name.
            if status != _NO_SUCH_NAME or not 0 < index <= len(wanted):
                raise NoAnswer(f"It answers with error {status}.")
            self._absent.add(wanted[index - 1])
        self._absent.clear()
        return dict.fromkeys(oids)

    async def walk(self, column: str) -> list[Value]:
        values: list[Value] = []
        oid = column
        while len(values) < _LONGEST_WALK:
            status, _, found = await self._ask("next_cmd", [oid])
            if status not in (0, _NO_SUCH_NAME):
                raise NoAnswer(f"It answers with error {status}.")
            if status or not found or found[0][0] == oid or not found[0][0].startswith(f"{column}."):
                break
            oid, value = found[0]
            values.append(value)
        return values

    async def _ask(self, command: str, oids: Sequence[str]) -> tuple[int, int, list[tuple[str, Value]]]:
        engine = await asyncio.shield(_engine())
        from pysnmp.error import PySnmpError
        from pysnmp.hlapi.v3arch import asyncio as snmp

        try:
            kind = snmp.Udp6TransportTarget if ":" in self._address.host else snmp.UdpTransportTarget
            self._target = self._target or await kind.create(
                tuple(self._address), timeout=self._timeout, retries=0
            )
            names = [(snmp.ObjectIdentifier(oid), snmp.Null("")) for oid in oids]
            request = getattr(snmp, command)(
                engine, self._auth(snmp), self._target, snmp.ContextData(), *names, lookupMib=False
            )
            problem, status, index, found = await asyncio.wait_for(request, 3 * self._timeout + 1)
        except (PySnmpError, OSError, UnicodeError) as error:
            raise NoAnswer("It cannot be reached.") from error
        if problem:
            # pysnmp looks a name up only when the target is made, and the device may have moved since.
            self._target = None
            # A wrong community looks just like a dead device.
            raise NoAnswer(
                "It does not answer. Check its address and community."
                if "timeout" in str(problem)
                else f"{problem}."
            )
        return int(status), int(index), [(str(name), _plain(value)) for name, value in found]

    def _auth(self, snmp: Any) -> Any:
        user = self._credentials
        if isinstance(user, str):
            return snmp.CommunityData(
                f"c{hash((user, self._version_1)):x}", user, mpModel=0 if self._version_1 else 1
            )
        from adapters.transports.snmp.usm import user_arguments

        return snmp.UsmUserData(user.name, **user_arguments(user))


def _plain(value: Any) -> Value:
    from pyasn1.type import univ

    if isinstance(value, univ.Null):  # Also "no such object" and the end of the tree.
        return None
    if isinstance(value, univ.Integer):
        # Version 1 sets no limit, and Python refuses to print a very long number.
        return int(value) if int(value).bit_length() <= 64 else None
    return str(value.prettyPrint())
