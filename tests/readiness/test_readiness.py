import re
from datetime import timedelta

import pytest

from adapters.panic.button_profiles import load_profiles
from adapters.panic.buttons import Routes, button_signals
from adapters.transports.mqtt import Publication
from alarmd.bus.feeds import FeedInfo
from alarmd.conditions import Condition
from alarmd.readiness import evidence
from alarmd.readiness.tally import Tally
from alarmd.readiness.tracker import Tracker
from tests.readiness.conftest import DAY, HOUR, readiness, send, state
from tests.reports import march
from tests.reports.reading import document
from tests.scheduler.conftest import begin, do, due


def test_a_device_goes_through_every_state_at_once_and_a_restart_forgets_none(desk):
    assert (state(desk), readiness(desk)["proven_at"]) == ("unproven", None)
    desk.finish(desk.press())
    assert (state(desk), readiness(desk)["proven_at"]) == ("ready", "2026-03-01T12:00:02Z")
    low = desk.press(condition="low_battery")
    assert (state(desk), readiness(desk)["reason"]) == ("at_risk", "Low battery.")
    desk.act(low, "shelve", reason="On order", hours=8)
    assert state(desk) == "at_risk"
    out = desk.http.post(
        "/api/v1/devices/P-101/out-of-service", json={"reason": "Rewiring", "hours": 8}
    ).json()
    assert (state(desk), readiness(desk)["reason"]) == ("down", "Out of service. Rewiring. Low battery.")
    do(desk, due(desk, "P-102"), "result", result="pass", reason="From the paper list.")
    assert state(desk, "P-102") == "ready"
    before = desk.get("devices")
    desk.restart()
    assert desk.get("devices") == before
    desk.act(out, "unshelve"), desk.press(condition="low_battery", active=False)
    assert state(desk) == "ready"
    assert 'alarmd_readiness{state="ready"} 2.0' in desk.http.get("/metrics").text
    assert [d["id"] for d in desk.get("devices", readiness="ready")["items"]] == ["P-101", "P-102"]
    assert desk.http.get("/api/v1/devices?readiness=fine").status_code == 422


def test_each_kind_of_evidence_says_what_it_proves_and_grows_old(lite):
    for feed, words, lasts in [
        ("sip-ping", "on the network, not that its button works", HOUR),
        ("line-check", "its line works, not its button", 50 * HOUR),
        ("check-call", "it can dial, not that its button works", 4 * DAY),
        ("mqtt", "it can reach alarmd", 2 * DAY),
    ]:
        send(lite, feed=feed, routine=True)
        lite.advance(lasts - 1)
        assert state(lite) == "ready" and words in readiness(lite)["reason"]
        lite.advance(1)
        assert state(lite) == "unproven" and "too long ago" in readiness(lite)["reason"]
        assert readiness(lite)["proven_at"]


def test_what_proves_nothing_never_makes_a_device_ready(lite):
    send(lite, flags=("retained",))
    send(lite, feed="alarmd")
    send(lite, condition="panic", doubt="It is old.")
    for condition in ("link_lost", "unreachable", "tamper"):
        send(lite, condition=condition, feed="ami", active=False)
    assert state(lite) == "unproven"
    begin(lite, "P-102"), lite.press("P-102")
    assert state(lite, "P-102") == "unproven"
    lite.advance(31)  # Nobody owned to it, so it was a real press.
    assert state(lite, "P-102") == "ready"


def test_a_trouble_that_is_not_known_is_a_risk(lite, monkeypatch):
    for name in ("gremlins", "line_check_failed"):
        monkeypatch.setitem(lite.center.conditions, name, Condition(name, name.capitalize(), "trouble"))
    send(lite), send(lite, condition="gremlins")
    assert state(lite) == "at_risk"
    send(lite, condition="line_check_failed")
    assert state(lite) == "down"


def test_clearing_an_alarm_mends_nothing(desk):
    for device in ("P-101", "P-102"):
        send(desk, device)
        alarm = desk.press(device, "unreachable")
        desk.act(alarm, "acknowledge"), desk.act(alarm, "clear")
        assert state(desk, device) == "down"
    desk.restart()
    assert readiness(desk)["reason"] == "Phone unreachable. Its repair is open."
    desk.press(condition="unreachable", active=False)
    assert (state(desk), state(desk, "P-102")) == ("ready", "down")
    (repair,) = desk.get("repairs", device="P-102")["items"]
    desk.http.post(f"/api/v1/repairs/{repair['id']}/close", json={"note": "New cable."}).raise_for_status()
    assert state(desk, "P-102") == "ready"


