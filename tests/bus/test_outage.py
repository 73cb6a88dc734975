"""Guarantee 3: the dispatcher hears of it even when storage fails."""

import errno
import os
import select
import threading

import pytest

from alarmd.bus.events import Item, Message
from alarmd.bus.spool import Spool
from alarmd.signals import Signal
from tests.support.dialler import line, replies, send, sia, token
from tests.support.waiting import until


def test_thirty_mqtt_presses_reach_the_screen_with_the_database_locked_and_are_stored_once(
    broker, make_on_both
):
    rows = "".join(f"B{n},panic,Hall {n},zigbee2mqtt:zigbee2mqtt/b{n}\n" for n in range(30))
    desk = make_on_both(broker.settings, devices="id,kind,building,source\n" + rows)
    with desk.watch() as stream:
        with desk.locked_database():
            # Mosquitto stops at twenty unacknowledged, so the last ten come only if the spool acknowledges.
            for n in range(30):
                broker.publish(f"zigbee2mqtt/b{n}", {"action": "emergency"})
            shown = [stream.alarm(category="emergency") for _ in range(30)]
            assert {(a["location"], a["recorded"], a["cad_number"]) for a in shown} == {
                (f"Hall {n}", False, None) for n in range(30)
            }
            assert desk.http.get("/healthz").status_code == 503
        stored = [stream.alarm(category="emergency") for _ in range(30)]
    assert {a["id"] for a in stored} == {a["id"] for a in shown}
    assert sorted(a["cad_number"] for a in stored) == [f"26{n:06d}" for n in range(1, 31)]
    desk.restart()
    assert [a["count"] for a in desk.emergencies()] == [1] * 30
    assert sum(signal["condition"] == "panic" for signal in desk.signals()) == 30


def test_the_whole_procedure_works_with_the_database_locked_and_keeps_its_true_times(desk):
    earlier = desk.act(desk.press("P-201"), "acknowledge")
    with desk.locked_database():
        assert send(desk, sia("NPA12"), sia("NPA12")) == ["ACK", "ACK"]
        alarm = next(a for a in desk.emergencies() if a["device"] == "P-101")
        assert (alarm["count"], alarm["recorded"]) == (1, False)
        assert desk.attempt(alarm, "clear", dispositions=["test"], reason="x").status_code == 409
        assert desk.act(alarm, "acknowledge")["state"] == "acknowledged"
        desk.act(alarm, "dispatch", units=["236"])
        assert desk.press("P-201")["state"] == "unacknowledged"
        with desk.watch() as late_screen:
            assert late_screen.snapshot["storage"] == "spooling"
            assert {alarm["id"], earlier["id"]} < {a["id"] for a in late_screen.snapshot["alarms"]}
        desk.clock.now = desk.clock.now.replace(minute=30)
    desk.recovered()
    alarm = desk.alarm(alarm)
    assert (alarm["recorded"], alarm["state"], desk.alarm(earlier)["count"]) == (True, "acknowledged", 2)
    assert desk.cad(alarm)["dispatched_at"] == "2026-03-01T12:00:02Z"
    until(lambda: [t["state"] for t in desk.troubles("storage_failed")] == ["returned"])
    until(lambda: (desk.folder / "alarmd-1.spool").stat().st_size == 0)


def test_an_alarm_can_be_entered_by_hand_with_the_database_locked(lite):
    with lite.locked_database():
        entered = lite.http.post("/api/v1/alarms", json={"type": "fire", "location": "Gym"}).json()
        assert entered["recorded"] is False
    lite.recovered()
    assert lite.alarm(entered)["cad_number"] == "26000001"


def test_an_alarm_shown_from_memory_does_not_vanish_when_the_database_knows_its_id(lite):
    lite.finish(lite.press(id="1"))
    lite.restart()
    with lite.locked_database():
        shown = lite.press(id="1")
    lite.recovered()
    assert [a["id"] for a in lite.emergencies()] == [shown["id"]]


@pytest.mark.parametrize("fault", ["full", "hung"])
def test_with_no_spool_either_nothing_is_acknowledged_but_alarms_show_and_can_be_silenced(
    lite, monkeypatch, fault
):
    mended, real = threading.Event(), os.fsync

    def fsync(file):
        if fault == "hung":
            mended.wait()
        if not mended.is_set():
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file)

    monkeypatch.setattr(os, "fsync", fsync)
    with lite.watch() as stream, line(lite) as panel:
        with lite.locked_database():
            panel.sendall(sia("NPA12"))
            stream.next("heartbeat", lambda beat: beat["storage"] == "blocked")
            panel.sendall(sia("NPA1", 2, "5678"))
            alarm = stream.alarm(device="P-201")
            assert lite.act(alarm, "acknowledge")["state"] == "acknowledged"
            assert select.select([panel], [], [], 0)[0] == []
            mended.set()
            assert [token(reply) for reply in replies(panel, 2)] == ["ACK", "ACK"]
        stream.next("heartbeat", lambda beat: beat["storage"] == "ok")
    assert [(a["count"], a["state"]) for a in lite.emergencies()] == [
        (1, "unacknowledged"),
        (1, "acknowledged"),
    ]


def test_alarms_go_on_while_postgresql_is_down(own_postgres, make):
    desk = make(database=own_postgres.new_database())
    own_postgres.crash()
    alarm = desk.press()
    assert (alarm["recorded"], desk.alarm(alarm)["timeline"]) == (False, [])
    own_postgres.start()
    desk.store.engine.dispose()
    desk.recovered()
    assert desk.alarm(alarm)["cad_number"] == "26000001"


def test_a_torn_last_line_of_the_spool_spoils_neither_its_neighbours_nor_the_next(tmp_path):
    def item(position):
        return Item(
            Message((Signal(condition="panic", feed="t", address="a", raw=b"\n\xff"),)), "lane", position
        )

    first = Spool(tmp_path)
    first.open(), first.append([item(1)]), first.close()
    with (tmp_path / "alarmd-1.spool").open("ab") as file:
        file.write(b'damaged\n["lane",2,{"ty')
    second = Spool(tmp_path)
    second.open(), second.append([item(3)]), second.close()
    third = Spool(tmp_path)
    assert [(i.position, i.event.signals[0].raw) for i in third.open()] == [(1, b"\n\xff"), (3, b"\n\xff")]
    assert third.damaged == [b"damaged"]
    third.close()
