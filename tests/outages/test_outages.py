"""A power cut is one event."""

from datetime import timedelta

from alarmd.outages.tracker import OutageTracker
from alarmd.signals import Signal
from tests.outages.campus import DEVICES, PANELS, report
from tests.repairs.test_repairs import CONTACTS, DAY, repairs
from tests.support.dialler import cid, send
from tests.support.waiting import until


def site(make, settings="", **options):
    desk = make(settings + CONTACTS + "[tests.plans.panic]\nenabled = false\n", **options)
    desk.import_devices(DEVICES)
    if not options.get("process"):
        until(lambda: "A-0" in desk.center.bus.inventory.by_id)
    return desk


def outage(desk):
    (found,) = desk.get("outages", state="latest")["items"]
    return found


def broken(desk):
    return sorted((repair["device"], repair["condition"]) for repair in repairs(desk))


def told(inbox, desk, who="facilities"):
    """A subject of about one line is folded after its name, and read back with a space before it."""
    return [subject.removeprefix(" [Test Campus] ") for to, subject in inbox.subjects(desk) if to == who]


def quietly(desk, device, condition):
    """As the poller reports a generator in another building."""
    signal = Signal(condition=condition, feed="Power", address=f"device:{device}", loud=False, standing=True)
    desk.center.bus.submit(signal).result(20)


def test_sixty_panels_are_one_outage_with_two_emails_and_a_repair_for_what_stays_broken(make_on_both, inbox):
    desk = site(make_on_both, inbox.settings)
    report(desk, PANELS)
    desk.advance(60)
    began = outage(desk)
    assert (began["counts"], len(began["folded"]), len(began["buildings"])) == ({"on_battery": 60}, 60, 20)
    assert (len(desk.troubles("ac_lost")), broken(desk)) == (60, [])
    desk.restart()
    assert outage(desk) == began
    desk.advance(3540)
    assert {device["seconds"] for device in outage(desk)["devices"]} == {3600}
    report(desk, PANELS[:-1], active=False)
    desk.advance(1799)
    assert (outage(desk)["state"], broken(desk)) == ("returning", [])
    desk.advance(1)
    assert (desk.get("outages")["items"], broken(desk)) == ([], [("A-59", "ac_lost")])
    assert len(outage(desk)["folded"]) == 59, "what stayed broken has its own row again"
    desk.advance(3600)
    subjects = [
        "Power cut: Hall 0 and 19 more places",
        "Power is back after 60 min: Hall 0 and 19 more places (1 not back)",
    ]
    assert told(inbox, desk) == told(inbox, desk, "manager") == subjects
    assert "(A-59): Panel lost mains power, for 90 min. It has a repair." in inbox.mails[-1][1].get_content()
    report(desk, PANELS[-1:], active=False)
    assert repairs(desk)[0]["normal_since"]


def test_a_lone_panel_is_no_outage_whatever_its_zones_say_and_nor_are_two_far_apart(make):
    desk = site(make)
    assert send(desk, cid("1301 01 000", 1), cid("1342 01 012", 2)) == ["ACK", "ACK"]
    desk.advance(601)
    report(desk, ["A-1"])
    assert desk.get("outages", state="all")["items"] == []
    assert len(repairs(desk)) == len(desk.troubles("ac_lost")) >= 2


def test_a_generator_doing_its_job_gets_no_repair_and_the_center_s_power_is_never_folded(make, inbox):
    desk = site(make, inbox.settings)
    report(desk, ["GEN"], "utility_lost")
    assert told(inbox, desk) == ["Power cut: Police station"]
    report(desk, ["UPS"], "on_battery"), report(desk, ["GEN"], "on_load"), report(desk, PANELS[:4])
    now = outage(desk)
    assert [(d["device"], d["status"]) for d in now["devices"] if d["own"]] == [
        ("GEN", "on_generator"),
        ("UPS", "on_battery"),
    ]
    assert set(now["folded"]) == {alarm["id"] for alarm in desk.troubles("ac_lost")}
    for device, condition in (("GEN", "utility_lost"), ("UPS", "on_battery"), ("GEN", "on_load")):
        report(desk, [device], condition, active=False)
    report(desk, PANELS[:4], active=False)
    desk.advance(300)
    assert (outage(desk)["state"], repairs(desk, state="all"), len(told(inbox, desk))) == ("ended", [], 2)


def test_a_generator_on_load_by_itself_is_told_of_and_gets_no_repair(make, inbox):
    desk = site(make, inbox.settings)
    report(desk, ["GEN"], "on_load")
    assert told(inbox, desk) == ["Generator running on load: Police station, Center generator"]
    assert (repairs(desk), desk.get("outages")["items"]) == ([], [])


def test_a_generator_that_fails_in_the_outage_is_loud_and_gets_its_repair_at_once(make):
    desk = site(make)
    quietly(desk, "LAB", "utility_lost"), quietly(desk, "LAB", "failed_to_start")
    assert broken(desk) == [("LAB", "failed_to_start")]
    desk.advance(1), desk.advance(1)
    (failure,) = desk.troubles("failed_to_start")
    assert (failure["loud"], failure["state"], failure["count"]) == (True, "unacknowledged", 2)
    assert failure["id"] not in outage(desk)["folded"] and outage(desk)["counts"] == {"failed": 1}


