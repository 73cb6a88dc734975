"""One node's view of the others: their addresses, which are lost, and the leader's live readings."""

import msgspec
from msgspec.structs import replace

from alarmd.bus import Bus
from alarmd.bus.board import Board
from alarmd.bus.leadership import Leadership
from alarmd.bus.readings import Latest, LiveReadings
from alarmd.nodes import members
from alarmd.signals import Signal
from alarmd.site.node import Node
from alarmd.store import Store
from alarmd.store.entries import Entries
from alarmd.store.locks import evict, running

# After the database restarts, each node takes a moment to come back to it.
_LOOKS_BEFORE_LOST = 3
_readings = Entries("live", dict[str, Latest])


class Peers:
    def __init__(
        self, node: Node, store: Store, leadership: Leadership, bus: Bus, board: Board, readings: LiveReadings
    ) -> None:
        self._node, self._store, self._leadership = node, store, leadership
        self._bus, self._board, self._readings = bus, board, readings
        self.others: list[Node] = []
        self._absent: dict[str, int] = {}
        self._shared = b""

    @property
    def urls(self) -> list[str]:
        return sorted({node.url for node in self.others} - {self._node.url})

    def sweep(self) -> None:
        with self._store.read() as connection:
            known = members.stored.all(connection)
            here = running(connection, known)
            for name in self._absent.keys() - here:
                evict(connection, name)
            live = None if self._leadership.wanted else _readings.all(connection).get("readings")
        mine = known.pop(self._node.name, None)
        self.others = [node for node in known.values() if node.paired or node.name in here]
        self._absent = {n.name: self._absent.get(n.name, 0) + 1 for n in self.others if n.name not in here}
        if live is not None:
            self._readings.latest = live
        changed = [replace(node, paired=True) for node in self.others if not node.paired]
        if mine != (node := replace(self._node, paired=bool(self.others))):
            changed.append(node)
        if changed:
            with self._store.write() as connection:
                for each in changed:
                    members.stored.save(connection, each.name, each)

    def sweep_as_leader(self) -> None:
        lost = {name for name, looks in self._absent.items() if looks >= _LOOKS_BEFORE_LOST}
        alarmed = {subject.removeprefix("node:") for subject in self._board.faults_from("nodes")}
        for name in lost - alarmed:
            self._report(name, active=True)
        for name in alarmed - self._absent.keys():
            self._report(name, active=False)
        latest = dict(self._readings.latest)
        if self.others and (encoded := msgspec.json.encode(latest)) != self._shared:
            with self._store.write() as connection:
                _readings.save(connection, "readings", latest)
            self._shared = encoded

    def _report(self, name: str, active: bool) -> None:
        signal = Signal(
            condition="node_lost",
            feed="alarmd",
            address=f"node:{name}",
            origin="nodes",
            place=f"alarmd server {name}",
            detail="Another server carries on. Devices that send only to this one are not heard. Call IT.",
            active=active,
            standing=True,
            routine=True,
        )
        self._bus.submit(signal)

    def mind_outage(self) -> None:
        leadership = self._leadership
        if not leadership.cut_off:
            return
        leaders = {url: health for url in self.urls if (health := _ask(url)).leading}
        # Of two that both lead, the one with the database stays. If neither has it, their addresses decide.
        outranked = any(health.status == "ok" or url < self._node.url for url, health in leaders.items())
        if leadership.wanted and outranked:
            leadership.stand_down()
        elif not (leadership.wanted or leaders):
            leadership.stand_in()


class _Health(msgspec.Struct):
    status: str = ""
    leading: bool = False


def _ask(url: str) -> _Health:
    import httpx

    try:
        # Nothing secret is sent, and a certificate that only browsers trust must not make a node look dead.
        reply = httpx.get(f"{url}/healthz", timeout=4, trust_env=False, verify=False)
        return msgspec.json.decode(reply.content, type=_Health)
    except (httpx.HTTPError, msgspec.DecodeError):
        return _Health()
