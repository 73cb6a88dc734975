"""A generator's test: its verdict, its log, and the schedule cases from public reports."""

from datetime import date, datetime, timedelta

import pytest

from adapters.generator.history import Archive, Logbook
from adapters.generator.judging import State
from scheduler.verdicts import spacing
from tests.scheduler.conftest import DAY, attempt, do, due, listed, mails
from tests.support.desk import Clock
from tests.support.peers import case
from tests.support.waiting import until

G = "id,kind,building,rated_kw,fuel\nG,generator,Plant,100,diesel\n"
APPOINTMENT = '[tests.plans.generator]\nappointment = "first Tuesday 10:00"\n'


def run(desk, *stages, outage=False):
    """Each stage is minutes, and kW or "gap", "cooling" or other readings. Polls are 2 s apart."""
    archive = Archive(desk.store, desk.clock)
    book, at = Logbook("G", archive, None, None, timedelta(seconds=30)), desk.clock()
    for minutes, load in ((0.1, "stopped"), (0.1, "starting"), *stages, (0.1, "stopped")):
        engine = load if isinstance(load, str) else "running"
        values = load if isinstance(load, dict) else {"kw": 0 if isinstance(load, str) else load}
        for _ in range(round(minutes * 30)):
            at += timedelta(seconds=2)
            loaded = values.get("switch", values["kw"]) > 0 if "kw" in values else None
            if load != "gap":
                book.add(at, values, State(engine, loaded=loaded), outage)
    archive.sweep()
    desk.advance((at - desk.clock()).total_seconds())


@pytest.mark.parametrize(
    ("stages", "verdict", "words"),
    [
        ([(30.1, 30)], "pass", "30 unbroken minutes at 30%"),
        ([(5, 10), (31, 45), (5, "cooling")], "pass", "completed"),
        ([(26, 45), (5, "cooling")], "fail", "25.9 minutes"),
        ([(20, 45), (1, 0), (20, 45)], "fail", "needs 30 unbroken"),
        ([(35, 29)], "under_load", "load bank"),
        ([(15, 45), (1, 20), (19, 45)], "under_load", "load bank"),
        ([(15, 45), (2, "gap"), (18, 45)], "not_enough_data", "gap"),
        ([(35, {"kva": 60})], "not_enough_data", "kVA is not kW"),
        ([(35, {"rpm": 1800})], "fail", "no evidence that load transferred"),
    ],
)
def test_a_run_is_judged_when_it_ends(make, stages, verdict, words):
    desk = make(devices=G)
    run(desk, *stages)
    test = due(desk, "G")
    assert (test["verdict"], test["evidence"], words in test["log"]["reason"]) == (verdict, "telemetry", True)
    assert [t["plan"] for t in listed(desk)] == ["generator", "load_bank"][: 1 + (verdict == "under_load")]
    good = verdict in ("pass", "under_load")
    assert attempt(desk, test, "result", result="pass").status_code == (200 if good else 422)


@pytest.mark.parametrize(
    ("row", "verdict"),
    [
        ("100,Natural gas", "pass"),
        ("100,LPG", "pass"),
        ("100,gas oil", "under_load"),
        (",", "not_enough_data"),
    ],
)
def test_the_rule_follows_the_fuel_and_the_nameplate(make, row, verdict):
    desk = make(devices=f"id,kind,rated_kw,fuel\nG,generator,{row}\n")
    run(desk, (31, 10))
    assert due(desk, "G")["verdict"] == verdict


def test_the_best_run_stands_and_an_outage_counts_only_if_it_passes(make_on_both):
    desk = make_on_both(devices=G)
    run(desk, (5, 50), outage=True)
    assert due(desk, "G")["verdict"] is None
    run(desk, (31, 20)), run(desk, (31, 50), outage=True), run(desk, (10, 0))
    desk.restart(), desk.advance(1)
    assert [(t["verdict"], t["log"]["outage"]) for t in listed(desk)] == [("pass", True)]
    assert [log["verdict"] for log in listed(desk)[0]["earlier_logs"]] == ["under_load"]


def test_the_load_bank_needs_both_stages_in_order_and_the_long_run_comes_round_again(make):
    desk = make("[tests.plans.long_run]\nenabled = true\n", devices=G)
    run(desk, (31, 20))
    do(desk, due(desk, "G"), "result", result="pass")

    def verdicts():
        return {t["plan"]: t["verdict"] for t in listed(desk) if t["status"] == "due"}

    run(desk, (61, 80), (31, 55)), run(desk, (31, 55), (1, 0), (61, 80))
    assert verdicts() == {"load_bank": None, "long_run": None}
    run(desk, (150, 35), (31, 55), (61, 80))
    assert verdicts() == {"load_bank": "pass", "long_run": "pass"}
    desk.advance(DAY)
    do(desk, next(t for t in listed(desk) if t["plan"] == "long_run"), "result", result="pass")
    assert [t["due_by"][:7] for t in listed(desk) if (t["plan"], t["status"]) == ("long_run", "due")] == [
        "2029-03"
    ]