def test_only_what_the_cut_explains_joins_it_and_an_emergency_never_does(make):
    desk = site(make)
    report(desk, ["B-1"], "missing")
    report(desk, PANELS[:3])
    (
        report(desk, ["A-0", "B-1"], "low_battery"),
        report(desk, ["FAR"], "missing"),
        report(desk, ["A-1"], "tamper"),
    )
    emergency = desk.press("A-2")
    assert broken(desk) == [("A-1", "tamper"), ("B-1", "low_battery"), ("FAR", "missing")]
    assert outage(desk)["counts"] == {"not_working": 1, "on_battery": 3}
    assert emergency["id"] not in outage(desk)["folded"]


def test_power_that_flickers_is_one_outage_and_a_later_cut_is_another(make):
    desk = site(make)
    for wait in (299, 300, 0):
        report(desk, PANELS[:2]), report(desk, PANELS[:2], active=False)
        desk.advance(wait)
    later, first = desk.get("outages", state="all")["items"]
    assert (first["state"], later["state"]) == ("ended", "returning") and first["id"] != later["id"]
    assert "Power is back" in desk.http.get(f"/outages/{first['id']}").text
    assert desk.http.get("/api/v1/outages/none").status_code == 404


def test_a_building_that_is_still_dark_keeps_the_outage_open_but_not_for_good(make):
    desk = site(make)
    report(desk, PANELS[:9]), report(desk, PANELS[:6], active=False)
    desk.advance(DAY - 1)
    assert (outage(desk)["state"], broken(desk)) == ("out", [])
    desk.advance(1)
    assert [device for device, _ in broken(desk)] == PANELS[6:9]


def test_clearing_an_alarm_by_hand_does_not_bring_its_panel_back(make):
    desk = site(make)
    report(desk, PANELS[:2])
    for alarm in desk.troubles("ac_lost"):
        desk.act(desk.act(alarm, "acknowledge"), "clear")
    report(desk, PANELS[:1], active=False)
    desk.advance(1800)
    assert broken(desk) == [("A-1", "ac_lost")]


def test_it_is_one_outage_while_the_database_is_down_and_the_same_one_afterwards(make):
    desk = site(make)
    with desk.locked_database():
        for panel in PANELS[:5]:
            desk.clock.now += timedelta(seconds=1)
            report(desk, [panel])
        meanwhile = outage(desk)
    desk.recovered()
    assert len(meanwhile["folded"]) == 5
    until(lambda: all(alarm["recorded"] for alarm in desk.troubles("ac_lost")))
    assert outage(desk) == meanwhile
    assert [condition for _, condition in broken(desk)] == ["storage_failed"]


def test_panels_that_report_to_different_nodes_make_one_outage(make, postgres):
    first = site(make, database=postgres.new_database(), process=True)
    second = first.second_node()
    report(first, ["A-0"]), report(second, ["A-3"]), report(first, ["A-6"])
    until(lambda: len(outage(first)["folded"]) == len(outage(second)["folded"]) == 3)
    assert outage(first)["id"] == outage(second)["id"] and broken(second) == []


def test_a_panel_that_stays_alone_is_told_of_after_ten_seconds_and_through_a_restart(make, inbox):
    desk = site(make, inbox.settings)
    report(desk, ["A-0"])
    desk.advance(9)
    assert inbox.subjects(desk) == []
    desk.restart()
    desk.advance(1), desk.advance(120)
    assert told(inbox, desk, "manager") == ["Panel lost mains power: Hall 0, Panel 0"]


def test_a_cut_on_one_campus_hides_nothing_on_another_nor_the_center_s_own_loss(make, inbox):
    rows = "".join(f"{c[0]}-{n},panic,Panel {n},{c},Library\n" for c in ("North", "South") for n in range(3))
    devices = f"id,kind,name,campus,building\n{rows}UPS,ups,Console UPS,North,Police station\n"
    desk = make(inbox.settings + CONTACTS + "[tests.plans.panic]\nenabled = false\n", devices=devices)
    report(desk, ["N-0", "S-0"])
    assert desk.get("outages")["items"] == []
    report(desk, ["N-1"]), report(desk, ["S-2"], "missing")
    assert broken(desk) == [("S-0", "ac_lost"), ("S-2", "missing")]
    assert len(outage(desk)["folded"]) == 2
    report(desk, ["S-0"], active=False)
    desk.advance(3600)
    report(desk, ["S-0", "S-1"])
    assert outage(desk)["buildings"] == ["Library (North)", "Library (South)"]
    report(desk, ["UPS"], "on_battery"), report(desk, ["N-2"])
    desk.advance(60)
    assert told(inbox, desk) == [
        "Power cut: Library",
        "Power cut has spread to South",
        "Power cut has spread to the center's own power",
    ]


def test_a_generator_that_fails_in_the_outage_is_loud_with_the_database_down_too(make):
    desk = site(make)
    with desk.locked_database():
        quietly(desk, "LAB", "utility_lost"), quietly(desk, "LAB", "failed_to_start")
        desk.center.part(OutageTracker).sweep()
        until(lambda: desk.troubles("failed_to_start")[0]["loud"])
