"""What alarmd does with its link to Asterisk: calls, phones that drop off, and callbacks."""

from __future__ import annotations

import asyncio
from typing import TYPE_CHECKING

from msgspec.structs import replace

from adapters.phones.ami_calls import AmiCalls
from adapters.phones.ami_dialler import AmiDialler
from adapters.phones.directory import Directory
from adapters.phones.settings import PbxSettings
from adapters.transports.ami.link import AmiLink
from adapters.transports.ami.messages import Message
from alarmd.refusals import Refusals
from alarmd.signals import Signal, new_id, refused
from alarmd.supervision.feeds import FeedInfo

if TYPE_CHECKING:
    from alarmd.center import Center

# An analog line's caller ID comes about two seconds after its first ring.
CALLER_ID_SECONDS = 3
ROLL_CALL_SECONDS = 30
# A phone that is back within this was only registering again.
BLIP_SECONDS = 3

_UP = ("reachable", "registered", "created", "nonqualified", "unqualified", "lagged", "not_inuse", "inuse")
_DOWN = ("unreachable", "unregistered", "removed", "unavailable")


class AmiFeed:
    """Every node keeps its link up, to place callbacks. Only the leading one follows the calls."""

    one_node = True

    def __init__(self, settings: PbxSettings, directory: Directory, center: Center) -> None:
        self._directory, self._bus, self._board = directory, center.bus, center.board
        self._following = self._linked = False
        self._place = f"Phone system at {settings.address}"
        self._report = center.feeds.add(FeedInfo("ami", self._place, directory.is_phone))
        self._refusals = Refusals(center.bus)
        self._settling: dict[str, asyncio.TimerHandle] = {}
        self.link = AmiLink(settings, self)
        self.dialler = AmiDialler(settings, self.link.send)
        self._calls = AmiCalls(directory, self._bus.submit)
        self._contacts: dict[str, set[str]] = {}
        self._next_roll_call: asyncio.TimerHandle | None = None

    async def start(self) -> None:
        self._following, self._calls = True, AmiCalls(self._directory, self._bus.submit)
        self._calls.resume(self._board.open_alarms())
        if self._linked:
            self.logged_in()

    async def stop(self) -> None:
        self._following = False
        for timer in filter(None, (self._next_roll_call, *self._settling.values())):
            timer.cancel()

    def logged_in(self) -> None:
        self._linked = True
        if not self._following:
            return
        self._report(None)
        # Phones may have failed, or come back, while the link was down.
        self._contacts.clear()
        self.link.send("DeviceStateList", ActionID="phones")
        self._roll_call()

    def _roll_call(self) -> None:
        """Asterisk replays nothing that we missed, so we ask what is in progress."""
        if self._next_roll_call:
            self._next_roll_call.cancel()
        if self.link.send("CoreShowChannels", ActionID="roll-call"):
            self._calls.begin_roll_call()
            self._next_roll_call = asyncio.get_running_loop().call_later(ROLL_CALL_SECONDS, self._roll_call)

    def lost(self, reason: str) -> None:
        self._linked = False
        if self._following:
            self._report(reason)
            self._calls.link_lost()
        self.dialler.link_lost()

    def unreadable(self, block: bytes, reason: str = "It sent something that could not be read.") -> None:
        self._refusals.count(refused("ami", "feed:ami", self._place, reason, block[:200]))

    def heard(self, message: Message) -> None:
        event = message.get("event", "").lower()
        self.dialler.hear(message)
        if not self._following:
            return
        if event == "coreshowchannelscomplete":
            self._calls.end_roll_call()
        elif event in ("contactstatus", "peerstatus"):
            name = message.get("endpointname") or message.get("aor") or message.get("peer", "")
            status = message.get("contactstatus") or message.get("peerstatus", "")
            self._reachability(name.rpartition("/")[2], status.lower(), message.get("uri"))
        elif event == "devicestatechange" and message.get("actionid") == "phones":
            technology, _, name = message.get("device", "").partition("/")
            if technology in ("PJSIP", "SIP"):
                self._reachability(name, message.get("state", "").lower(), None)
        elif message.get("actionid") == "roll-call" and message.get("response", "").lower() == "error":
            self.unreadable(b"", 'It will not list its calls. Give alarmd\'s account "write=reporting".')
        elif waiting := self._calls.hear(message):
            asyncio.get_running_loop().call_later(CALLER_ID_SECONDS, self._calls.give_up_waiting, waiting)

    def _reachability(self, name: str, status: str, uri: str | None) -> None:
        phones = self._directory.phones(name)
        if not phones or status not in (*_UP, *_DOWN):
            return
        # A phone that registers from a new port has its old contact removed afterwards.
        contacts = self._contacts.setdefault(name, set())
        if uri:
            (contacts.add if status in _UP else contacts.discard)(uri)
        elif status in _DOWN:
            contacts.clear()
        down = status in _DOWN and not contacts
        detail = f"The phone system says it is {'unregistered' if status == 'removed' else status}."
        state = Signal(
            condition="unreachable",
            feed="ami",
            address="",
            detail=detail,
            active=down,
            standing=True,
            routine=True,
        )
        signals = [replace(state, id=new_id(), address=f"device:{phone.id}") for phone in phones]
        if pending := self._settling.pop(name, None):
            pending.cancel()
        if down:
            self._settling[name] = asyncio.get_running_loop().call_later(
                BLIP_SECONDS, self._bus.submit, *signals
            )
        else:
            self._bus.submit(*signals)
