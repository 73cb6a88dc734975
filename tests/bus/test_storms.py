from alarmd.bus.backlog import Backlog
from alarmd.bus.events import Message
from alarmd.bus.sweeps import Unhurried
from alarmd.signals import Signal


def test_an_emergency_goes_ahead_unless_the_rest_have_waited_too_long():
    backlog = Backlog()
    trouble, press = backlog.add(Message(()), urgent=False), backlog.add(Message(()), urgent=True)
    trouble.queued += 3600
    assert backlog.peek_urgent(10) == [press]
    trouble.queued -= 3601
    assert (backlog.peek_urgent(10), backlog.peek(10)) == ([], [press, trouble])


def test_in_a_storm_a_press_is_stored_in_a_batch_of_its_own_and_the_troubles_follow(lite, monkeypatch):
    bus, batches = lite.center.bus, []
    commit = bus._commit
    monkeypatch.setattr(bus, "in_storm", lambda: True)
    monkeypatch.setattr("alarmd.bus.backlog._ROUTINE_WAIT_SECONDS", 3600)
    monkeypatch.setattr(bus, "_commit", lambda items: (batches.append(items), commit(items)))
    with lite.center.board.lock:
        trouble = bus.submit(Signal(condition="low_battery", feed="api", address="device:P-102"))
        press = bus.submit(Signal(condition="panic", feed="api", address="device:P-101"))
    trouble.result(20)
    position = {item.receipt: n for n, batch in enumerate(batches) for item in batch}
    assert position[press] < position[trouble]
    assert sorted(alarm["condition"] for alarm in lite.alarms()) == ["low_battery", "panic"]


def test_a_sweep_that_gives_way_to_a_storm_still_runs_if_the_storm_never_ends():
    runs, storm = [], [True]
    sweep = Unhurried(lambda: runs.append(n), lambda: storm[0])
    for n in range(1, 66):
        storm[0] = n < 64
        sweep()
    assert runs == [31, 62, 64, 65]
