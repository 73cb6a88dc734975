"""Whether a device would work, and why, from its faults, evidence and test results. It does no I/O."""

from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

from msgspec import Struct

from alarmd.devices import Device
from alarmd.helpers.durations import read_duration
from alarmd.helpers.text import spaced
from alarmd.readiness.evidence import Evidence
from alarmd.readiness.trends import Forecast, on_day

State = Literal["ready", "unproven", "at_risk", "down"]
STATES: tuple[State, ...] = ("ready", "unproven", "at_risk", "down")

# Nothing from the device, or from a panel's zones, can reach the desk.
UNHEARD = frozenset({"missing", "unreachable", "link_lost"})
# Any other trouble, including one that is not known here, puts its device at risk.
DOWN = UNHEARD | {
    *("out_of_service", "test_failed", "line_check_failed", "equipment_fault"),
    *("phone_fault", "power_lost", "sound_test_failed", "stuck_button"),
    *("zone_trouble", "bypassed", "button_stuck", "input_stuck"),
    *("not_in_auto", "failed_to_start", "shutdown", "emergency_stop", "no_power", "ups_off"),
}
# The device is doing its job, by reporting something else.
NOT_ITS_FAULT = frozenset({"utility_lost", "on_load", "building_alarm", "fire_service"})


class Proof(NamedTuple):
    lasts: timedelta
    event: str
    # What it leaves unproven. Empty if the event used the device as a person would.
    caveat: str = ""


_HOUR, _DAY, _MONTH = timedelta(hours=1), timedelta(days=1), timedelta(days=35)
PROOFS = {
    "press": Proof(_MONTH, "A real alarm from it reached the desk"),
    "call": Proof(_MONTH, "A call from it reached the desk"),
    "check_in": Proof(2 * _DAY, "It checked in", "That shows it can reach alarmd, not that it works in use."),
    "poll": Proof(_HOUR, "It answered a poll", "That shows it reports no fault, not that it takes the load."),
    "input": Proof(_HOUR, "Its input module answered", "That shows the module works, not the contact."),
    "ping": Proof(_HOUR, "It answered a ping", "That shows it is on the network, not that its button works."),
    "line_check": Proof(
        2 * _DAY + 2 * _HOUR,
        "It answered a line check",
        "That shows its line works, not its button, speaker or microphone.",
    ),
    "check_call": Proof(
        4 * _DAY, "It placed its check call", "That shows it can dial, not that its button works."
    ),
}


class Result(Struct, frozen=True, gc=False):
    """The part of a stored test that bears on readiness."""

    device: str | None
    plan: str
    name: str
    status: str
    done_at: datetime | None = None
    evidence: str | None = None


class Fault(NamedTuple):
    condition: str
    title: str
    since: datetime
    detail: str = ""
    subject: str = "device:"


def stops_it(condition: str, subject: str) -> bool:
    """The trouble of an unlisted zone is filed under its panel, and does not put that panel down."""
    return condition in DOWN and subject.startswith("device:")


class Readiness(Struct, frozen=True, gc=False):
    state: State
    reason: str
    proven_at: datetime | None = None
    # The conditions behind it and their titles, worst first.
    conditions: tuple[str, ...] = ()
    faults: tuple[str, ...] = ()
    forecasts: tuple[Forecast, ...] = ()


_NEVER = Readiness("unproven", "Nothing shows that it works: no passed test, real alarm or check-in.")


