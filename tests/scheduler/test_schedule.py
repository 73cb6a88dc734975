"""Plans, periods and reminders."""

import re
from collections import Counter
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import pytest

from alarmd.helpers.errors import Mistake
from alarmd.inventory.csv_file import read_csv
from alarmd.inventory.importer import Importer, carry_out
from scheduler import records
from scheduler.periods import periods
from scheduler.schedule import tonight
from tests.scheduler.conftest import DAY, attempt, do, due, listed, mails
from tests.support.desk import Clock

CHICAGO = ZoneInfo("America/Chicago")
CONTACTS = '[contacts]\nmanager = ["m@example.edu"]\nshift = ["s@example.edu"]\n'


def import_now(desk, text):
    (path := desk.folder / "more.csv").write_text(text)
    plan = Importer(desk.center.bus.inventory, desk.site.profiles(), set()).plan(read_csv(path), "more")
    carry_out(desk.store, plan, desk.clock())


@pytest.mark.parametrize(
    "database", ["sqlite", pytest.param("postgresql", marks=pytest.mark.long)], indirect=True
)
def test_over_fourteen_months_with_restarts_and_downtime_each_device_has_one_test_in_each_period(
    make_on_both,
):
    start = datetime(2027, 1, 15, 12, tzinfo=UTC)
    devices = "id,kind\nP,panic\nOLD,codeblue\nG,generator\nU,ups\n"
    desk = make_on_both(policy="verify-outside", devices=devices, clock=Clock(start))
    while (today := desk.clock().date().isoformat()) < "2028-03-16":
        if today == "2027-10-28":  # Down over a month's end, and two weeks' ends are far apart.
            desk.stop()
            desk.clock.now += timedelta(days=3)
            import_now(desk, "id,kind\nWHILE-DOWN,panic\n")
            desk.clock.now += timedelta(days=5)
            desk.start()
        if today == "2027-05-21":
            import_now(desk, "id,kind,retired\nNEW,elevator,\nOLD,codeblue,yes\n")
        if desk.clock().day in (9, 10):
            desk.restart()
        if desk.clock().day in (20, 21) and today[:7] != "2027-08":
            do(desk, due(desk, "P"), "result", result="pass", reason="Scenario.")
        desk.advance(0), desk.advance(2 * DAY)
    months = [f"{2027 + n // 12}-{n % 12 + 1:02d}" for n in range(15)]
    weeks = [f"2027-W{n:02d}" for n in range(2, 53)] + [f"2028-W{n:02d}" for n in range(1, 12)]
    expected = {
        "P": months,
        "G": months + weeks,
        "OLD": months[:5],
        "NEW": months[4:],
        "WHILE-DOWN": months[9:],
    }
    tests = listed(desk, period="all")
    assert Counter((t["device"], t["period"]) for t in tests) == {
        (d, p): 1 for d in expected for p in expected[d]
    }
    status = {(test["device"], test["period"]): test["status"] for test in tests}
    assert [status["P", month] for month in months] == ["passed"] * 7 + ["missed"] + ["passed"] * 6 + ["due"]
    assert [status["OLD", month] for month in months[:5]] == ["missed"] * 4 + ["skipped"]
    assert {key for key in status if status[key] == "due"} == {("G", "2028-W11")} | {
        (device, "2028-03") for device in ("P", "G", "NEW", "WHILE-DOWN")
    }


def test_the_page_offers_no_month_from_before_the_first_test(make_on_both):
    desk = make_on_both(clock=Clock(datetime(2027, 1, 31, 12, tzinfo=UTC)))
    assert "?period=" not in desk.http.get("/tests").text
    desk.advance(30 * DAY)
    assert re.findall(r"\?period=([\d-]+)", desk.http.get("/tests").text) == ["2027-02", "2027-01"]


def test_months_that_passed_wholly_in_downtime_are_missed_and_a_month_ends_at_the_sites_midnight(make):
    desk = make(clock=Clock(datetime(2027, 1, 31, 12, tzinfo=UTC)))
    desk.advance(0), desk.stop()
    desk.start(Clock(datetime(2027, 4, 1, 4, 59, 59, tzinfo=UTC))).advance(0)
    status = {test["period"]: test["status"] for test in listed(desk, "P-101", period="all")}
    assert status == {"2027-01": "missed", "2027-02": "missed", "2027-03": "due"}
    desk.advance(1)
    (march,) = listed(desk, "P-101", period="2027-03")
    assert (march["status"], due(desk)["period"]) == ("missed", "2027-04")
    assert attempt(desk, march, "result", result="pass", reason="Paper.").status_code == 409
    assert do(desk, march, "result", result="pass", reason="Paper.", at="2027-03-30T02:00")["late"]


