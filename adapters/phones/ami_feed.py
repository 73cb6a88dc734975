"""What alarmd does with its link to Asterisk: calls, phones that drop off, and callbacks."""

from __future__ import annotations

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from adapters.phones.ami_calls import AmiCalls
from adapters.phones.ami_dialler import AmiDialler
from adapters.phones.ami_reachability import Reachability
from adapters.phones.directory import Directory
from adapters.phones.settings import PbxSettings
from adapters.transports.ami.link import AmiLink
from adapters.transports.ami.messages import Message
from adapters.transports.sip.settings import SipSettings
from alarmd.bus.feeds import FeedInfo
from alarmd.bus.refusals import Refusals
from alarmd.signals import refused

if TYPE_CHECKING:
    from alarmd.center import Center

# An analog line's caller ID comes about two seconds after its first ring.
CALLER_ID_SECONDS = 3
ROLL_CALL_SECONDS = 30
# A phone that is back within this was only registering again.
BLIP_SECONDS = 3
# A line check that a phone forwards is sent to this context, which does not exist, so it rings nobody.
NOWHERE = "alarmd-nowhere"


class AmiFeed:
    """Every node keeps its link up, to place callbacks. Only the leading one follows the calls."""

    one_node = True

    def __init__(self, settings: PbxSettings, directory: Directory, center: Center) -> None:
        self._directory, self._bus, self._board = directory, center.bus, center.board
        self._following = self._linked = False
        self._place = f"Phone system at {settings.address}"
        self._report = center.feeds.add(FeedInfo("ami", self._place, directory.is_phone))
        self._refusals = Refusals(center.bus)
        self.link = AmiLink(settings, self, center.settings.network)
        self.dialler = AmiDialler(settings, self.link.send)
        sip = center.settings.section("sip", SipSettings)
        self._new_calls = partial(
            AmiCalls, directory, self._bus.submit, settings.desks.values(), sip.username if sip else ""
        )
        self._calls = self._new_calls()
        self._phones = Reachability(
            directory, self._bus.submit, self.link.send, center.clock, lambda: BLIP_SECONDS
        )
        self._next_roll_call: asyncio.TimerHandle | None = None
        # Each hears every message, on every node.
        self.listeners: list[Callable[[Message], None]] = []
        center.parts["ami"] = self
        center.sweeps.append(self._sweep)

    def channel_of(self, phone: str) -> str | None:
        """For a phone whose endpoint is not named by its extension."""
        return (name := self._phones.named_endpoint(phone)) and f"PJSIP/{name}"

    async def start(self) -> None:
        self._loop, self._inventory = asyncio.get_running_loop(), self._bus.inventory
        self._following, self._calls = True, self._new_calls()
        self._calls.resume(self._board.open_alarms())
        if self._linked:
            self.logged_in()

    async def stop(self) -> None:
        self._following = False
        self._phones.stop()
        if self._next_roll_call:
            self._next_roll_call.cancel()

    def _sweep(self) -> None:
        if self._following:
            self._loop.call_soon_threadsafe(self._phones.tick)

    def logged_in(self) -> None:
        self._linked = True
        if not self._following:
            return
        self._report(None)
        self._phones.logged_in()
        self._roll_call()

    def _roll_call(self) -> None:
        """Asterisk replays nothing that we missed, so we ask what is in progress."""
        if self._next_roll_call:
            self._next_roll_call.cancel()
        if self.link.send("CoreShowChannels", ActionID="roll-call"):
            self._calls.begin_roll_call()
            if self._inventory is not self._bus.inventory:
                self._inventory = self._bus.inventory
                self._phones.list_changed()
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
        if event == "fullybooted":
            self._phones.booted(message)
        if self._following and message.get("context") != NOWHERE:
            self._follow(event, message)
        for listener in self.listeners:
            listener(message)

    def _follow(self, event: str, message: Message) -> None:
        if event in ("newchannel", "newcallerid"):
            self._directory.note_check_call(message.get("calleridnum", ""), [message.get("exten", "")])
        if event == "coreshowchannelscomplete":
            self._calls.end_roll_call()
        elif message.get("actionid") == "roll-call" and message.get("response", "").lower() == "error":
            self.unreadable(b"", 'It will not list its calls. Give alarmd\'s account "write=reporting".')
        elif waiting := self._calls.hear(message):
            asyncio.get_running_loop().call_later(CALLER_ID_SECONDS, self._calls.give_up_waiting, waiting)
        self._phones.hear(message)
