"""One check through Asterisk: an Originate straight to the phone, with its audio on an AudioSocket."""

import asyncio
import socket
import struct
import time
import uuid
from contextlib import closing, suppress
from dataclasses import dataclass, field

from adapters.line_checks import tones
from adapters.line_checks.records import Finding
from adapters.line_checks.safety import Line
from adapters.line_checks.settings import LineCheckSettings
from adapters.phones.ami_channels import Channel
from adapters.phones.ami_dialler import OURS
from adapters.phones.ami_feed import NOWHERE, ROLL_CALL_SECONDS, AmiFeed
from adapters.phones.directory import Directory
from adapters.transports.ami.messages import Message
from alarmd.helpers.errors import Mistake
from alarmd.net import listen
from alarmd.sections import HostPort
from alarmd.signals import new_id

RING_SECONDS = 20
CONNECT_SECONDS = 5
FRAME_SECONDS = 0.02
_FRAME_BYTES = 320
_LEAST_AUDIO_SECONDS = 0.3
_HANG_UP, _UUID, _AUDIO = 0x00, 0x01, 0x10

_BUSY, _RANG = Finding("busy", "It is busy."), Finding("no_answer", "It rang, and did not answer.")
# By the Reason of an OriginateResponse, and by the Cause of a Hangup.
_BY_REASON = {"3": _RANG, "5": _BUSY}
_BY_CAUSE = {"17": _BUSY, "19": _RANG, "21": Finding("no_answer", "It declined the call.")}
_NO_AUDIO = (
    "It answered, but Asterisk did not connect its audio. Check that app_audiosocket is loaded, "
    'and that Asterisk can reach "listen" under [line_checks].'
)


@dataclass
class _Call:
    line: Line
    endpoint: str
    stop: asyncio.Event
    id: str = field(default_factory=lambda: f"{OURS}{new_id()}")
    # Asterisk gives this back, which tells its connection from any other.
    secret: uuid.UUID = field(default_factory=uuid.uuid4)
    # Its channel's name, once Asterisk has made one.
    channel: str = ""
    answered: asyncio.Event = field(default_factory=asyncio.Event)
    connected: asyncio.Event = field(default_factory=asyncio.Event)
    over: asyncio.Event = field(default_factory=asyncio.Event)
    # A failure and its cause come in two events, in either order.
    failed: bool = False
    cause: str | None = None
    found: Finding | None = None

    def end(self, found: Finding) -> None:
        self.found = self.found or found
        self.over.set()


