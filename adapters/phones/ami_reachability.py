"""Which listed phones Asterisk can reach.

An endpoint belongs to a listed phone if its name or its `callerid` is the extension. Failing that, it is
learned from the phone's first call, and forgotten at a restart.
"""

import asyncio
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta

from adapters.phones.ami_channels import Channel
from adapters.phones.directory import Directory
from adapters.transports.ami.messages import Message
from alarmd.signals import Signal

# Asterisk starts with every phone unavailable, and tries each at some moment in its first qualify period.
STARTING_SECONDS = 150
_QUALIFY_MARGIN_SECONDS = 30

_UP = ("reachable", "registered", "created", "nonqualified", "unqualified", "lagged", "not_inuse")
_BUSY = ("inuse", "busy", "ringing", "ringinuse", "onhold")
_DOWN = ("unreachable", "unregistered", "removed", "unavailable")
# What Getvar is asked about an endpoint, by the start of the ActionID.
_QUESTIONS = {"callerid": "PJSIP_ENDPOINT({},callerid)", "qualify": "PJSIP_AOR({},qualify_frequency)"}


class Reachability:
    def __init__(
        self,
        directory: Directory,
        submit: Callable[..., object],
        send: Callable[..., bool],
        clock: Callable[[], datetime],
        blip_seconds: Callable[[], float],
    ) -> None:
        self._directory, self._submit, self._send = directory, submit, send
        self._clock, self._blip_seconds = clock, blip_seconds
        # Each of these is by the endpoint's name.
        self._contacts: dict[str, set[str]] = {}
        self._status: dict[str, str] = {}
        self._caller_ids: dict[str, str] = {}
        self._qualify_seconds: dict[str, int] = {}
        self._settling: dict[str, asyncio.TimerHandle] = {}
        self._down: set[str] = set()
        # Down, but perhaps only not tried yet since Asterisk started.
        self._untried: set[str] = set()
        # By a listed number, the endpoint that it last called from.
        self._called_from: dict[str, str] = {}
        self._to_ask: list[tuple[str, str]] = []
        self._booted_at: datetime | None = None
        self._listing = False

    def logged_in(self) -> None:
        """Phones may have failed, or come back, while the link was down."""
        self.stop()
        self._caller_ids.clear()
        self._to_ask, self._listing = [], False
        self._list()

    def stop(self) -> None:
        for timer in self._settling.values():
            timer.cancel()
        self._settling.clear()
        self._untried.clear()
        self._contacts.clear()
        self._status.clear()

    def _list(self) -> None:
        self._listing = self._listing or self._send("DeviceStateList", ActionID="phones")

    def booted(self, message: Message) -> None:
        """Asterisk says this to each session as it signs in, or later if it is still starting."""
        uptime = message.get("uptime", "")
        recent = uptime.isdecimal() and len(uptime) < 6
        self._booted_at = self._clock() - timedelta(seconds=int(uptime)) if recent else None

    def tick(self) -> None:
        for name in self._untried - self._down - set(self._settling):
            self._fail(name)

    def _may_be_untried(self, name: str) -> bool:
        seconds = max(STARTING_SECONDS, self._qualify_seconds.get(name, 0) + _QUALIFY_MARGIN_SECONDS)
        starting = self._booted_at and self._clock() < self._booted_at + timedelta(seconds=seconds)
        return bool(starting) and name in self._untried

    def hear(self, message: Message) -> None:
        event, action = message.get("event", "").lower(), message.get("actionid", "")
        if event in ("contactstatus", "peerstatus"):
            name = message.get("endpointname") or message.get("aor") or message.get("peer", "")
            status = message.get("contactstatus") or message.get("peerstatus", "")
            self._change(name.rpartition("/")[2], status.lower(), message.get("uri"))
        elif event == "devicestatechange":
            technology, _, name = message.get("device", "").partition("/")
            state = message.get("state", "").lower()
            # A call to a dead phone makes it busy too, so that counts only where nothing else is known.
            if technology in ("PJSIP", "SIP") and (action == "phones" or state not in _BUSY):
                self._change(name, "not_inuse" if state in _BUSY else state, None)
        elif event == "newchannel":
            self._learn_from_call(Channel("", message.get("channel", "")), message.get("calleridnum", ""))
        elif event == "shutdown":
            self.stop()
        elif event in ("fullybooted", "reload"):
            self._caller_ids.clear()
            self._qualify_seconds.clear()
            self._list()
        elif event == "devicestatelistcomplete":
            self._listing = False
            self._ask_about_endpoints()
        elif action == "phones" and message.get("response", "").lower() == "error":
            self._listing = False
        elif (asked := action.partition(":"))[0] in _QUESTIONS:
            self._hear_answer(asked[0], asked[2], message.get("value", ""))

    def list_changed(self) -> None:
        """A phone that was dead before it was listed sends no event of its own."""
        self._list()

    def _ask_about_endpoints(self) -> None:
        asking = bool(self._to_ask)
        unknown = (name for name in self._status if name not in self._caller_ids)
        self._to_ask = [("callerid", name) for name in unknown if not self._directory.phones(name)]
        untried = self._untried - set(self._qualify_seconds) if self._booted_at else ()
        self._to_ask += [("qualify", name) for name in sorted(untried) if self._phones(name)]
        if not asking:
            self._ask_next()

    def _ask_next(self) -> None:
        """One at a time, since Asterisk sends no events while it has actions to answer."""
        if self._to_ask:
            question, name = self._to_ask[-1]
            self._send("Getvar", ActionID=f"{question}:{name}", Variable=_QUESTIONS[question].format(name))

    def _hear_answer(self, question: str, name: str, value: str) -> None:
        self._to_ask = [other for other in self._to_ask if other != (question, name)]
        if question == "qualify":
            self._qualify_seconds[name] = int(value) if value.isdecimal() and len(value) < 6 else 0
        else:
            number = value.rpartition("<")[2].rstrip(">")
            self._caller_ids[name] = "" if number == "unknown" else number
            if name in self._untried and self._phones(name):
                self._to_ask.append(("qualify", name))
            self._learnt(name)
        self._ask_next()

    def _learn_from_call(self, channel: Channel, number: str) -> None:
        name, phones = channel.endpoint, self._directory.phones(number)
        if channel.technology not in ("pjsip", "sip") or not phones or self._directory.phones(name):
            return
        # A phone with its own endpoint may also call through a trunk, which says nothing of its health.
        if not any(phones[0].id in self._phones(other) for other in self._status if other != name):
            known, self._called_from[number] = self._called_from.get(number), name
            if known != name:
                self._learnt(name)

    def _learnt(self, name: str) -> None:
        if name in self._down or self._status.get(name) in _UP:
            self._report(name)

    def named_endpoint(self, phone: str) -> str | None:
        """The endpoint whose caller ID is this phone's number, unless that number is an endpoint too."""
        if any(phone == each.id for name in self._status for each in self._directory.phones(name)):
            return None
        named = (name for name, number in self._caller_ids.items() if number)
        return next((name for name in named if phone in self._phones(name)), None)

    def _phones(self, name: str) -> set[str]:
        numbers: Iterable[str] = [name]
        if not self._directory.phones(name):
            heard = (number for number, endpoint in self._called_from.items() if endpoint == name)
            numbers = [self._caller_ids[name]] if self._caller_ids.get(name) else heard
        return {phone.id for number in numbers for phone in self._directory.phones(number)}

    def _change(self, name: str, status: str, uri: str | None) -> None:
        if status not in (*_UP, *_DOWN):
            return None
        # A phone that registers from a new port has its old contact removed afterwards.
        contacts = self._contacts.setdefault(name, set())
        if uri:
            (contacts.add if status in _UP else contacts.discard)(uri)
        elif status in _DOWN:
            contacts.clear()
        was_up = self._status.get(name) in _UP
        if status in _UP or contacts:
            self._status[name] = "reachable"
            self._down.discard(name)
            self._untried.discard(name)
            if pending := self._settling.pop(name, None):
                pending.cancel()
            return None if was_up and status == "not_inuse" else self._report(name)
        if uri and status == "unreachable":
            self._untried.discard(name)
        elif name not in self._status:
            self._untried.add(name)
        if status != "unavailable" or self._status.get(name) not in _DOWN:
            self._status[name] = status
        if uri and was_up and self._phones(name):
            # It may have another contact, from before we were listening. The list will say so in time.
            self._list()
        if name not in self._settling:
            self._settling[name] = asyncio.get_running_loop().call_later(
                self._blip_seconds(), self._fail, name
            )
        return None

    def _fail(self, name: str) -> None:
        self._settling.pop(name, None)
        if not self._may_be_untried(name):
            self._down.add(name)
            self._report(name)

    def _report(self, name: str) -> None:
        for phone in sorted(self._phones(name)):
            # Cars that share a number may each have an endpoint, and any one of those may be dead.
            others = (other for other in self._down if phone in self._phones(other))
            dead = name if name in self._down else next(others, None)
            status = self._status.get(dead or name, "unavailable").replace("removed", "unregistered")
            subject = "it" if not dead or self._directory.phones(dead) else f"its endpoint, {dead},"
            self._submit(
                Signal(
                    condition="unreachable",
                    feed="ami",
                    address=f"device:{phone}",
                    detail=f"The phone system says {subject} is {status}.",
                    active=bool(dead),
                    standing=True,
                    routine=True,
                )
            )