@pytest.mark.parametrize("zone", ["America/Chicago", "America/Havana", "Australia/Lord_Howe", "Pacific/Apia"])
@pytest.mark.parametrize(
    ("interval", "count"), [("weekly", 105), ("monthly", 24), ("quarterly", 8), ("yearly", 2)]
)
def test_periods_leave_no_gap_and_never_overlap(zone, interval, count):
    since, until = datetime(2027, 1, 5, tzinfo=UTC), datetime(2028, 12, 27, tzinfo=UTC)
    found = list(periods(interval, since - timedelta(days=3), until, ZoneInfo(zone)))
    assert len({period.name for period in found}) == len(found) == count
    assert all(a.ends_at == b.starts_at for a, b in pairwise(found))


def test_the_nights_lists_are_even_follow_the_walk_and_finish_the_month(make):
    rows = "".join(f"P{n},panic,Hall {n % 7},{n}\n" for n in range(23))
    desk = make(devices=f"id,kind,building,floor\n{rows}", clock=Clock(datetime(2027, 2, 24, 7, tzinfo=UTC)))
    desk.advance(0)

    def share():
        with desk.store.read() as connection:
            return tonight(records.listed(connection, desk.clock(), None, None), desk.clock(), CHICAGO)

    nights = []
    for _ in range(5):
        nights.append(share())
        for done, test in enumerate(nights[-1], 1):
            do(desk, {"id": test.id}, "result", result="pass", reason="Scenario.")
            assert share() == nights[-1][done:]
        desk.advance(DAY)
    assert [len(night) for night in nights] == [5, 5, 5, 4, 4]
    assert [test.device for test in nights[0]] == ["P0", "P7", "P14", "P21", "P1"]


def test_the_shift_is_reminded_then_the_manager_and_each_once(make_on_both):
    desk, seen = make_on_both(CONTACTS), {}
    desk.advance(0)
    for day in range(2, 33):
        desk.advance(DAY)
        seen |= {(day, *mail): None for mail in mails(desk)[len(seen) :]}
        if day == 25:
            assert "5 tests still due by Tue 31 Mar" in desk.troubles("tests_behind")[0]["detail"]
            desk.restart()
    assert sorted(seen) == [
        (22, "shift", "5 tests still due by Tue 31 Mar"),
        (28, "manager", "5 tests still due by Tue 31 Mar"),
        (32, "manager", "5 tests missed"),
        (32, "shift", "5 tests missed"),
    ]
    assert (desk.troubles("tests_behind")[0]["state"], desk.get("repairs")["total"]) == ("returned", 0)


@pytest.mark.parametrize(
    ("policy", "extra"),
    [
        ("dispatch-then-call", set()),
        ("verify-outside", {("weekly_run", "G", "2026-W09")}),
        ("two-unit", {("backup_equipment", None, "2026-03")}),
        ("arrive-first", {("line_load", None, "2026")}),
    ],
)
def test_presets_and_sites_add_their_own_plans(make, policy, extra):
    plan = '[tests.plans.ups]\nname = "UPS check"\ndevices = ["U"]\ninterval = "quarterly"\n'
    desk = make(plan, policy=policy, devices="id,kind\nG,generator\nU,ups\n")
    found = {(test["plan"], test["device"], test["period"]) for test in listed(desk)}
    assert found == {("generator", "G", "2026-03"), ("ups", "U", "2026-Q1"), *extra}


@pytest.mark.parametrize(
    ("line", "cause"),
    [('appointment = "Tuesdays"', "first Tuesday at 10:00"), ('kinds = ["panik"]', 'Did you mean "panic"')],
)
def test_a_mistake_in_a_plan_is_named(make, line, cause):
    with pytest.raises(Mistake, match=f"tests.plans.panic.*{cause}"):
        make(f"[tests.plans.panic]\n{line}\n")


def test_the_list_pages_and_refuses_a_period_that_is_none(lite):
    first = lite.get("tests", limit=3)
    rest = lite.get("tests", cursor=first["next"])
    assert (first["total"], len({test["id"] for test in first["items"] + rest["items"]})) == (5, 5)
    assert lite.http.get("/api/v1/tests?period=2026-13").status_code == 422
    assert lite.http.get("/tests/device/P-101").headers["location"] == f"/tests/{due(lite)['id']}"


def test_a_device_that_comes_back_from_retirement_is_due_again(lite):
    for retired in ("no", "yes", "no"):
        lite.import_devices(f"id,retired\nP-101,{retired}\n")
        statuses = [test["status"] for test in listed(lite, "P-101")]
    assert statuses == ["skipped", "due"]
