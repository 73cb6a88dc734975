"""Different calls go at once, each call's messages in order, and no faster than the other side allows."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import msgspec
import pytest

from alarmd.escalation.paging import Page
from alarmd.helpers.errors import Mistake
from alarmd.outbox import Lane, NotDelivered, Withdrawn, message
from alarmd.outbox.pace import Pace
from alarmd.outbox.workers import Workers
from alarmd.site import create_site
from alarmd.store import insert, tables
from tests.support.desk import Clock
from tests.support.outside import messages, settle, texts
from tests.support.waiting import until

SECOND = timedelta(seconds=1)


def in_flight(desk, name="CAD"):
    return len(next(lane for lane in desk.center.lanes if lane.destination.name == name)._in_flight)


def arrivals(server):
    return [
        (int(body["data"]["number"][-2:]), body["type"][10:]) for body in map(json.loads, server.bodies())
    ]


def report(desk, n):
    return desk.http.post("/api/v1/alarms", json={"type": "fire", "location": f"Hall {n}"}).json()


def test_thirty_calls_are_in_flight_together_and_each_arrives_once_and_in_order(make_on_both, cad):
    cad.awake.clear()
    desk = make_on_both(f"{cad.settings}timeout_seconds = 120")
    for n in range(30):
        desk.finish(desk.act(report(desk, n), "dispatch", units=["236"]))
    until(lambda: in_flight(desk) == 30)
    cad.awake.set()
    settle(desk)
    expected = [(n, kind) for n in range(1, 31) for kind in ("created", "updated", "cleared")]
    assert sorted(arrivals(cad), key=lambda arrival: arrival[0]) == expected


def test_a_new_call_goes_ahead_of_updates_and_at_once_is_the_most_in_flight(make_on_both, cad):
    cad.awake.clear()
    desk = make_on_both(f"{cad.settings}at_once = 1\ntimeout_seconds = 120")
    desk.finish(desk.act(report(desk, 1), "dispatch", units=["236"]))
    report(desk, 2)
    until(lambda: in_flight(desk) == 1)
    cad.awake.set()
    settle(desk)
    assert arrivals(cad) == [(1, "created"), (2, "created"), (1, "updated"), (1, "cleared")]


def test_a_stop_waits_for_what_is_in_flight_so_that_a_restart_doubles_nothing(make, cad):
    desk = make(cad.settings)
    alarms = [report(desk, n) for n in range(5)]
    settle(desk)
    cad.awake.clear()
    for alarm in alarms:
        desk.finish(alarm)
    until(lambda: in_flight(desk) == 5)
    lane = desk.center.lanes[0]
    threading.Thread(target=lambda: until(lambda: lane._stopping) and cad.awake.set()).start()
    desk.restart()
    settle(desk)
    assert len(cad.posts) == 10


def test_after_a_429_to_a_crowd_nothing_goes_for_the_time_asked_and_then_one_goes_alone(make, cad):
    cad.awake.clear()
    cad.status, cad.headers = 429, {"Retry-After": "30"}
    desk = make(cad.settings)
    for n in range(6):
        report(desk, n)
    until(lambda: in_flight(desk) == 6)
    cad.awake.set()
    settle(desk, 0)
    desk.advance(29)
    assert len(cad.posts) == 6
    desk.advance(1)
    until(lambda: sum(m["attempts"] for m in messages(desk, "CAD")) == 7)
    assert len(cad.posts) == 7
    cad.status = 200
    desk.advance(30)
    until(lambda: len(cad.bodies()) == 6)


def test_a_lane_that_loses_the_lead_after_choosing_a_message_does_not_send_it(lite):
    class Counting:
        name, retry_seconds, sent = "Other", (1,), ()

        def send(self, key, body):
            self.sent += (body,)

    with lite.store.write() as connection:
        insert(connection, tables.outbox, [message("Other", None, "hello", lite.clock())])
    answers, destination = [True, False, False], Counting()
    lane = Lane(destination, lite.store, lite.clock, print, lambda: answers.pop(0) if answers else False)
    lane.start()
    until(lambda: not answers)
    assert destination.sent == ()
    answers += [True, True]
    until(lambda: lane.wake() or destination.sent)
    lane.stop()
    assert destination.sent == ("hello",)


def test_busy_answers_halve_the_pace_once_a_round_and_a_quiet_minute_restores_it():
    pace, now, busy = Pace(32), Clock().now, NotDelivered("503", busy=True)
    pace.failed(busy, pace.round, True, now, SECOND)
    assert pace.allowed(now, False) == 32, "one message that is refused alone slows no other"
    for expected in (16, 8):
        round = pace.round
        for _ in range(10):
            pace.failed(busy, round, False, now, SECOND)
        assert pace.allowed(now, False) == expected
    for _ in range(9):
        pace.delivered(pace.round)
    assert [pace.allowed(now + n * SECOND, False) for n in (59, 60)] == [9, 32]


def test_a_late_success_or_a_shorter_pause_does_not_end_the_quiet_that_was_asked_for():
    pace, now = Pace(32), Clock().now
    pace.failed(NotDelivered("429", pause=40), 0, False, now, SECOND)
    pace.delivered(0)
    pace.failed(NotDelivered("429", pause=5), 0, False, now + SECOND, SECOND)
    assert [pace.allowed(now + n * SECOND, True) for n in (39, 40)] == [0, 1]


def test_a_destination_that_could_not_be_reached_gets_everything_once_one_message_arrives():
    pace, now = Pace(32), Clock().now
    pace.failed(NotDelivered("refused", down=True), 0, False, now, SECOND)
    assert pace.allowed(now + SECOND, False) == 1
    pace.delivered(pace.round)
    assert pace.allowed(now + SECOND, False) == 32


def test_idle_workers_end_and_new_ones_are_made():
    workers, together = Workers("idle test", idle_seconds=0.01), threading.Barrier(4)
    for _ in range(2):
        for _ in range(3):
            workers.run(together.wait)
        together.wait(20)
        until(lambda: "idle test" not in [thread.name for thread in threading.enumerate()])


def page(desk, contact, line):
    return msgspec.json.encode(Page(contact=contact, name="A", at=desk.clock(), lines=[line])).decode()


def test_texts_to_different_people_go_at_once_and_each_person_s_in_order(staffed, twilio, monkeypatch):
    desk, pair, create = staffed(), threading.Barrier(2), twilio.create
    monkeypatch.setattr(twilio, "create", lambda *given: (pair.wait(8), create(*given))[1])
    bodies = [page(desk, c["id"], f"Line {n}.") for c in desk.get("contacts")["items"] for n in range(3)]
    with desk.store.write() as connection:
        insert(connection, tables.outbox, [message("Text", None, body, desk.clock()) for body in bodies])
    settle(desk)
    assert len(twilio.records["Messages"]) == 6
    assert [f"Line {n}." in text for n, text in enumerate(texts(twilio))] == [True] * 3


def test_a_person_s_hourly_limit_is_exact_when_many_threads_send(staffed, twilio):
    desk = staffed("[escalation]\ntexts_per_hour = 3\n")
    sender = next(lane.destination for lane in desk.center.lanes if lane.destination.name == "Text")
    body = page(desk, desk.sergeant["id"], "Hello.")
    with ThreadPoolExecutor(10) as threads:
        tries = [threads.submit(sender.send, f"key{n}", body) for n in range(10)]
    assert len(texts(twilio)) == 3
    assert sum(isinstance(each.exception(), Withdrawn) for each in tries) == 7


@pytest.mark.parametrize("value", ["0", "1000", "true", '"many"'])
def test_a_wrong_at_once_is_refused(tmp_path, value):
    with pytest.raises(Mistake, match="at_once"):
        create_site(tmp_path, f'[[cad]]\ntype = "file"\nfolder = "."\nat_once = {value}')
