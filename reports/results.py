"""How a device's tests came out in a month."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from scheduler.periods import Period
from scheduler.records import Test

FAILED, NOT_TESTED, SKIPPED, RETESTED, DUE, PASSED, NO_PLAN = WORST_FIRST = (
    "Failed",
    "Not tested",
    "Skipped",
    "Passed on retest",
    "Still to test",
    "Passed",
    "No test planned",
)


class Outcome(NamedTuple):
    result: str
    # The attempt that decided it, or the one still to be done.
    test: Test | None = None
    # The first attempt that failed, if one did.
    failure: Test | None = None

    @property
    def rank(self) -> int:
        return WORST_FIRST.index(self.result)

    @property
    def done(self) -> Test | None:
        return self.test if self.result in (FAILED, SKIPPED, RETESTED, PASSED) else None

    @property
    def passed(self) -> bool:
        return self.result in (PASSED, RETESTED)


def outcomes(tests: Iterable[Test], month: Period, now: datetime) -> list[Outcome]:
    """One for each plan and period that the month is part of, as things stood at its end; worst first."""
    end, attempts = min(now, month.ends_at), defaultdict(list)
    for test in tests:
        if test.starts_at < month.ends_at and test.ends_at > month.starts_at:
            attempts[test.plan, test.starts_at].append(test)
    found = [_outcome(sorted(tries, key=lambda test: test.attempt), end) for tries in attempts.values()]
    # Among equals, the period that began last: this month's test, and not a yearly one from months ago.
    found.sort(key=lambda outcome: (outcome.rank, month.ends_at - (outcome.test or month).starts_at))
    return found or [Outcome(NO_PLAN)]


def _outcome(attempts: list[Test], end: datetime) -> Outcome:
    done = [test for test in attempts if not test.is_open and test.done_at and test.done_at <= end]
    failure = next((test for test in done if test.status == "failed"), None)
    if passed := next((test for test in done if test.status == "passed"), None):
        return Outcome(RETESTED if failure else PASSED, passed, failure)
    if failure:
        return Outcome(FAILED, [test for test in done if test.status == "failed"][-1], failure)
    if done and done[-1] is attempts[-1]:
        return Outcome(SKIPPED, done[-1])
    return Outcome(DUE if attempts[-1].ends_at > end else NOT_TESTED, attempts[-1])


def standing(tests: Iterable[Test], month: Period, now: datetime) -> Outcome:
    """The device's worst. A test that is not due for months does not hide this month's pass."""
    ours = [test for test in tests if test.starts_at < month.ends_at and test.ends_at > month.starts_at]
    # Nearly always so, and a year of a large site asks tens of thousands of times.
    if len(ours) == 1:
        return _outcome(ours, min(now, month.ends_at))
    found = outcomes(ours, month, now)
    later = [o for o in found if o.result == DUE and o.test and o.test.ends_at > month.ends_at]
    return next((outcome for outcome in found if outcome not in later), found[0])
