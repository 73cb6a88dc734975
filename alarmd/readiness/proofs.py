"""Picking out of a batch of signals those that show a device to be working."""

from alarmd.bus.ledger import Ledger, Taken, when
from alarmd.readiness.evidence import Level, News
from alarmd.readiness.trends import BATTERIES

_BY_FEED = {
    "sip-ping": "ping",
    "line-check": "line_check",
    "check-call": "check_call",
    "Power": "poll",
    "Power equipment": "poll",
    "Wired inputs": "input",
}


def _proof(taken: Taken, is_emergency: bool) -> str | None:
    signal = taken.signal
    if is_emergency:
        # A press that a test holds proves nothing until the tester has given the result.
        pressed = signal.active and taken.outcome in ("raised", "joined")
        return ("call" if signal.call else "press") if pressed else None
    if signal.condition == "check_in" and signal.active:
        return _BY_FEED.get(signal.feed, "check_in")
    # The end of a fault is no proof: a phone system reports "available" for a phone that it never tries.
    return None


def news_in(ledger: Ledger) -> News:
    news = News(normal=[f"{subject} {condition}" for subject, condition, _ in ledger.normal])
    for taken in ledger.taken:
        signal, device = taken.signal, taken.device
        # A repeat may be an old message that is sent again.
        if not (device and signal.proves_life) or taken.outcome == "repeat":
            continue
        if kind := _proof(taken, ledger.rulebook.condition(signal.condition).category == "emergency"):
            news.proofs.append((device.id, kind, when(signal)))
        for name in BATTERIES if signal.low_at else ():
            if (value := signal.readings.get(name)) is not None and name in signal.low_at:
                news.levels.setdefault(device.id, Level(name, value, signal.low_at[name], when(signal)))
    # A press that a test held, and that turned out real, opens its alarm with no signal in this batch.
    opened = {taken.alarm for taken in ledger.taken}
    for before, alarm, at in ledger.steps:
        if not before and alarm.is_call and alarm.device and alarm.id not in opened:
            news.proofs.append((alarm.device, "call" if alarm.calls else "press", at))
    return news
