"""Check-ins, dead feeds, chatter, shelving and the disk."""

from collections import namedtuple

import pytest

from alarmd.helpers.clock import system_clock
from tests.support.desk import Clock
from tests.support.waiting import until

HOUR = 3600


def states(desk):
    return {(a["device"], a["condition"]): a["state"] for a in desk.alarms()}


def supervise(desk, rows):
    version = desk.center.bus.inventory.version
    desk.import_devices(f"id,kind,check_in,source\n{rows}")
    until(lambda: desk.center.bus.inventory.version > version)


def test_silence_raises_missing_and_any_word_from_the_device_ends_it(make_on_both):
    desk = make_on_both(clock=Clock(system_clock()))
    supervise(desk, "REC,equipment,1 h,\nNEVER,equipment,3 h,\n")
    desk.advance(HOUR - 60)
    desk.press("REC", "check_in")
    desk.advance(HOUR - 1)
    assert desk.alarms() == []
    desk.advance(2)
    assert states(desk) == {("REC", "missing"): "unacknowledged"}
    desk.advance(1)
    assert desk.alarms()[0]["count"] == 1
    desk.advance(HOUR + 120)
    desk.press("REC", "check_in")
    desk.advance(1)
    assert states(desk) == {("REC", "missing"): "returned", ("NEVER", "missing"): "unacknowledged"}


def test_a_restart_gives_a_short_grace_and_does_not_start_the_interval_again(make):
    desk = make(clock=Clock(system_clock()))
    supervise(desk, "REC,equipment,7 d,\n")
    desk.stop()
    desk.clock.now = desk.clock.now.replace(year=desk.clock.now.year + 4)
    desk.start().advance(14 * 60)
    assert desk.alarms() == []
    desk.advance(61)
    assert list(states(desk)) == [("REC", "missing")]


def test_a_dead_gateway_is_one_alarm_that_lists_what_it_blinds(broker, make):
    desk = make(broker.settings, clock=Clock(system_clock()), devices="id\n")
    supervise(desk, "".join(f"B{n},panic,1 h,zigbee2mqtt:zigbee2mqtt/b{n}\n" for n in range(20)))
    until(lambda: broker.publish("zigbee2mqtt/bridge/state", "offline") or desk.alarms())
    desk.advance(5 * HOUR)
    (trouble,) = desk.alarms()
    assert trouble["location"] == "Zigbee2MQTT bridge"
    assert "Cannot hear B0, B1," in trouble["detail"] and "and 8 more" in trouble["detail"]
    broker.publish("zigbee2mqtt/bridge/state", "online")
    until(lambda: desk.alarms()[0]["state"] == "returned")
    desk.advance(60)
    assert len(desk.alarms()) == 1


def test_a_chattering_trouble_collapses_into_one_quiet_alarm_until_it_settles(desk):
    for _ in range(12):
        desk.advance(30)
        desk.attempt(desk.press(condition="tamper"), "acknowledge")
        desk.press(condition="tamper", active=False)
    (alarm,) = desk.alarms()
    assert (alarm["chattering"], alarm["state"], alarm["count"]) == (True, "acknowledged", 8)
    assert (desk.get("alarms", state="all")["total"], desk.timeline(alarm).count("acknowledged")) == (5, 1)
    desk.advance(600)
    assert desk.alarms() == []
    assert not desk.press(condition="tamper")["chattering"]


def test_shelving_takes_a_reason_and_an_end_and_re_raises_across_a_restart(desk):
    lasting, mended = desk.press(condition="tamper"), desk.press(condition="low_battery")
    for body in ({"hours": 1}, {"reason": "x"}, {"reason": "x", "hours": 1e6}):
        assert desk.attempt(lasting, "shelve", **body).status_code == 422
    for trouble in (lasting, mended):
        assert desk.act(trouble, "shelve", reason="Painters", hours=2)["shelf"]["by"] == "olive"
    desk.press(condition="tamper"), desk.press(condition="low_battery", active=False)
    desk.advance(2 * HOUR - 1)
    assert len(desk.alarms(state="shelved")) == 2
    assert desk.http.get("/health").text.count("Painters") == 2
    desk.restart()
    desk.advance(1)
    assert states(desk) == {("P-101", "tamper"): "unacknowledged"}
    assert desk.attempt(desk.press(), "shelve", reason="x", hours=1).status_code == 409


@pytest.mark.parametrize("ends", ["by itself", "by hand"])
def test_out_of_service_quiets_a_devices_troubles_and_never_its_emergencies(desk, ends):
    desk.press(condition="tamper"), desk.press("P-201", "tamper")
    out = desk.http.post(
        "/api/v1/devices/P-101/out-of-service", json={"reason": "Rewiring", "hours": 8}
    ).json()
    desk.press(condition="low_battery"), desk.press()
    quiet = {("P-101", condition): "shelved" for condition in ("out_of_service", "tamper", "low_battery")}
    sounding = {("P-101", "panic"): "unacknowledged", ("P-201", "tamper"): "unacknowledged"}
    assert states(desk) == quiet | sounding
    desk.press(condition="tamper", active=False)
    desk.advance(8 * HOUR) if ends == "by itself" else desk.act(out, "unshelve")
    assert states(desk) == sounding | {("P-101", "low_battery"): "unacknowledged"}
    assert (
        desk.http.post("/api/v1/signals", json={"device": "P-101", "condition": "out_of_service"}).status_code
        == 422
    )


def test_a_filling_disk_is_a_trouble(lite, monkeypatch):
    usage = namedtuple("usage", "total free")
    with monkeypatch.context() as patch:
        patch.setattr("shutil.disk_usage", lambda _: usage(100 << 30, 1 << 30))
        lite.advance(1)
        assert "1.0 GB free of 100.0 GB" in lite.troubles("disk_low")[0]["detail"]
    lite.advance(1)
    assert lite.troubles("disk_low")[0]["state"] == "returned"


def test_the_health_page_works_with_the_database_locked(desk):
    desk.press(condition="tamper")
    with desk.locked_database():
        desk.press("P-201", "low_battery")
        page = desk.http.get("/health").text
    assert all(text in page for text in ("Not answering", "Tamper", "Low battery"))