def test_a_failed_test_outweighs_earlier_evidence_until_something_proves_it_again(lite):
    for device in ("P-101", "P-102", "P-201"):
        send(lite, device)
        do(lite, due(lite, device), "result", result="fail", note="Loose.")
        assert state(lite, device) == "down"
    lite.advance(60)
    send(lite)
    assert state(lite) == "down"
    do(lite, due(lite), "result", result="pass", reason="Mended.")
    assert state(lite) == "ready" and "tester's word" in readiness(lite)["reason"]

    (alarm,) = (a for a in lite.troubles() if a["device"] == "P-102")
    lite.act(alarm, "acknowledge"), lite.act(alarm, "clear")
    (repair,) = lite.get("repairs", device="P-102")["items"]
    lite.http.post(f"/api/v1/repairs/{repair['id']}/close", json={"note": "Tightened."}).raise_for_status()
    assert state(lite, "P-102") == "unproven" and "not yet retested" in readiness(lite, "P-102")["reason"]
    send(lite, "P-102"), send(lite, "P-102", feed="sip-ping")
    assert state(lite, "P-102") == "unproven" and "not yet retested" in readiness(lite, "P-102")["reason"]

    lite.advance(36 * DAY)
    do(lite, due(lite, "P-201"), "result", result="pass", reason="Next month's test.")
    assert (state(lite, "P-201"), state(lite)) == ("ready", "unproven")
    lite.advance(200 * DAY), lite.restart()
    assert readiness(lite)["proven_at"] == "2026-03-01T12:01:02Z"


def test_a_lost_feed_or_panel_takes_its_devices_down_and_the_report_counts_the_time(make):
    desk = make(devices="id,kind,source\nPANEL,panic,zone:1234\nA,panic,zone:1234/1\nB,panic,\nC,panic,\n")
    send(desk, "PANEL"), send(desk, "B")
    assert state(desk, "A") == "unproven"
    report = desk.center.feeds.add(FeedInfo("radio", "The radio", lambda device: device.id == "B"))
    report("It is gone."), desk.press("PANEL", "missing"), desk.advance(0)
    assert [state(desk, id) for id in "ABC"] == ["down", "down", "unproven"]
    assert "The radio is down" in readiness(desk, "B")["reason"]
    assert (
        dict(document(desk, "alarms").summary.figures)["Ready / unproven / at risk / down, on 1 Mar"]
        == "0 / 1 / 0 / 3"
    )
    desk.advance(DAY)
    report(None), desk.press("PANEL", "missing", active=False)
    assert [state(desk, id) for id in "AB"] == ["unproven", "ready"]
    desk.advance(31 * DAY)
    # Three of the four for a day each, in a month of 743 hours.
    assert dict(document(desk, "alarms").summary.figures)["Availability of panic buttons, %"] == 97.5


def test_page_one_has_each_kinds_availability(make):
    desk = make(devices=march.DEVICES)
    march.play(desk)
    figures = dict(document(desk, "phones").summary.figures)
    # 240 of 3 x 743 hours; and 47 + 13 + 36 of 2 x 743.
    assert figures["Availability of blue light phones, %"] == 89.2
    assert figures["Availability of elevator phones, %"] == 93.5
    assert figures["Ready / unproven / at risk / down, on 1 Apr"] == "3 / 1 / 0 / 1"


def test_the_counts_follow_the_device_list(lite):
    lite.import_devices("id,kind,retired\nNEW,ups,\nP-101,panic,yes\nP-102,panic,yes\n")
    assert lite.get("readiness")["kinds"] == {
        "panic": {"ready": 0, "unproven": 3, "at_risk": 0, "down": 0},
        "ups": {"ready": 0, "unproven": 1, "at_risk": 0, "down": 0},
    }


def test_another_node_keeps_up_even_after_the_news_is_folded(desk):
    center = desk.center
    other = Tracker(desk.store, center.bus, center.board, center.feeds, desk.clock, center.settings.zone)
    other.catch_up()
    for ready, devices in ((1, ["P-101"]), (4, ["P-102", "P-201", "P-301"])):
        for device in devices:
            send(desk, device)
        with desk.store.write() as connection:
            while evidence.fold(connection, before=100):
                pass
            assert evidence.first_number(connection) == evidence.last_number(connection)
        other.catch_up()
        assert other.look(Tally.counts)["ready"] == ready


def test_the_news_does_not_pile_up(lite):
    with lite.store.write() as connection:
        for _ in range(450):
            evidence.publish(connection, evidence.News(proofs=[("P-101", "press", lite.clock())]))
    for _ in range(31):
        lite.center.part(Tracker).sweep(), lite.center.part(Tracker).sweep_as_leader()
    with lite.store.read() as connection:
        assert len(list(evidence.news_after(connection, 0))) == 1
    lite.restart()
    assert state(lite) == "ready"


