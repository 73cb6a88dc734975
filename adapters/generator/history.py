"""Runs and samples: what is kept of them."""

import re
import threading
from collections import deque
from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta

import msgspec
from msgspec.structs import replace
from sqlalchemy import delete

from adapters.generator.judging import RUNNING, State
from adapters.generator.run_faults import RunFaults
from alarmd.helpers.clock import Clock
from alarmd.signals import new_id
from alarmd.store import Row, Store, tables, upsert
from alarmd.store.runs import SHUTDOWNS, Fault, Run, Sample

IDLE_EVERY = timedelta(minutes=5)
# After a week, one idle sample in each of these is left: about 0.4 MB a year for a device.
IDLE_KEPT_FOR, KEPT_EVERY = timedelta(days=7), timedelta(hours=6)
# A run keeps every poll while it starts, and every change of state.
RUN_DETAIL, RUN_EVERY = timedelta(minutes=2), timedelta(seconds=10)
# An engine that is still running after a longer gap than this may have stopped in between.
LONGEST_GAP = timedelta(hours=1)
_WAITING_LIMIT = 100_000
_DETAILS_KEPT = 5
_READING = re.compile(r"[\d.]+ ?(?:%|V|kW|Hz)")

_s = tables.samples.c


class Archive:
    """Writes a second's worth at a time. What a database outage holds up goes in afterwards."""

    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock
        self.faults = RunFaults()
        self._samples: deque[Row] = deque(maxlen=_WAITING_LIMIT)
        self._runs: dict[str, Run] = {}
        self._lock, self._writing = threading.Lock(), threading.Lock()

    def add(self, device: str, sample: Sample, run: Run | None, expires: bool) -> None:
        row = {
            "device": device,
            "at": sample.at,
            "run": run.id if run else None,
            "expires_at": sample.at + IDLE_KEPT_FOR if expires else None,
            "data": msgspec.json.encode(sample).decode(),
        }
        with self._lock:
            self._samples.append(row)
            self._runs.update({run.id: run} if run else {})

    def sweep(self) -> None:
        with self._writing:
            with self._lock:
                waiting, changed = list(self._samples), dict(self._runs)
            if not waiting:
                return
            with self._store.write() as connection:
                upsert(
                    connection,
                    tables.samples,
                    list({(row["device"], row["at"]): row for row in waiting}.values()),
                )
                upsert(connection, tables.runs, [_run_row(run) for run in changed.values()])
                connection.execute(delete(tables.samples).where(_s.expires_at < self._clock()))
            with self._lock:
                written = set(map(id, waiting))
                self._samples = deque(
                    (row for row in self._samples if id(row) not in written), _WAITING_LIMIT
                )
                self._runs = {key: run for key, run in self._runs.items() if run is not changed.get(key)}


def _run_row(run: Run) -> Row:
    return {
        "id": run.id,
        "device": run.device,
        "started_at": run.started_at,
        "record": msgspec.json.encode(run).decode(),
    }


