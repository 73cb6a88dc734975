"""Matching the runs seen in telemetry to the tests that are due."""

from datetime import date, datetime, time, timedelta

from msgspec.structs import replace

from alarmd.center import Center
from alarmd.devices import Device
from alarmd.signals import Signal
from alarmd.store import runs
from alarmd.store.runs import Run
from scheduler import logs, records
from scheduler.findings import shutdown_in
from scheduler.plans import settings_of
from scheduler.records import Log, Test, columns
from scheduler.results import follow_verdict
from scheduler.verdicts import stages_of

_LOOK_BACK = timedelta(days=14)
# A run gains its shutdown within seconds of ending, but storing that can be held up.
_SETTLED_AFTER = timedelta(days=1)
_RANK = {"fail": 0, "not_enough_data": 1, "under_load": 2, "pass": 3}


def allowance(center: Center, rule: str, device: Device) -> timedelta:
    """How long a test by this rule may keep the engine running."""
    settings = settings_of(center.settings)
    minutes = sum(stage.minutes for stage in stages_of(rule, device, settings))
    return timedelta(minutes=minutes + settings.generator_overrun_minutes)


def _with_run(test: Test, log: Log, shutdown: str, counts: bool) -> Test:
    """The period's best run stands, and says so if the generator has shut down since."""
    kept = [each for each in (*test.earlier_logs, test.log) if each]
    known = next((each for each in kept if each.run == log.run), None)
    if known:
        # A shutdown can be reported just after its run was judged.
        better = counts and _RANK[log.verdict] > _RANK[known.verdict]
        if better or (shutdown and log.reason != known.reason):
            kept[kept.index(known)] = log
    elif counts and (shutdown or not test.log or _merit(log) > _merit(test.log)):
        kept.append(log)
    if not kept:
        return test
    best = max(kept, key=_merit)
    earlier = tuple(sorted((each for each in kept if each is not best), key=lambda each: each.started_at))
    since = f"It shut down in a later run. {shutdown}"
    if shutdown and best.started_at < log.started_at and since not in best.findings:
        best = replace(best, findings=(*best.findings, since))
    return replace(test, log=best, earlier_logs=earlier)


def _merit(log: Log) -> tuple[int, datetime]:
    return _RANK[log.verdict], log.started_at


class Runs:
    def __init__(self, center: Center) -> None:
        self._center, self._settings = center, settings_of(center.settings)
        # Each ended run, as it was when it was judged.
        self._judged: dict[str, Run] = {}
        self._overrunning: set[str] = set()
        self._counted: tuple[date, int] | None = None
        self._unsettled: set[str] = set()

    def _changing(self, now: datetime) -> list[Run]:
        """Every recent run when there is a new one, or a new day. Otherwise, only those that may change."""
        since = datetime.combine(now.date(), time(), now.tzinfo) - _LOOK_BACK
        with self._center.store.read() as connection:
            counted = now.date(), runs.count_since(connection, since)
            if counted == self._counted:
                return runs.by_ids(connection, self._unsettled) if self._unsettled else []
            recent = runs.started_since(connection, since)
        self._counted, self._unsettled = counted, {run.id for run in recent}
        self._judged = {id: run for id, run in self._judged.items() if id in self._unsettled}
        return recent

    def sweep(self, now: datetime) -> None:
        for run in self._changing(now):
            if not (device := self._center.bus.inventory.by_id.get(run.device)):
                continue
            if self._judged.get(run.id) != run:
                self._follow(run, device)
            if run.ended:
                self._judged[run.id] = run
                if now - run.seen_at > _SETTLED_AFTER:
                    self._unsettled.discard(run.id)

    def _follow(self, run: Run, device: Device) -> None:
        with self._center.store.read() as connection:
            open_tests = columns.device == run.device, columns.status.in_(records.OPEN)
            found = records.find(connection, *open_tests, columns.ends_at > run.started_at)
            tests = [test for test in found if test.rule]
            samples = runs.samples_around(connection, run, logs.LEAD_IN) if run.ended and tests else []
        for test in tests:
            if run.ended and test.opens_at <= run.started_at <= test.missed_after:
                self._keep(
                    test.id, run, logs.from_run(run, samples, test.rule, device, self._settings), device
                )
        self._mind_engine(run, device, tests)

    def _was_announced(self, test: Test, run: Run, device: Device) -> bool:
        """Someone pressed Start shortly before the run, or during it."""
        early = run.started_at - allowance(self._center, test.rule, device)
        return test.started_at is not None and early <= test.started_at <= run.seen_at

    def _keep(self, id: str, run: Run, log: Log, device: Device) -> None:
        """An outage, or a run for another purpose, counts only if it passes."""
        with self._center.store.write() as connection:
            test = records.by_id(connection, id)
            if not (test and test.is_open):
                return
            incidental = run.outage or test.rule in ("load_bank", "long_run")
            counts = not incidental or log.verdict == "pass" or self._was_announced(test, run, device)
            if (judged := _with_run(test, log, shutdown_in(run.faults), counts)) != test:
                records.save(connection, [judged])
                follow_verdict(connection, self._center, judged)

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
