"""Judging a generator's run, modelled on NFPA 110. Nothing here does I/O."""

import math
from collections.abc import Callable, Iterable, Sequence
from datetime import date
from itertools import pairwise
from typing import NamedTuple

from alarmd.devices import Device
from alarmd.store.runs import burns_gas
from scheduler.plans import TestSettings
from scheduler.records import Verdict


class Span(NamedTuple):
    """A stretch of a run, in seconds from its start."""

    start: float
    end: float
    loaded: bool = False
    # The lowest in it.
    kw: float | None = None
    # False for a gap in the samples.
    seen: bool = True


class Stage(NamedTuple):
    percent: float
    minutes: float


def stages_of(rule: str, device: Device, settings: TestSettings) -> list[Stage]:
    if rule == "load_bank":
        return [Stage(*stage) for stage in settings.generator_load_bank]
    minutes = {"run": settings.generator_run_minutes, "long_run": settings.generator_long_minutes}
    percent = 0 if burns_gas(device.fuel) or rule == "run" else settings.generator_load_pct
    return [Stage(percent, minutes.get(rule, settings.generator_loaded_minutes))]


def in_words(rule: str, stages: list[Stage]) -> str:
    if rule == "run":
        return f"{stages[0].minutes:g} minutes of running"
    parts = (
        f"{m:g} unbroken minutes {f'at {p:g}% of nameplate kW or more' if p else 'on load'}"
        for p, m in stages
    )
    return ", then ".join(parts)


def stretches(spans: Iterable[Span], counts: Callable[[Span], bool]) -> list[tuple[float, float]]:
    found: list[tuple[float, float]] = []
    for span in filter(counts, spans):
        start = found.pop()[0] if found and found[-1][1] == span.start else span.start
        found.append((start, span.end))
    return found


def _meets(spans: Sequence[Span], stages: list[Stage], counts: Callable[[Span, float], bool]) -> bool:
    """Whether the stages fit one after another. Each narrows the times at which it could have ended."""
    ends = [(-math.inf, math.inf)]
    for percent, minutes in stages:
        held = stretches(spans, lambda span: counts(span, percent))  # noqa: B023
        ends = [
            (max(start, earliest) + minutes * 60, end)
            for start, end in held
            for earliest, latest in ends
            if start <= latest and max(start, earliest) + minutes * 60 <= end + 1e-6
        ]
    return bool(ends)


def whole_tenths(seconds: float) -> float:
    """In minutes, rounded down, so that a run that fell short never reads as long enough."""
    return math.floor(seconds / 6 + 1e-6) / 10


def judge(
    spans: Sequence[Span], rule: str, device: Device, settings: TestSettings, at_best: Sequence[Span] = ()
) -> tuple[Verdict, str]:
    """`spans` is what the polls show for certain, and `at_best` the most that they allow."""
    stages, rated = stages_of(rule, device, settings), device.rated_kw
    needed = in_words(rule, stages)

    def proven(span: Span, percent: float) -> bool:
        enough = not percent or (
            span.kw is not None and bool(rated) and span.kw * 100 >= percent * (rated or 0)
        )
        return span.seen and (rule == "run" or (span.loaded and enough))

    def possible(span: Span, percent: float) -> bool:
        return proven(span, percent) or not span.seen or (span.loaded and (span.kw is None or not rated))

    if _meets(spans, stages, proven):
        return "pass", f"It completed {needed}."
    if _meets(spans, stages, possible):
        if not _meets(spans, stages, lambda span, percent: span.seen and possible(span, percent)):
            return "not_enough_data", f"There is a gap in the samples, so {needed} cannot be shown."
        missing = (
            "Its load in kW is not known (kVA is not kW)"
            if rated
            else "Its rated_kw is not in the device list"
        )
        return "not_enough_data", f"{missing}, so {needed} cannot be shown."
    loaded = [span for span in spans if proven(span, 0)]
    longest = max((end - start for start, end in stretches(loaded, lambda _: True)), default=0)
    unloaded = [Stage(0, sum(stage.minutes for stage in stages))]
    long_enough = _meets(spans, unloaded, proven)
    # A monthly run that is too light does not fail, so for it only the length is in question.
    doubtful = unloaded if rule == "monthly" and not long_enough else stages
    if _meets(at_best, doubtful, lambda span, percent: span.seen and possible(span, percent)):
        return (
            "not_enough_data",
            f"The polls are too far apart to show whether it completed {needed}. Run it a minute over.",
        )
    if _meets(at_best, doubtful, possible):
        return "not_enough_data", f"There is a gap in the samples, so {needed} cannot be shown."
    if not loaded and rule != "run":
        return "fail", "There is no evidence that load transferred."
    if not long_enough:
        return "fail", f"It managed {whole_tenths(longest):g} minutes, and needs {needed}."
    if rule == "monthly":
        return (
            "under_load",
            f"It carried load for long enough, but not for {needed}. A load bank test is due.",
        )
    return "fail", f"The load was too low for {needed}."


def spacing(days: Sequence[date], least: float, most: float) -> list[tuple[int, str | None]]:
    """The days between each test and the next, and what is wrong with that."""
    gaps = [(after - before).days for before, after in pairwise(days)]
    return [(gap, "too soon" if gap < least else "too late" if gap > most else None) for gap in gaps]