class Logbook:
    """One device's runs and samples. It takes up where the stored ones leave off."""

    def __init__(
        self, device: str, archive: Archive, last: Sample | None, run: Run | None, fresh_for: timedelta
    ) -> None:
        self._device, self._archive, self._fresh_for = device, archive, fresh_for
        self._kept = self._last = last
        self._run = run if run and not run.ended else None
        # The run that has just ended, and when that was seen.
        self._ended: tuple[Run, Sample] | None = None
        self._utility_lost_at: datetime | None = None
        # The polls of the start that is under way.
        self._cranking: deque[Sample] = deque(maxlen=1000)
        values = last.values if last else {}
        self._meter, self._offset = (
            values.get("run_hours"),
            values.get("lifetime_hours", 0) - values.get("run_hours", 0),
        )
        self._meter_fell, self._fell_from = False, 0.0

    def lifetime_hours(self, meter: float) -> tuple[float | None, float | None]:
        """The hours in all; and, if a new controller has just been noticed, what the old one had reached."""
        before, fell = self._meter, self._meter is not None and meter < self._meter - 1
        # Once may be junk.
        if fell and not self._meter_fell:
            self._meter_fell = True
            return None, None
        self._meter, self._meter_fell = meter, False
        if fell and before:
            self._offset, self._fell_from = self._offset + before, before
        elif before is not None and before + 1 < self._fell_from <= meter:
            # It has jumped back to where it was, so the controller was only starting up.
            self._offset, self._fell_from = self._offset - self._fell_from, 0
        return round(meter + self._offset, 3), before if fell else None

    def add(self, at: datetime, values: Mapping[str, float], state: State, outage: bool) -> None:
        sample = Sample(at, dict(values), state.engine, state.loaded, state.utility)
        if self._run and state.engine and at - self._run.seen_at > LONGEST_GAP and self._last:
            self._archive.add(self._device, self._last, replace(self._run, ended=True), expires=False)
            self._run = None
        self._add_late_shutdown(at)
        run = self._follow(sample, outage or self._is_outage(sample))
        kept, last, self._last = self._kept, self._last, sample
        changed = not kept or (kept.engine, kept.loaded, kept.utility) != (
            sample.engine,
            sample.loaded,
            sample.utility,
        )
        every = IDLE_EVERY if not run else timedelta() if run.length < RUN_DETAIL else RUN_EVERY
        if changed and run and last and last is not kept:
            # The poll before a change bounds when it happened, which is what times a test.
            self._archive.add(self._device, last, run, expires=False)
        if changed or (kept and abs(at - kept.at) >= every) or (run and run.ended):
            new_slot = not kept or _slot(kept.at) != _slot(at)
            self._archive.add(self._device, sample, run, expires=not (run or new_slot))
            self._kept = sample

    def _is_outage(self, sample: Sample) -> bool:
        """Besides an outage that this device has confirmed: a brief one that started the engine, or a
        neighbour's, if this device cannot see the utility.
        """
        if sample.utility is False:
            self._utility_lost_at = sample.at
        since = sample.at - self._fresh_for
        if not self._run and self._utility_lost_at and self._utility_lost_at >= since:
            return True
        return sample.utility is None and self._archive.faults.outage_in_building(self._device, since)

    def _faults(self, run: Run, at: datetime, stopped: bool) -> Iterable[Fault]:
        return self._archive.faults.of(self._device, at - self._fresh_for, run.started_at, stopped)

    def _add_late_shutdown(self, at: datetime) -> None:
        """The engine can be seen to stop before its controller, or another source, says why."""
        if not self._ended or self._run:
            return
        (run, sample), self._ended = self._ended, None
        if at - sample.at > self._fresh_for:
            return
        amended = _with_faults(run, (f for f in self._faults(run, at, False) if f.condition in SHUTDOWNS))
        self._ended = amended, sample
        if amended != run:
            self._archive.add(self._device, sample, amended, expires=False)

    def _begin(self, at: datetime) -> Run:
        # A start that was not watched to its end cannot be timed.
        seen = (
            list(self._cranking) if self._cranking and at - self._cranking[-1].at <= self._fresh_for else []
        )
        self._cranking.clear()
        return Run(
            id=new_id(),
            device=self._device,
            started_at=at,
            seen_at=at,
            crank_v=min((s.values["battery_v"] for s in seen if "battery_v" in s.values), default=None),
            crank_seconds=(at - seen[0].at).total_seconds() if seen else None,
        )

    def _follow(self, sample: Sample, outage: bool) -> Run | None:
        run, last = self._run, self._last
        if sample.engine is None:
            return run
        if sample.engine not in RUNNING:
            if sample.engine == "starting":
                self._cranking.append(sample)
            else:
                self._cranking.clear()
            self._run = None
            if run:
                run = _with_faults(replace(run, ended=True), self._faults(run, sample.at, stopped=True))
                self._ended = run, sample
            return run
        run = run or self._begin(sample.at)
        step = max(timedelta(), sample.at - run.seen_at)
        watched = step <= self._fresh_for
        loaded = watched and sample.loaded and last is not None and last.loaded
        loads = [
            kw
            for kw in (run.highest_kw, sample.values.get("kw") if sample.loaded else None)
            if kw is not None
        ]
        self._run = replace(
            _with_faults(run, self._faults(run, sample.at, stopped=False)),
            seen_at=sample.at,
            outage=run.outage or outage,
            loaded_seconds=run.loaded_seconds + (step.total_seconds() if loaded else 0),
            unseen_seconds=run.unseen_seconds + (0 if watched else step.total_seconds()),
            highest_kw=max(loads, default=None),
        )
        return self._run


def _with_faults(run: Run, found: Iterable[Fault]) -> Run:
    """A detail can hold a reading that keeps changing, so only its wording makes it a new one."""
    faults = list(run.faults)
    for fault in found:
        known = [_wording(f.detail) for f in faults if f.condition == fault.condition]
        if _wording(fault.detail) not in known and len(known) < _DETAILS_KEPT:
            faults.append(fault)
    return replace(run, faults=tuple(faults))


def _wording(detail: str) -> str:
    return _READING.sub("", detail)


def _slot(at: datetime) -> float:
    return at.timestamp() // KEPT_EVERY.total_seconds()
