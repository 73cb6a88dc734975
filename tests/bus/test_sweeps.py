import threading

from alarmd.bus import sweeps
from tests.support.waiting import until


def test_a_sweep_that_is_stuck_or_fails_stops_no_other_and_never_runs_twice_at_once(monkeypatch):
    monkeypatch.setattr(sweeps, "_SECONDS", 0.01)
    freed, stuck, others = threading.Event(), [], []
    sweeper = sweeps.Sweeper(
        [lambda: (stuck.append(1), freed.wait()), lambda: 1 / 0, lambda: others.append(1)]
    )
    sweeper.start()
    try:
        until(lambda: len(others) > 5)
        assert stuck == [1]
        freed.set()
        until(lambda: len(stuck) > 1)
    finally:
        freed.set()
        sweeper.stop()
