"""The self-test, the heartbeat and the metrics."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from alarmd.bus.ledger import Ledger
from alarmd.net import free_port
from alarmd.operations.heartbeat import MISSED_HEARTBEATS
from alarmd.operations.self_test import SelfTest
from tests.operations.sites import gauges, rows_of
from tests.support.waiting import until


class Trials:
    """A site's self-test, on a clock that the test moves."""

    def __init__(self, desk):
        self.desk = desk
        self.test = next(sweep for sweep in desk.center.node_sweeps if isinstance(sweep, SelfTest))
        until(lambda: desk.advance(0) or self.test.passing)
        self.now = self.test.monotonic()
        self.test.monotonic = lambda: self.now

    def start(self):
        self.now += 61
        self.test()

    def passes(self):
        before = self.test.passes
        self.start()
        until(lambda: self.desk.advance(0) or self.test.passes > before)
        self.desk.advance(0)


@pytest.fixture
def monitor():
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.heard.append(self.path)
            self.send_response(server.status)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.heard, server.status = [], 200
        server.settings = f'[monitoring]\nheartbeat_url = "http://127.0.0.1:{server.server_port}/ping/k3y"\n'
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def test_the_self_test_is_a_real_commit_that_leaves_nothing_growing(desk):
    trials = Trials(desk)
    # Each of the bus's two lanes gets one row, when it is first used. The self-test has used the urgent one.
    desk.center.bus.remark("note", "The other lane.", None).result(20)
    before = rows_of(desk.store)
    for _ in range(3):
        trials.passes()
    after = rows_of(desk.store)
    assert before["marks"] != after["marks"]
    assert [name for name in before if len(before[name]) != len(after[name])] in ([], ["spans"])


def test_a_bus_that_acknowledges_without_storing_is_loud_and_stops_the_heartbeat(make, monitor, monkeypatch):
    desk = make(monitor.settings)
    trials = Trials(desk)
    trials.passes()
    until(lambda: monitor.heard)
    with monkeypatch.context() as patch:
        patch.setattr(Ledger, "is_unchanged", lambda ledger, signal: False)
        trials.start()
        (trouble,) = until(lambda: desk.advance(0) or desk.troubles("self_test_failed"))
        beats = len(monitor.heard)
        trials.start()
        desk.advance(0), desk.advance(0)
        assert (trouble["loud"], gauges(desk)["self_test_ok"], len(monitor.heard)) == (True, 0, beats)
    until(lambda: trials.start() or desk.advance(0) or len(monitor.heard) > beats)
    assert all(trouble["restored_at"] for trouble in desk.troubles("self_test_failed"))
    assert set(monitor.heard) == {"/ping/k3y"}


def test_a_hung_event_loop_fails_the_self_test(lite):
    trials, free = Trials(lite), threading.Event()
    lite._loop.call_soon_threadsafe(free.wait)
    trials.start(), trials.start()
    free.set()
    assert "did not respond" in until(lambda: lite.troubles("self_test_failed"))[0]["detail"]


def test_an_outage_fails_the_self_test_without_a_second_alarm_and_the_metrics_still_answer(lite):
    trials = Trials(lite)
    with lite.locked_database():
        trials.start()
        until(lambda: trials.test.passing is False)
        lite.press()
        seen = gauges(lite)
    assert (seen["storage:spooling"], seen["self_test_ok"], seen["open_alarms:emergency"]) == (1, 0, 1)
    lite.recovered()
    trials.passes()
    assert not lite.troubles("self_test_failed")


def test_a_monitor_that_keeps_refusing_is_a_trouble(make, monitor):
    monitor.status = 404
    desk = make(monitor.settings)
    trials = Trials(desk)
    (trouble,) = until(lambda: trials.passes() or desk.troubles("heartbeat_failed"))
    assert len(monitor.heard) >= MISSED_HEARTBEATS and "404" in trouble["detail"]
    monitor.status = 200
    trials.passes()
    until(lambda: all(trouble["restored_at"] for trouble in desk.troubles("heartbeat_failed")))


def test_metrics_need_a_viewer_and_follow_the_desk(make_on_both):
    desk = make_on_both(f'[[receiver]]\nname = "Main"\naddress = "127.0.0.1:{free_port()}"\n')
    for token, statuses in ((None, (303, 401)), (desk.add_token("s", "sender"), (403,))):
        with desk.client(token) as other:
            assert other.get("/metrics").status_code in statuses
    desk.http.headers["authorization"], operator = (
        f"Bearer {desk.add_token('prometheus', 'viewer')}",
        desk.token,
    )
    until(lambda: gauges(desk)["feed_up:Main"] == 0)
    desk.http.headers["authorization"] = f"Bearer {operator}"
    desk.press(), desk.act(desk.press("P-201"), "acknowledge"), desk.advance(42)
    seen = gauges(desk)
    expected = {
        "open_alarms:emergency": 2,
        "unacknowledged_alarms:emergency": 1,
        "devices": 5,
        "storage:ok": 1,
    }
    assert (
        seen.items()
        >= (expected | {"longest_unacknowledged_seconds": 42, "messages_waiting:Email": 1}).items()
    )
    assert seen["journal_entries"] > 5 and seen["process_resident_memory_bytes"] > 0
