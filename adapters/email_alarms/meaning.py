"""What a letter means: by the address that it went to, or by the site's rules.

The same Message-ID within a minute, or the same message with its date at any time, is one press. Mail that is
older than `OLD` alarms as unverified, and its restore or check-in does not count. Mail that no device or rule
explains is a loud trouble. A bounce, an automatic reply or alarmd's own mail is a quiet one.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from fnmatch import fnmatchcase
from typing import NamedTuple

from msgspec.structs import replace

from adapters.email_alarms.letters import Letter
from adapters.email_alarms.settings import BY_HAND_ONLY, SOURCE, Rule, as_mailbox
from alarmd.alarms import Alarm
from alarmd.conditions import Condition
from alarmd.devices import Inventory
from alarmd.helpers.durations import in_words
from alarmd.helpers.text import spaced
from alarmd.signals import Key, Signal, refused

FEED = "email"
OLD = timedelta(minutes=10)
# Mail servers give up after about this long.
_RETRIED_FOR = timedelta(days=5)
_SHOWN = 800
_MOST_MEANINGS = 200


class Meaning(NamedTuple):
    address: str
    # None is the device's own emergency.
    condition: str | None = None
    active: bool = True


def mailbox_of(recipient: str) -> str:
    return as_mailbox(recipient.partition("@")[0].strip('"'))


def source_of(recipient: str) -> str:
    return f"email:{mailbox_of(recipient).partition('+')[0]}"


def _pattern(phrase: str) -> re.Pattern[str]:
    """Whole words, so that "Door 4" is not found in "Door 41"."""
    phrase = " ".join(phrase.split())
    before, source, after = phrase.partition(SOURCE)
    start = r"(?<!\w)" if re.match(r"\w", phrase, re.ASCII) else "^" if source and not before else ""
    end = r"(?!\w)" if re.search(r"\w$", phrase, re.ASCII) else "$" if source and not after else ""
    return re.compile(
        start + re.escape(before) + "(.{1,100}?)" * bool(source) + re.escape(after) + end, re.IGNORECASE
    )


def _by_rules(rules: Iterable[Rule], letter: Letter, own_address: str) -> Iterator[Meaning]:
    """For each device, the first rule that matches. So one message can tell of several devices."""
    lines = [letter.subject, *letter.text.split("\n")]
    named: set[str] = set()
    # A line gives its {source} to one rule. "Door 4 restored" is not also a door of that name.
    read: set[int] = set()
    for rule in rules:
        addresses = [f"device:{rule.device}" if rule.device else own_address]
        used = []
        for phrase, numbers in ((rule.subject, range(1)), (rule.body, range(1, len(lines)))):
            pattern = _pattern(phrase)
            hits = {n: hit for n in numbers if (hit := pattern.search(lines[n]))}
            if phrase.strip() and not hits:
                break
            if SOURCE in phrase:
                used = [n for n in hits if n not in read]
                addresses = [f"email:{as_mailbox(hits[n][1].strip(' .'))}" for n in used]
        else:
            read.update(used)
            yield from (Meaning(a, rule.condition, not rule.restores) for a in addresses if a not in named)
            named.update(addresses)


@dataclass(frozen=True)
class Reader:
    rules: Sequence[Rule]
    conditions: Mapping[str, Condition]
    inventory: Callable[[], Inventory]
    open_alarms: Callable[[], Iterable[Alarm]]
    zone: tzinfo
    # The address that alarmd itself sends from.
    own_sender: str = ""

    def signals(self, letter: Letter, recipients: Iterable[str], now: datetime) -> list[Signal]:
        """Never none."""
        words = spaced(letter.subject[:200], " ".join(letter.text[: _SHOWN + 1].split()), by=" | ")
        words = (words[:_SHOWN] + "…" * (len(words) > _SHOWN)) or "(no subject or text)"
        if letter.is_reply or (letter.loop and letter.loop == self.own_sender):
            # Quiet and of no device, so alarmd sends no email about it, and no loop can form.
            reason = f"A bounce, an automatic reply or alarmd's own email raised no alarm: {words}"
            return [refused(FEED, "email-replies", "Returned email", reason)]
        found = {recipient: self._meanings(letter, recipient) for recipient in recipients}
        meanings = list(dict.fromkeys(m for each in found.values() for m in each))
        age = self._age(letter, now)
        signals = [
            self._signal(meaning.address, condition, meaning.active, words, age)
            for meaning in meanings[:_MOST_MEANINGS]
            for condition in self._conditions(meaning)
        ]
        if not meanings or len(meanings) > _MOST_MEANINGS:
            why = "It names too many devices" if meanings else "No device or rule explains this email"
            to = mailbox_of(next(iter(found), ""))
            reason = f"{why}, and it may be an emergency: {words}"
            signals.append(replace(refused(FEED, f"email-to:{to}", f"Email to {to}", reason), loud=True))
        elif others := [recipient for recipient, each in found.items() if not each]:
            to = mailbox_of(others[0])
            reason = f"It also went to {', '.join(others)[:300]}, and alarmd passes no mail on: {words}"
            signals.append(refused(FEED, f"email-to:{to}", f"Email to {to}", reason))
        return [replace(signal, keys=_keys(letter, signal, age)) for signal in signals]

    def _meanings(self, letter: Letter, recipient: str) -> list[Meaning]:
        address, mailbox = source_of(recipient), mailbox_of(recipient)
        listed = address in self.inventory().by_source
        # A rule that was written for another system must not explain away mail to a device's own address.
        rules = (
            r for r in self.rules if (fnmatchcase(mailbox, mailbox_of(r.to)) if r.to.strip() else not listed)
        )
        if meanings := list(_by_rules(rules, letter, address)):
            return meanings
        tags = [tag.replace("-", "_").replace("checkin", "check_in") for tag in mailbox.split("+")[1:]]
        active = tags[-1:] != ["restore"]
        condition = next((tag for tag in tags if tag in self.conditions and tag not in BY_HAND_ONLY), None)
        is_emergency = active and condition and self.conditions[condition].category == "emergency"
        return [Meaning(address, condition, active)] if listed or is_emergency else []

    def _conditions(self, meaning: Meaning) -> list[str]:
        if meaning.condition:
            return [meaning.condition]
        probe = Signal(condition="notice", feed=FEED, address=meaning.address)
        device, subject = self.inventory().resolve(probe)
        own = "panic" if device and device.kind == "panic" else "general"
        if meaning.active:
            return [own]
        # A restore that names no condition is for whatever email raised there.
        raised = {
            a.condition for a in self.open_alarms() if (a.subject, a.origin) == (subject, _origin(probe))
        }
        return sorted({own, *raised})

    def _signal(
        self, address: str, condition: str, active: bool, words: str, age: timedelta | None
    ) -> Signal:
        signal = Signal(
            condition=condition,
            feed=FEED,
            address=address,
            place=f"Unknown device {address.partition(':')[2]}, by email",
            detail=f"Email: {words}",
            active=active,
            routine=condition == "check_in",
        )
        if age and age > OLD:
            doubt = f"The email is dated {in_words(age)} ago. It was held up, or its sender's clock is wrong."
            signal = replace(signal, doubt=doubt)
        return replace(signal, origin=_origin(signal))

    def _age(self, letter: Letter, now: datetime) -> timedelta | None:
        if not letter.date:
            return None
        zones = [letter.date.tzinfo] if letter.date.tzinfo else [UTC, self.zone]
        return min((now.astimezone(UTC) - letter.date.replace(tzinfo=zone) for zone in zones), key=abs)


def _origin(signal: Signal) -> str:
    return f"by-email:{signal.address}"


def _keys(letter: Letter, signal: Signal, age: timedelta | None) -> tuple[Key, ...]:
    """Some devices give every message one Message-ID. So it holds for good only with a believable date."""
    if not letter.message_id:
        return ()
    about = (FEED, letter.message_id, signal.address, signal.condition, signal.active)
    dated = age is not None and abs(age) < _RETRIED_FOR
    whole = Key.of(*about, str(letter.date), letter.subject, letter.text, seconds=None if dated else 60)
    return whole, Key.of(*about, seconds=60)
