"""A generator's log: filled in from its samples, or typed. Nothing here does I/O."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from statistics import median
from typing import Annotated

from msgspec.structs import replace
from pydantic import Field

from alarmd.devices import Device
from alarmd.rules.orders import Body
from alarmd.store.runs import LOADED_KW, Run, Sample
from scheduler import findings
from scheduler.plans import TestSettings
from scheduler.records import Log
from scheduler.verdicts import Span, judge, stretches, whole_tenths

LEAD_IN = timedelta(minutes=2)
# How long a poll is taken to last, in seconds.
_INSTANT = 1e-3

LABELS = {
    "loaded_minutes": "Unbroken minutes on load",
    "lowest_kw": "Lowest load, kW",
    "average_kw": "Average load, kW",
    "lowest_pct": "Lowest load, % of nameplate",
    "average_pct": "Average load, % of nameplate",
    "second_minutes": "Second stage, minutes",
    "second_kw": "Second stage's lowest load, kW",
    "transfer_seconds": "Seconds to transfer",
    "transfer_least": "Seconds to transfer, at least",
    "transfer_most": "Seconds to transfer, at most",
    "hours_start": "Hour meter at start",
    "hours_end": "Hour meter at end",
    "output_v": "Volts",
    "amps": "Amps",
    "hz": "Hertz",
    "oil_psi": "Oil pressure, psi",
    "coolant_f": "Coolant, °F",
    "battery_v": "Battery volts",
    "fuel_pct": "Fuel, %",
}


def _is_loaded(sample: Sample) -> bool:
    """A controller may know only that it told the switch to transfer, so a meter overrules it."""
    if sample.engine in ("cooling", "stopped", "starting"):
        return False
    flows = [sample.values[name] for name in ("kw", "kva", "amps") if name in sample.values]
    return sample.loaded is not False and (flows[0] > LOADED_KW if flows else bool(sample.loaded))


def _spans(samples: Sequence[Sample], gap: float) -> Iterator[Span]:
    for a, b in pairwise(samples):
        start, end = ((each.at - samples[0].at).total_seconds() for each in (a, b))
        loads = [each.values["kw"] for each in (a, b) if "kw" in each.values]
        kw, seen = min(loads) if len(loads) == 2 else None, end - start <= gap and bool(a.engine and b.engine)
        yield Span(start, end, _is_loaded(a) and _is_loaded(b), kw, seen)


def _spans_at_best(run: Run, samples: Sequence[Sample], gap: float) -> Iterator[Span]:
    """Between two polls, the better of them may have held all the way."""
    known = [sample for sample in samples if sample.engine]
    before = [sample for sample in known if sample.at < run.started_at][-1:]
    during = [sample for sample in samples if run.started_at <= sample.at <= run.seen_at]
    after = [sample for sample in known if sample.at > run.seen_at][:1]

    def seconds(sample: Sample) -> float:
        return (sample.at - run.started_at).total_seconds()

    if during and not before and (_is_loaded(during[0]) or during[0].engine == "cooling"):
        yield Span(-math.inf, seconds(during[0]), seen=False)
    for a, b in pairwise([*before, *during, *after]):
        start, end = seconds(a), seconds(b)
        if a.engine and end > start + _INSTANT:
            # The poll itself is certain, so one that shows no load still breaks the run in two.
            yield Span(start, start + _INSTANT, _is_loaded(a), a.values.get("kw"))
            start += _INSTANT
        loads = [each.values.get("kw", math.inf) for each in (a, b) if _is_loaded(each)]
        kw = max(loads) if loads and math.inf not in loads else None
        yield Span(start, end, bool(loads), kw, end - start <= gap and bool(a.engine and b.engine))
    if during and not after and _is_loaded(during[-1]):
        yield Span(seconds(during[-1]), math.inf, seen=False)


def with_faults(log: Log, seen: Sequence[Run]) -> Log:
    """How the runs that were `seen` at this log's time went. Typing a log in does not undo that."""
    faults = [fault for run in seen for fault in run.faults]
    if shutdown := findings.shutdown_in(faults):
        log = replace(log, verdict="fail", reason=f"It shut down. {shutdown}")
    found = (*findings.of_faults(faults), *log.findings)
    return replace(log, outage=any(run.outage for run in seen), findings=found)