class AmiChecks:
    def __init__(self, feed: AmiFeed, directory: Directory, settings: LineCheckSettings) -> None:
        self._feed, self._directory, self._settings = feed, directory, settings
        self._call: _Call | None = None
        # Every channel that is up: its endpoint, its number, and when it was last heard of.
        self._channels: dict[str, tuple[str, str, float]] = {}
        feed.listeners.append(self._hear)

    async def ring(self, line: Line, stop: asyncio.Event) -> Finding:
        template = self._settings.channel or self._feed.channel_of(line.phones[0].id) or "PJSIP/{extension}"
        channel = template.replace("{extension}", line.number)
        call = _Call(line, channel.partition("/")[2], stop)
        self._forget_old_channels()
        if any(self._is_theirs(call, name, number) for name, number, _ in self._channels.values()):
            return Finding("busy", "It is on a call.")
        try:
            listener = listen(self._settings.listen, socket.SOCK_STREAM, "[line_checks]")
        except Mistake as error:
            return Finding("not_checked", str(error))
        address = HostPort(self._settings.listen.host, listener.getsockname()[1])
        server = await asyncio.start_server(lambda *streams: self._talk(call, *streams), sock=listener)
        self._call = call
        try:
            return await self._place(call, channel, address)
        finally:
            # With the listener gone, Asterisk itself drops a call that is answered late.
            server.close()
            self._call = None
            call.over.set()

    async def _place(self, call: _Call, channel: str, address: HostPort) -> Finding:
        if call.stop.is_set():
            return Finding("stopped", "")
        if not self._feed.link.send(
            "Originate",
            ActionID=call.id,
            ChannelId=call.id,
            Channel=channel,
            Application="AudioSocket",
            Data=f"{call.secret},{address}",
            CallerID="Line check",
            Timeout=str(RING_SECONDS * 1000),
            Variable=f"FORWARD_CONTEXT={NOWHERE}",
            Async="true",
        ):
            return Finding("not_checked", "The phone system cannot be reached.")
        try:
            await _first(call.answered, call.over, call.stop, seconds=RING_SECONDS + CONNECT_SECONDS)
            if call.answered.is_set():
                await _first(call.connected, call.over, call.stop, seconds=CONNECT_SECONDS)
            if call.connected.is_set():
                await _first(call.over, call.stop, seconds=RING_SECONDS)
        finally:
            # Closing the audio ends a call that is up. One that is still ringing needs this, which an account
            # without "write = call" is refused.
            if not (call.connected.is_set() and call.over.is_set()):
                self._feed.link.send("Hangup", ActionID="line-check", Channel=call.channel or call.id)
        if call.stop.is_set():
            # Where the hang-up was refused it rings on, and the line is not free for another check.
            await _first(call.over, seconds=CONNECT_SECONDS if call.answered.is_set() else RING_SECONDS)
            return Finding("stopped", "")
        if call.answered.is_set():
            return call.found or Finding("not_checked", _NO_AUDIO, final=True)
        return call.found or Finding("not_checked", "The phone system did not say how the call went.")

    def _forget_old_channels(self) -> None:
        """Each roll call lists those that are up, so one whose hang-up was missed does not stay busy."""
        oldest = time.monotonic() - 3 * ROLL_CALL_SECONDS
        self._channels = {id: each for id, each in self._channels.items() if each[2] > oldest}

    def _is_theirs(self, call: _Call, endpoint: str, number: str) -> bool:
        return endpoint == call.endpoint or any(p in call.line.phones for p in self._directory.phones(number))

    def _hear(self, message: Message) -> None:
        event, id, call = message.get("event", "").lower(), message.get("uniqueid", ""), self._call
        if event == "hangup":
            self._channels.pop(id, None)
        elif event in ("newchannel", "newcallerid", "coreshowchannel"):
            name, number = message.get("channel", ""), message.get("calleridnum", "")
            endpoint = Channel(id, name).endpoint
            if call and id == call.id:
                call.channel = name or id
            elif message.get("context") != NOWHERE:
                self._channels[id] = endpoint, number, time.monotonic()
                if call and self._is_theirs(call, endpoint, number):
                    call.stop.set()
        elif event == "coreshowchannelscomplete" or len(self._channels) > 50_000:
            self._forget_old_channels()
        if call:
            self._follow(call, event, message)

    def _follow(self, call: _Call, event: str, message: Message) -> None:
        if (to := message.get("forward")) and message.get("destuniqueid") == call.id:
            call.end(Finding("no_answer", f"It forwards its calls to {to}.", final=True))
        elif event == "hangup" and message.get("uniqueid") == call.id:
            call.cause = message.get("cause", "")
        elif message.get("actionid") == call.id:
            _hear_reply(call, event, message)
        # With no channel made, there will be no hang-up to wait for.
        if call.failed and (call.cause is not None or not call.channel):
            unreachable = Finding("no_answer", f"The phone system could not ring {call.endpoint}.")
            call.end(_BY_CAUSE.get(call.cause or "", unreachable))

    async def _talk(self, call: _Call, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with closing(writer):
            try:
                hello = await asyncio.wait_for(_read_frame(reader), CONNECT_SECONDS)
            except (OSError, EOFError):
                return
            if hello != (_UUID, call.secret.bytes) or call.connected.is_set():
                return
            call.answered.set()
            call.connected.set()
            meter = tones.ToneMeter()
            listening = asyncio.create_task(_listen(reader, meter))
            whole = await _play(writer, call, listening)
            if not writer.is_closing():
                writer.write(_frame(_HANG_UP))
            # Closing with audio unread would reset the connection, and Asterisk would log an error.
            await asyncio.wait([listening], timeout=0.5)
            listening.cancel()
            call.end(_judge(meter, whole))


def _hear_reply(call: _Call, event: str, message: Message) -> None:
    response = message.get("response", "").lower()
    if not event:
        if response == "error":
            call.end(Finding("not_checked", f"The phone system refused: {message.get('message')}."))
    elif response == "success":
        call.answered.set()
    elif found := _BY_REASON.get(message.get("reason", "")):
        call.end(found)
    else:
        call.failed = True


def _judge(meter: tones.ToneMeter, whole: bool) -> Finding:
    if meter.seconds < _LEAST_AUDIO_SECONDS:
        return Finding(
            "one_way", f"It answered, but {'no audio came from it' if whole else 'hung up at once'}."
        )
    if (level := meter.level()) is not None:
        return Finding("healthy", f"It answered, and the tones came back at {level:.0f} dB.", level)
    if not whole:
        return Finding("answered", "It answered, and hung up before the tones were over.")
    return Finding("silent", "It answered and sent audio, but the tones did not come back.")


async def _play(writer: asyncio.StreamWriter, call: _Call, listening: asyncio.Task[None]) -> bool:
    """True if all of it was played."""
    audio, began = tones.probe(), time.monotonic()
    for n, at in enumerate(range(0, len(audio), _FRAME_BYTES), 1):
        if call.stop.is_set() or call.over.is_set() or listening.done() or writer.is_closing():
            return False
        writer.write(_frame(_AUDIO, audio[at : at + _FRAME_BYTES]))
        # Never in a burst after a stall, which the phone would drop.
        await asyncio.sleep(max(FRAME_SECONDS / 2, began + n * FRAME_SECONDS - time.monotonic()))
    return True


async def _listen(reader: asyncio.StreamReader, meter: tones.ToneMeter) -> None:
    with suppress(OSError, EOFError):
        while (frame := await _read_frame(reader))[0] != _HANG_UP:
            if frame[0] == _AUDIO:
                meter.hear(frame[1])
            # A read does not yield while there is more to read.
            await asyncio.sleep(0)


def _frame(kind: int, data: bytes = b"") -> bytes:
    return struct.pack(">BH", kind, len(data)) + data


async def _read_frame(reader: asyncio.StreamReader) -> tuple[int, bytes]:
    kind, length = struct.unpack(">BH", await reader.readexactly(3))
    return kind, await reader.readexactly(length)


async def _first(*events: asyncio.Event, seconds: float) -> None:
    waits = [asyncio.create_task(event.wait()) for event in events]
    try:
        await asyncio.wait(waits, timeout=seconds, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for wait in waits:
            wait.cancel()