def test_a_polled_controller_fills_in_the_log(field, watching):
    generator = field.modbus()
    desk = watching(f"dse:{generator.address}", settings="[tests]\ngenerator_loaded_minutes = 0.5\n")
    desk.import_devices("id,rated_kw\nG,100\n")
    test = do(desk, due(desk, "G"), "start", tester="Facilities")
    until(lambda: desk.polled() or desk.readings().get("lifetime_hours") is not None)
    generator.put({1030: [1800], 1031: [600], 1408: [3]})
    desk.polled(4)
    generator.put({1536: [0, 42_000]})
    desk.polled(2), desk.polled(20), desk.polled(20)
    generator.put({1030: [0], 1408: [0], 1536: [0, 0]})
    desk.polled(1), desk.advance(0)
    signed = do(desk, test, "result", result="pass")
    figures = signed["log"]["figures"]
    assert (signed["verdict"], signed["evidence"], signed["tester"]) == ("pass", "telemetry", "Facilities")
    assert figures | {"lowest_pct": 42, "hz": 60, "battery_v": 13.1, "fuel_pct": 80} == figures
    assert figures["transfer_least"] <= figures["transfer_most"] <= 6.1


def test_a_typed_log_is_judged_alike_and_an_impossible_figure_is_refused_by_name(make):
    desk = make(devices=G)
    test, log = due(desk, "G"), {"started_at": "2026-03-01T04:00", "transferred": True, "loaded_minutes": 30}
    for bad in (
        {"hz": 600},
        {"amps": 0},
        {"lowest_kw": 400},
        {"started_at": "2026-03-09T04:00"},
        {"loaded_minutes": 300},
    ):
        reply = attempt(desk, test, "result", result="pass", log=log | bad)
        assert (reply.status_code, reply.json()["detail"].partition(":")[0]) == (
            422,
            f"log.{next(iter(bad))}",
        )
    signed = do(desk, test, "result", result="pass", log=log | {"lowest_kw": 25, "transfer_seconds": 14})
    assert (signed["verdict"], signed["evidence"]) == ("under_load", "attested")
    assert signed["log"]["findings"] == ["The transfer took longer than 10 seconds."]
    assert due(desk, "G")["plan"] == "load_bank"


def test_transfer_never_happened(make):
    desk, (given, expected) = make(devices=G), case("schedule.json", "transfer-never-happened")
    run(desk, (given["test_minutes"], {"kw": given["kw"], "switch": int(given["transfer_commanded"])}))
    assert (due(desk, "G")["verdict"] == "pass") == expected["passed"]
    assert expected["finding"] in due(desk, "G")["log"]["reason"]


def test_restart_during_exercise(field, watching):
    generator, (given, expected) = field.modbus(), case("schedule.json", "restart-during-exercise")
    desk = watching(f"dse:{generator.address}")
    generator.put({1030: [1800], 1408: [3]})
    until(lambda: desk.polled() or desk.get("runs", device="G")["total"])
    desk.polled(600), desk.restart()
    until(lambda: desk.polled() or desk.readings().get("lifetime_hours") is not None)
    desk.polled((given["max_test_minutes"] - 11) * 60), desk.advance(0)
    assert desk.troubles() == []
    desk.polled(31 * 60), desk.advance(0)
    assert desk.get("runs", device="G")["total"] == expected["run_records"]
    assert expected["alarm"] in desk.troubles("still_running")[0]["detail"]
    generator.put({1030: [0], 1408: [0]})
    desk.polled(), desk.advance(0)
    assert desk.troubles("still_running")[0]["state"] == "returned"


def in_new_york(make, now):
    desk = make(APPOINTMENT, devices=G, zone="America/New_York", clock=Clock(datetime.fromisoformat(now)))
    desk.advance(0)
    return desk


def test_missed_exercise(make):
    desk, (given, expected) = in_new_york(make, "2026-04-07T13:00Z"), case("schedule.json", "missed-exercise")
    desk.advance(3600 + given["grace_h"] * 3600 - 1)
    assert [test["status"] for test in listed(desk)] == ["due"]
    desk.advance(1)
    assert [(test["status"], test["attempt"]) for test in listed(desk)] == [
        (expected["status"], 1),
        ("due", 2),
    ]
    assert mails(desk) == [("manager", "1 test missed")]


def test_dst_schedule(make):
    desk, (given, expected) = in_new_york(make, "2026-10-01T12:00Z"), case("schedule.json", "dst-schedule")
    desk.advance((datetime.fromisoformat(given["run_seen_utc"]) - desk.clock()).total_seconds())
    run(desk, (31, 50))
    desk.advance(DAY)
    tests = [listed(desk, period=month)[0] for month in given["months"]]
    assert [test["appointment"] for test in tests] == expected["due_utc"]
    assert [(t["period"], t["status"]) for t in tests if t["verdict"]] == [
        (expected["run_credited_to"], "due")
    ]


def test_interval_20_40(make):
    given, expected = case("schedule.json", "interval-20-40")
    found = spacing(list(map(date.fromisoformat, given["tests"])), given["min_days"], given["max_days"])
    assert found == list(zip(expected["gaps_days"], expected["violations"], strict=True))
    days = [datetime.fromisoformat(f"{day}T15:00Z") for day in given["tests"]]
    desk, findings = make("[tests]\ngenerator_spacing_days = [20, 40]\n", devices=G, clock=Clock(days[0])), []
    for day in days:
        desk.advance((day - desk.clock()).total_seconds())
        run(desk, (31, 50))
        findings += do(desk, due(desk, "G"), "result", result="pass")["log"]["findings"]
    assert findings == [f"It came {gap} days after the last test, which is {fault}." for gap, fault in found]


def test_a_kept_appointment_that_is_typed_in_late_leaves_nothing_due(make):
    desk = in_new_york(make, "2026-04-07T13:00Z")
    desk.advance(DAY)
    log = {"started_at": "2026-04-07T10:00", "transferred": True, "loaded_minutes": 30, "lowest_kw": 40}
    do(desk, listed(desk)[0], "result", result="pass", log=log)
    assert [(test["status"], test["late"]) for test in listed(desk)] == [("passed", True)]