def from_run(run: Run, samples: Sequence[Sample], rule: str, device: Device, settings: TestSettings) -> Log:
    """`samples` reach a little beyond the run, to show what set it off and when it stopped."""
    during = [sample for sample in samples if run.started_at <= sample.at <= run.seen_at]
    spans = list(_spans(during, settings.generator_gap_seconds))
    at_best = list(_spans_at_best(run, samples, settings.generator_gap_seconds))
    verdict, reason = judge(spans, rule, device, settings, at_best)
    held = stretches(spans, lambda span: span.seen and span.loaded)
    start, end = max(held, key=lambda stretch: stretch[1] - stretch[0], default=(0, 0))
    lead_in = [sample for sample in samples if run.started_at - LEAD_IN <= sample.at <= run.seen_at]
    figures = {"loaded_minutes": whole_tenths(end - start), **_transfer(lead_in)}
    if loads := [(s.kw, s.end - s.start) for s in spans if start <= s.start < end and s.kw is not None]:
        figures["lowest_kw"] = min(kw for kw, _ in loads)
        figures["average_kw"] = sum(kw * seconds for kw, seconds in loads) / sum(s for _, s in loads)

    def readings(name: str, among: Sequence[Sample] = during) -> list[float]:
        return [sample.values[name] for sample in among if name in sample.values]

    working = [sample for sample in during if _is_loaded(sample)] or during
    for name in ("output_v", "amps", "hz", "battery_v"):
        figures |= {name: median(found)} if (found := readings(name, working)) else {}
    figures |= {"oil_psi": median(found) / 6.894757} if (found := readings("oil_kpa", working)) else {}
    figures |= {"coolant_f": max(found) * 1.8 + 32} if (found := readings("coolant_c")) else {}
    figures |= {"fuel_pct": found[-1]} if (found := readings("fuel_pct")) else {}
    figures |= {"hours_start": found[0], "hours_end": found[-1]} if (found := readings("run_hours")) else {}
    # With no load, an engine may be slowed on purpose: to cool down, or for a quiet exercise.
    at_speed = [sample for sample in working if _is_loaded(sample) or sample.engine == "running"]
    log = Log(
        run=run.id,
        started_at=run.started_at,
        ended_at=run.seen_at,
        verdict=verdict,
        reason=reason,
        figures=_finished(figures, device),
        findings=(*findings.of_output(at_speed, samples, settings), *findings.of_transfer(figures, settings)),
    )
    return with_faults(log, [run])


def _transfer(samples: Sequence[Sample]) -> dict[str, float]:
    """From losing the utility, or else from cranking, to carrying load. Polls can only bound it."""
    loaded = next((n for n, sample in enumerate(samples) if _is_loaded(sample)), 0)
    resting = [n for n, s in enumerate(samples[:loaded]) if s.engine == "stopped" and s.utility is not False]
    if not resting:
        return {}
    least = samples[loaded - 1].at - samples[resting[-1] + 1].at
    most = samples[loaded].at - samples[resting[-1]].at
    return {"transfer_least": max(0, least.total_seconds()), "transfer_most": most.total_seconds()}


def _finished(figures: dict[str, float], device: Device) -> dict[str, float]:
    for which in ("lowest", "average"):
        if device.rated_kw and f"{which}_kw" in figures:
            figures[f"{which}_pct"] = 100 * figures[f"{which}_kw"] / device.rated_kw
    return {name: round(figures[name], 1) for name in LABELS if name in figures}


def _up_to(most: float) -> object:
    return Field(ge=0, le=most, allow_inf_nan=False)


class TypedLog(Body):
    """For the weekly run, which needs no load, `loaded_minutes` is the time that it ran."""

    started_at: datetime
    transferred: bool = False
    loaded_minutes: Annotated[float, _up_to(10_000)]
    lowest_kw: Annotated[float | None, _up_to(10_000)] = None
    average_kw: Annotated[float | None, _up_to(10_000)] = None
    second_minutes: Annotated[float | None, _up_to(10_000)] = None
    second_kw: Annotated[float | None, _up_to(10_000)] = None
    transfer_seconds: Annotated[float | None, _up_to(3600)] = None
    hours_start: Annotated[float | None, _up_to(300_000)] = None
    hours_end: Annotated[float | None, _up_to(300_000)] = None
    output_v: Annotated[float | None, _up_to(15_000)] = None
    amps: Annotated[float | None, _up_to(20_000)] = None
    hz: Annotated[float | None, _up_to(80)] = None
    oil_psi: Annotated[float | None, _up_to(200)] = None
    coolant_f: Annotated[float | None, _up_to(300)] = None
    battery_v: Annotated[float | None, _up_to(40)] = None
    fuel_pct: Annotated[float | None, _up_to(100)] = None

    def mistakes(self, device: Device) -> Iterator[tuple[str, str]]:
        for name in ("lowest_kw", "average_kw", "second_kw"):
            if device.rated_kw and (getattr(self, name) or 0) > 1.25 * device.rated_kw:
                yield name, f"This generator is rated at {device.rated_kw:g} kW."
        for name in ("average_kw", "amps", "output_v", "hz") if self.transferred else ():
            if getattr(self, name) == 0:
                yield name, "This cannot be 0 if the load transferred."
        if self.average_kw and self.average_kw < (self.lowest_kw or 0):
            yield "average_kw", "The average cannot be below the lowest load."
        if self.hours_end is not None and self.hours_end < (self.hours_start or 0):
            yield "hours_end", "An hour meter does not run backwards."

    def contradictions(self, settings: TestSettings) -> list[tuple[str, str]]:
        """Unlike a mistake, each of these may be what the meters really showed."""
        return list(findings.of_typed(self.model_dump(include=set(LABELS), exclude_none=True), settings))


def from_form(form: TypedLog, started_at: datetime, rule: str, device: Device, settings: TestSettings) -> Log:
    first, second = form.loaded_minutes * 60, (form.second_minutes or 0) * 60
    loaded = form.transferred and (form.lowest_kw is None or form.lowest_kw > LOADED_KW)
    spans = [Span(0, first, loaded, form.lowest_kw), Span(first, first + second, loaded, form.second_kw)]
    verdict, reason = judge(spans[: 2 if second else 1], rule, device, settings)
    figures = form.model_dump(include=set(LABELS), exclude_none=True)
    return Log(
        started_at=started_at,
        ended_at=started_at + timedelta(seconds=first + second),
        verdict=verdict,
        reason=reason,
        figures=_finished(figures, device),
        findings=(
            *(text for _, text in form.contradictions(settings)),
            *findings.of_transfer(figures, settings),
        ),
    )
