"""The two routes from an alarm panel: straight to alarmd by DC-09, or through a receiver.

A good DC-09 frame (SIA-DCS, ADM-CID or a link test) gets ACK once it is stored. The same sequence and data
within 150 seconds is a retry, unless the sequence is 0000, the zone has reset, or no alarm is open. For a
panel that never varies its sequence, see sequences.py.

An encrypted frame that is outside its time window gets NAK. Its emergency sounds as unverified, unless it
was heard before, and anything else in it is a trouble. A wrong or missing key, plaintext from an account that
has a key, or another format gets DUH. That is a trouble, and a loud one if the plaintext reported an
emergency or a listed account's report could not be read. A bad CRC gets no reply, and is a trouble.

A receiver's lines have no sequence number, so one that is sent again counts as another press.
"""

from collections.abc import Iterator
from typing import Annotated

from msgspec.structs import replace
from pydantic import AfterValidator, SecretStr

from adapters.panic.conditions import EMERGENCIES
from adapters.panic.panels import Panels
from adapters.panic.sequences import RETRY_WINDOW_SECONDS, Sequences
from adapters.transports.dc09 import messages
from adapters.transports.dc09.framing import Frame, Junk
from adapters.transports.dc09.listener import Dc09Listener
from adapters.transports.receiver import lines
from adapters.transports.receiver.link import ReceiverLink, ReceiverSettings
from alarmd.bus import Bus
from alarmd.bus.feeds import FeedInfo, Feeds, by_profile
from alarmd.bus.refusals import CROWDED, Refusals, flooding
from alarmd.helpers.clock import Clock
from alarmd.helpers.text import spaced
from alarmd.sections import Address, HostPort, Secret, Section
from alarmd.signals import Key, Signal, refused

PROBLEMS: dict[messages.Problem, str] = {
    "unreadable": "Its message could not be read.",
    "unsupported": "It uses a format other than SIA or Contact ID.",
    "no_key": "Its message is encrypted, and alarmd has no key for this account.",
    "undecryptable": "Its message could not be decrypted. The panel's key and alarmd's probably differ.",
    "not_encrypted": "Its message was not encrypted, although this account has a key.",
    "clock": "Its clock is wrong, or someone is replaying an old message.",
}


def _key_bytes(secret: SecretStr) -> bytes:
    form, _, text = secret.get_secret_value().partition(":")
    if form not in ("hex", "text"):
        raise ValueError('begin the key with "hex:" or "text:", to say how the panel reads it')
    try:
        key = bytes.fromhex(text) if form == "hex" else text.encode()
    except ValueError:
        raise ValueError("after hex: there should be only pairs of hex digits") from None
    if len(key) not in (16, 24, 32):
        raise ValueError(f"a key is 16, 24 or 32 bytes (32, 48 or 64 hex digits), and this is {len(key)}")
    return key


def _usable(secret: SecretStr) -> SecretStr:
    _key_bytes(secret)
    return secret


class Dc09Settings(Section):
    listen: Address = HostPort("127.0.0.1", 8471)
    keys: dict[str, Annotated[Secret, AfterValidator(_usable)]] = {}


def dc09_feed(settings: Dc09Settings, panels: Panels, bus: Bus, clock: Clock) -> Dc09Listener:
    keys = {account.upper(): _key_bytes(key) for account, key in settings.keys.items()}
    refusals, sequences = Refusals(bus), Sequences(bus)

    async def handle(found: Frame | Junk, host: str) -> bytes | None:
        if isinstance(found, Junk):
            reason = "It sent something that is not an alarm message, or one that was damaged on the way."
            refusals.count(refused("dc09", *_sender(host), reason, messages.without_keys(found.data)))
            return None
        message = messages.decode(found, keys, clock())
        signals = dc09_signals(message, panels, host, sequences.retry_seconds(message))
        # One that claims an emergency is always stored. The others get DUH or NAK, which promise nothing.
        if (
            signals[0].condition == "bad_input"
            and message.problem
            and not (signals[0].loud and message.events)
        ):
            kept = refusals.admit(replace(signals[0], loud=None))
            signals = [replace(kept, loud=signals[0].loud)] if kept else []
        return messages.reply(message, clock()) if not signals or await bus.store(*signals) else None

    return Dc09Listener(
        settings.listen,
        handle,
        evicted=lambda host: refusals.count(refused("dc09", *_sender(host), CROWDED)),
        overflowed=lambda host: refusals.count(flooding("dc09", *_sender(host))),
    )