def assess(
    device: Device,
    faults: Sequence[Fault],
    evidence: Evidence,
    results: Mapping[str, Result],
    now: datetime,
    zone: ZoneInfo,
) -> tuple[Readiness, datetime | None]:
    """Also gives the time at which that may change with no news. `results` has each plan's latest."""
    proofs = _proofs(device, evidence, results)
    if not (proofs or faults or results or evidence.forecasts or evidence.battery):
        return _NEVER, None
    failed_at = max((r.done_at for r in results.values() if r.done_at and r.status == "failed"), default=None)
    since = [(at, proof) for at, proof in proofs if not failed_at or at > failed_at]
    # A ping or a check-in goes on through a dead button, so only its use can answer a failed test.
    if untried := failed_at if all(proof.caveat for _, proof in since) else None:
        since = []
    good = [(at, proof) for at, proof in since if abs(now - at) < proof.lasts]
    forecasts = [each for each in evidence.forecasts if not each.expires_at or each.expires_at > now]
    changes = [at + proof.lasts for at, proof in good] + [f.expires_at for f in forecasts if f.expires_at]
    if battery := evidence.battery and evidence.battery.forecast(now, zone):
        forecasts.append(battery)
        changes.append(now + _HOUR)
    faults = sorted(
        (f for f in faults if f.condition not in NOT_ITS_FAULT and not passed_since(f, results)),
        key=lambda f: (not stops_it(f.condition, f.subject), f.condition != "out_of_service", f.since),
    )
    warnings = [_sentences(f.title, f.detail) for f in faults] + [f.text for f in forecasts if f.at_risk]
    state: State
    if warnings:
        state = "down" if faults and stops_it(faults[0].condition, faults[0].subject) else "at_risk"
        reason = " ".join(list(dict.fromkeys(warnings))[:3])
    elif good:
        state, reason = "ready", _why_ready(good, zone)
    elif untried:
        state, reason = (
            "unproven",
            f"It failed its test on {on_day(untried, zone)}, and is not yet retested.",
        )
    elif proofs:
        at, proof = proofs[-1]
        state, reason = "unproven", f"{proof.event} on {on_day(at, zone)}. That is too long ago to rely on."
    else:
        state, reason = "unproven", _NEVER.reason
    conditions, titles = tuple(f.condition for f in faults), tuple(dict.fromkeys(f.title for f in faults))
    proven_at = (good or proofs)[-1][0] if proofs else None
    return Readiness(state, reason, proven_at, conditions, titles, tuple(forecasts)), min(
        changes, default=None
    )


def _sentences(*texts: str) -> str:
    return " ".join(text if text[-1] in ".?!" else f"{text}." for text in texts if text)


def _proofs(
    device: Device, evidence: Evidence, results: Mapping[str, Result]
) -> list[tuple[datetime, Proof]]:
    """Oldest first."""
    found = []
    for kind, at in evidence.proofs.items():
        if proof := PROOFS.get(kind):
            if device.check_in and kind in ("check_in", "check_call"):
                # A little over, so that a late device goes straight to missing.
                proof = proof._replace(lasts=read_duration(device.check_in) + timedelta(minutes=1))
            found.append((at, proof))
    for result in results.values():
        if result.status == "passed" and result.done_at:
            word = " on the tester's word alone," * (result.evidence == "attested")
            found.append((result.done_at, Proof(_MONTH, f"It passed its test ({result.name}){word}")))
    return sorted(found, key=lambda pair: pair[0])


def _why_ready(good: list[tuple[datetime, Proof]], zone: ZoneInfo) -> str:
    in_use = [f"{proof.event} on {on_day(at, zone)}." for at, proof in good if not proof.caveat]
    latest = good[-1][1]
    return spaced(latest.caveat and f"{latest.event}. {latest.caveat}", *in_use[-1:])


def passed_since(fault: Fault, results: Mapping[str, Result]) -> bool:
    """A failure's alarm and repair can outlast next month's pass."""
    result = results.get(fault.subject.rpartition("#")[2]) if fault.condition == "test_failed" else None
    return bool(result and result.status == "passed" and result.done_at and result.done_at > fault.since)


def walk_rank(readiness: Readiness) -> int:
    """Its place in the walk, lowest first. One that is out of service cannot be tested, so it comes last."""
    if "out_of_service" in readiness.conditions:
        return 3
    return {"down": 0, "at_risk": 0, "unproven": 1, "ready": 2}[readiness.state]
