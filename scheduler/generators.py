"""Matching the runs seen in telemetry to the tests that are due."""

from datetime import datetime, timedelta

from msgspec.structs import replace
from sqlalchemy import Connection

from alarmd.center import Center
from alarmd.devices import Device
from alarmd.signals import Signal
from alarmd.store import runs
from alarmd.store.runs import Run
from scheduler import logs, records
from scheduler.plans import settings_of
from scheduler.records import Test, columns
from scheduler.results import follow_verdict
from scheduler.verdicts import stages_of

_LOOK_BACK = timedelta(days=14)
_LEAD_IN = timedelta(minutes=2)
_RANK = {"fail": 0, "not_enough_data": 1, "under_load": 2, "pass": 3}


def allowance(center: Center, rule: str, device: Device) -> timedelta:
    """How long a test by this rule may keep the engine running."""
    settings = settings_of(center.settings)
    minutes = sum(stage.minutes for stage in stages_of(rule, device, settings))
    return timedelta(minutes=minutes + settings.generator_overrun_minutes)


class Runs:
    def __init__(self, center: Center) -> None:
        self._center, self._settings = center, settings_of(center.settings)
        self._finished: set[str] = set()
        self._overrunning: set[str] = set()

    def sweep(self, now: datetime) -> None:
        with self._center.store.read() as connection:
            recent = runs.started_since(connection, now - _LOOK_BACK)
        self._finished &= {run.id for run in recent}
        for run in recent:
            device = self._center.bus.inventory.by_id.get(run.device)
            if run.id in self._finished or not device:
                continue
            with self._center.store.read() as connection:
                open_tests = columns.device == run.device, columns.status.in_(records.OPEN)
                tests = [
                    t
                    for t in records.find(connection, *open_tests, columns.ends_at > run.started_at)
                    if t.rule
                ]
                judged = [self._judged(connection, test, run, device) for test in tests if run.ended]
            for test in filter(None, judged):
                self._keep(test)
            self._mind_engine(run, device, tests)
            self._finished.update([run.id] if run.ended else [])

    def _was_announced(self, test: Test, run: Run, device: Device) -> bool:
        """Someone pressed Start shortly before the run, or during it."""
        early = run.started_at - allowance(self._center, test.rule, device)
        return test.started_at is not None and early <= test.started_at <= run.seen_at

    def _judged(self, connection: Connection, test: Test, run: Run, device: Device) -> Test | None:
        """The period's best run stands. An outage, or a run for another purpose, counts only if it passes."""
        if not test.opens_at <= run.started_at <= test.missed_after:
            return None
        samples = runs.samples(connection, device.id, run.started_at - _LEAD_IN, run.seen_at)
        log = logs.from_run(run, samples, test.rule, device, self._settings)
        incidental = run.outage or test.rule in ("load_bank", "long_run")
        if incidental and log.verdict != "pass" and not self._was_announced(test, run, device):
            return None
        if test.log and (_RANK[log.verdict], log.started_at) <= (
            _RANK[test.log.verdict],
            test.log.started_at,
        ):
            return None
        return replace(test, log=log)

    def _keep(self, judged: Test) -> None:
        with self._center.store.write() as connection:
            test = records.by_id(connection, judged.id)
            if test and test.is_open:
                records.save(connection, [test := test.with_log(judged.log)])
                follow_verdict(connection, self._center, test)

    def _mind_engine(self, run: Run, device: Device, tests: list[Test]) -> None:
        rules = ["monthly", *(test.rule for test in tests if self._was_announced(test, run, device))]
        limit = max(allowance(self._center, rule, device) for rule in rules)
        over = not (run.ended or run.outage) and run.length > limit
        raised = self._center.board.fault(f"device:{device.id}#{run.id}", "still_running")
        if (run.id not in self._overrunning) if over else raised:
            self._overrunning.add(run.id)
            minutes = limit / timedelta(minutes=1)
            detail = f"It is still running after the test window of {minutes:g} minutes, with no outage seen."
            self._center.bus.submit(
                Signal(
                    condition="still_running",
                    feed="alarmd",
                    address=f"device:{device.id}",
                    part=run.id,
                    detail=detail,
                    active=over,
                    standing=True,
                    routine=True,
                )
            )