def _sender(host: str) -> tuple[str, str]:
    return f"dc09:{host}", f"Sender at {host}"


def dc09_signals(
    message: messages.Message, panels: Panels, host: str, retry_seconds: float = RETRY_WINDOW_SECONDS
) -> list[Signal]:
    account, raw = message.account, message.loggable
    read = panels.signals("dc09", account, message.events, raw, message.extras or {})
    signals = list(_with_keys(message, read, retry_seconds))
    if not message.problem:
        return signals or [Signal(condition="check_in", feed="dc09", address=f"zone:{account}", routine=True)]
    emergencies = [signal for signal in signals if signal.active and signal.condition in EMERGENCIES]
    if message.problem == "clock" and emergencies:
        doubt = "The panel's clock is wrong, so this could be an old message sent again."
        return [replace(signal, doubt=doubt) for signal in emergencies]
    claims = [spaced(f"It reported: {signal.condition}.", signal.detail) for signal in emergencies]
    source, place = (f"zone:{account}", f"Alarm panel {account}") if account else _sender(host)
    problem = refused("dc09", source, place, spaced(PROBLEMS[message.problem], *claims), raw)
    problem = replace(problem, flags=(message.problem,), loud=bool(emergencies) or None)
    if message.problem in ("unreadable", "unsupported") and message.data and panels.knows(account):
        # The panel sends it again every few seconds, and that must not sound each time.
        retry = Key.of("dc09 unread", account, message.sequence, message.data, seconds=RETRY_WINDOW_SECONDS)
        detail = f'{problem.detail} It may be an alarm. It said: "{message.data[:120]}".'
        problem = replace(problem, origin=source, detail=detail, loud=True, keys=(retry,))
    return [problem]


def _with_keys(
    message: messages.Message, signals: Iterator[Signal], retry_seconds: float
) -> Iterator[Signal]:
    flags = {"clock_skew": message.clock_skew, "crc_includes_cr": message.frame.crc_includes_cr}
    for n, signal in enumerate(signals):
        keys = []
        # Some panels send 0000 every time, which proves nothing.
        if message.sequence != "0000":
            keys.append(
                Key.of("dc09", message.account, message.sequence, message.data, n, seconds=retry_seconds)
            )
        # Once out of its time window, a frame that was heard before is a replay.
        if message.key and message.sent_at:
            keys.append(
                Key.of(
                    "dc09",
                    message.account,
                    message.sequence,
                    message.data,
                    message.sent_at,
                    n,
                    seconds=None if message.problem else 0,
                )
            )
        yield replace(signal, keys=tuple(keys), flags=tuple(flag for flag, on in flags.items() if on))


def _unread_line(feed: str, raw: bytes, acknowledged: bool) -> Signal:
    """Once it is acknowledged the receiver forgets it, so only the dispatcher can still act on it."""
    account = lines.likely_account(raw)
    source, place = (f"zone:{account}", f"Alarm panel {account}") if account else (f"feed:{feed}", feed)
    reason = spaced(
        f"{feed} sent a line that could not be read. It may be an alarm.",
        account and f"It seems to be from account {account}.",
        f'The line: "{" ".join(lines.text_of(raw)[:120].split())}".',
    )
    refusal = refused(feed, source, place, reason, raw)
    return replace(refusal, origin=source if account else "", loud=acknowledged or None)


def receiver_feed(settings: ReceiverSettings, panels: Panels, bus: Bus, feeds: Feeds) -> ReceiverLink:
    name = settings.label
    last_refused, refusals = None, Refusals(bus)

    async def handle(raw: bytes) -> bytes | None:
        nonlocal last_refused
        line = lines.parse(raw)
        if line is None:
            # A line that comes twice alike was not damaged on the way. Refusing it for ever would block
            # every alarm queued behind it, so the second time it is acknowledged, as a trouble.
            reply, last_refused = (lines.ACK, None) if raw == last_refused else (lines.NAK, raw)
            signals = [_unread_line(name, raw, acknowledged=reply == lines.ACK)]
            if reply == lines.NAK:
                signals = [kept] if (kept := refusals.admit(signals[0])) else []
        else:
            reply, signals = lines.ACK, list(panels.signals(name, line.account, line.events, raw))
            if line.account and not line.account.strip(
                "0"
            ):  # The receiver reports on itself as account 0000.
                signals = [replace(signal, place=name) for signal in signals]
        return reply if not signals or await bus.store(*signals) else None

    return ReceiverLink(settings, handle, feeds.add(FeedInfo(name, name, by_profile("zone"))))
