"""Last month's reports for the demo, made once it is serving; and a made-up month for the benchmark."""

import threading
from contextlib import suppress

from alarmd.center import Center
from alarmd.demo import past_calls, past_faults
from alarmd.demo.past import Past
from alarmd.helpers.errors import Mistake
from reports import issuing
from reports.months import up_to
from scheduler.periods import Period, period_of


def last_month(center: Center) -> Period:
    return up_to(period_of("monthly", center.clock(), center.settings.zone), 2, center.settings.zone)[0]


def add_history(center: Center) -> None:
    play_last_month(center)
    issue_once_running(center)


def issue_once_running(center: Center) -> None:
    started = threading.Event()

    def issue() -> None:
        # A demo that is stopped at once takes its folder from under this.
        with suppress(Mistake):
            issuing.issue_aside(center, last_month(center))

    def once_running() -> None:
        if not started.is_set():
            started.set()
            # They take seconds of a core, which the visitor's first pages need more.
            later = threading.Timer(30, issue)
            later.daemon = True
            later.start()

    center.sweeps.append(once_running)


def play_last_month(center: Center) -> None:
    """Calls and faults for a site of any size, which must not be running."""
    past = Past(center)
    past_faults.add_month(past, 1, max(3, len(past.devices) // 25))
    past_calls.add_month(past, 1, max(9, len(past.devices) // 20))
    past.store()