def test_a_signal_and_the_pages_cost_no_work_for_other_devices(make, monkeypatch):
    desk = make(devices="id,kind\n" + "".join(f"P-{n},panic\n" for n in range(400)))
    desk.get("shift"), desk.http.get("/health")
    assessed, real = [], Tally._assess
    monkeypatch.setattr(Tally, "_assess", lambda *a: assessed.append(a[1].id) or real(*a))
    send(desk, "P-7")
    desk.advance(1), desk.get("shift")
    assert "1 of 400 devices ready" in desk.http.get("/health").text
    assert assessed == ["P-7"]


def test_tonights_walk_takes_the_doubtful_first(make):
    desk = make(devices="id,kind,building\n" + "".join(f"P-{n:02},panic,Hall {n:02}\n" for n in range(90)))
    for n in range(88):
        send(desk, f"P-{n:02}")
    desk.press("P-50", "low_battery")
    desk.http.post("/api/v1/devices/P-88/out-of-service", json={"reason": "Gone", "hours": 8})

    def walk():
        table = desk.http.get("/tests").text.partition("</table>")[0]
        return re.findall(r'<td><a href="(/tests/\w+)">Hall (\d+)', table)

    assert [hall for _, hall in walk()] == ["50", "89", "00"]
    (first, _), (second, _), _ = walk()
    assert f'data-next="{second}"' in desk.http.get(first).text
    do(desk, due(desk, "P-50"), "result", result="pass", reason="Heard.")
    assert [hall for _, hall in walk()] == ["89", "00"]
    assert desk.get("shift")["tonight"] == {"left": 2, "passed": 1, "failed": 0}


def test_a_battery_that_runs_down_over_mqtt_puts_its_button_at_risk_until_it_is_changed(lite):
    def report(level):
        lite.clock.now += timedelta(days=1)
        message = Publication("zigbee2mqtt/desk1", b'{"battery": %d}' % level)
        routes = Routes(load_profiles(lite.folder), lite.center.bus.inventory)
        lite.center.bus.submit(*button_signals(message, routes, "alarm")).result(20)

    for level in range(60, 48, -2):
        report(level)
    assert state(lite) == "ready"
    report(48)
    # 33 points to go, at 2 a day, from noon on 8 March.
    words = "Its battery is at 48% and falling. It will be low about 24 Mar 2026."
    assert (state(lite), readiness(lite)["reason"]) == ("at_risk", words)
    assert words in lite.http.get("/health").text
    report(100)
    assert (state(lite), readiness(lite)["forecasts"]) == ("ready", [])


def test_a_handover_is_journalled_with_what_was_open_and_left_for_the_next_shift(desk):
    call, _ = desk.press(), desk.act(desk.press("P-201", "tamper"), "shelve", reason="Painters", hours=8)
    body = {"relieved": "dana", "note": "Gate 4 is stuck.", "sound": "heard", "shown": [call["id"]]}
    assert desk.http.post("/api/v1/handovers", json=body).status_code == 201
    with desk.client(desk.add_token("sue", "admin")) as admin:
        (entry,) = admin.get("/api/v1/journal", params={"kind": "handovers"}).json()["items"]
    assert entry["text"] == (
        "olive took over the desk from dana. Open calls: 26000001 Panic alarm at Library, floor 2, room 204. "
        "Shelved: Tamper at Bursar, floor 1, room 118 (not shown). Sound check: heard. Note: Gate 4 is stuck."
    )
    desk.http.post("/api/v1/handovers", json={"sound": "not_heard"}).raise_for_status()
    assert len(desk.troubles("sound_check_failed")) == 1
    assert [each["note"] for each in desk.get("shift")["handovers"]] == ["", "Gate 4 is stuck."]


@pytest.mark.parametrize("body", [{"sound": "loud"}, {"note": "x" * 2001}, {"notes": "x"}])
def test_a_bad_handover_is_refused(lite, body):
    assert lite.http.post("/api/v1/handovers", json=body).status_code == 422


def test_the_shifts_picture_goes_on_with_the_database_locked(lite):
    send(lite), state(lite)
    with lite.locked_database():
        lite.press("P-201", "unreachable")
        shift = lite.get("shift")
    assert (shift["counts"]["ready"], shift["tonight"]) == (1, None)
    assert [line["name"] for line in shift["attention"]] == ["Bursar, floor 1, room 118"]
