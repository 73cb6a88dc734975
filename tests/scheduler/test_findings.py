"""How a run went: shutdowns, faults, volts and hertz, runs too close to call, and typed logs."""

from datetime import UTC, datetime, timedelta

import msgspec
import pytest

from adapters.generator.history import Archive, Logbook
from adapters.generator.judging import News, State
from alarmd.devices import Device
from alarmd.store import runs
from alarmd.store.runs import Run
from scheduler import logs
from scheduler.plans import TestSettings
from tests.scheduler.conftest import attempt, do, due, listed
from tests.support.waiting import until

G = "id,kind,building,rated_kw,fuel\nG,generator,Plant,100,diesel\n"
DEVICE = Device(id="G", kind="generator", building="Plant", rated_kw=100, fuel="diesel")
START = datetime(2026, 3, 2, 9, tzinfo=UTC)
HEALTHY = {"kw": 50, "output_v": 480, "hz": 60, "utility_v": 277}
LOW_OIL = News("shutdown", detail="Low oil pressure.")


class Memory(Archive):
    def __init__(self):
        super().__init__(None, None)
        self.kept, self.run = {}, None

    def add(self, device, sample, run, expires):
        self.kept[sample.at], self.run = sample, run or self.run


def poll(archive, at, *stages, every=2):
    """Each stage is its seconds, and how it differs from a healthy run on load. Gives the time at the end."""
    book = Logbook("G", archive, None, None, timedelta(seconds=30))
    for seconds, changes in stages:
        values = HEALTHY | changes
        engine, news, flags = values.pop("engine", "running"), values.pop("news", []), values.pop("flags", {})
        utility, source = values.pop("utility", True), values.pop("source", DEVICE)
        values = {name: value for name, value in values.items() if value is not None}
        for _ in range(seconds // every):
            at += timedelta(seconds=every)
            if engine != "gap":
                archive.faults.see(DEVICE, "main", at, [], flags)
                archive.faults.see(source, "other", at, news, {})
                book.add(at, values, State(engine, loaded=values["kw"] > 0, utility=utility), False)
    return at


def stopped(seconds=10, **changes):
    return seconds, {"engine": "stopped", "kw": 0, "output_v": 0, "hz": 0} | changes


def log_of(*stages, rule="monthly", every=2, **settings):
    poll(memory := Memory(), START, *stages, every=every)
    samples = [memory.kept[at] for at in sorted(memory.kept)]
    return logs.from_run(memory.run, samples, rule, DEVICE, TestSettings(**settings))


GOOD, GAP, UNLOADED = (1860, {}), {"engine": "gap"}, {"kw": 0}


@pytest.mark.parametrize(
    ("stages", "verdict"),
    [
        ([(1800, {})], "not_enough_data"),
        ([(1802, {})], "pass"),
        ([(1796, {})], "fail"),
        ([(60, UNLOADED), (1800, {}), (300, UNLOADED)], "not_enough_data"),
        ([(1800, {"kw": 20})], "not_enough_data"),
        ([(900, {}), (2, UNLOADED), (1200, {})], "fail"),
        ([(600, {}), (3000, GAP)], "not_enough_data"),
        ([(3000, GAP), (600, {})], "not_enough_data"),
        ([(600, {}), (120, GAP)], "fail"),
        ([(900, {"kw": 20}), (120, GAP), (1000, {"kw": 20})], "not_enough_data"),
    ],
)
def test_a_run_fails_on_length_only_if_the_polls_show_that_it_was_short(stages, verdict):
    assert log_of(stopped(), *stages, stopped()).verdict == verdict


@pytest.mark.parametrize("every", [2, 5, 10, 30])
@pytest.mark.parametrize(
    ("rule", "stages"),
    [
        ("monthly", [(1800, {})]),
        ("run", [(300, UNLOADED)]),
        ("load_bank", [(1800, {"kw": 55}), (3600, {"kw": 80})]),
    ],
)
def test_a_run_of_exactly_its_length_never_fails(rule, stages, every):
    assert log_of(stopped(60), *stages, stopped(60), rule=rule, every=every).verdict != "fail"


def test_a_short_run_has_one_length():
    log = log_of(stopped(), (1794, {}), stopped())
    assert (log.figures["loaded_minutes"], "29.8 minutes" in log.reason) == (29.8, True)


@pytest.mark.parametrize(
    ("stages", "verdict"),
    [
        ([GOOD, stopped(2, flags={"shutdown": ["Low oil pressure"]})], "fail"),
        ([GOOD, stopped(8), stopped(news=[LOW_OIL])], "fail"),
        ([GOOD, (60, {"engine": "cooling", "kw": 0, "news": [LOW_OIL]}), stopped()], "fail"),
        ([(60, {}), (3000, GAP), stopped(flags={"shutdown": ["Low oil pressure"]})], "fail"),
        ([GOOD, stopped(300), stopped(news=[LOW_OIL])], "pass"),
        ([(2, {"flags": {"shutdown": ["One poll's junk"]}}), GOOD, stopped()], "pass"),
        ([stopped(news=[LOW_OIL]), (6, {}), (1860, {"news": [News("shutdown", False)]}), stopped()], "pass"),
    ],
)
def test_a_shutdown_fails_the_run_that_it_belongs_to(stages, verdict):
    log = log_of(stopped(), *stages)
    assert (log.verdict, "Low oil pressure" in log.reason, log.findings) == (verdict, verdict == "fail", ())


@pytest.mark.parametrize(
    ("stages", "words"),
    [
        ([GOOD, (4, {"news": [News("warning", detail="Hot.")]})], "Generator warning: Hot."),
        ([stopped(news=[News("low_fuel", detail="Fuel is at 9%.")]), GOOD], "Low fuel: Fuel is at 9%."),
        ([(1860, {"news": [News("from_a_plug_in")]})], "from_a_plug_in"),
        ([(1860, {"hz": 55})], "55 Hz, more than 5% off 60 Hz"),
        ([(1860, {"hz": 50})], "50 Hz, more than 5% off 60 Hz"),
        ([GOOD, (40, {"hz": 66})], "66 Hz"),
        ([(1860, {"output_v": 380})], "380 V, more than 10% off 480 V"),
        ([(1860, {"output_v": 560})], "560 V, more than 10% off 480 V"),
        ([(1860, {"output_v": 48, "utility_v": None})], "48 V"),
        ([GOOD, (40, {"output_v": 240, "utility_v": None})], "240 V, more than 10% off 480 V"),
    ],
)
def test_a_fault_or_bad_power_is_a_finding(stages, words):
    log = log_of(stopped(), *stages, stopped())
    assert log.verdict == "pass" and len(log.findings) == 1 and words in log.findings[0]


@pytest.mark.parametrize(
    ("volts", "hz", "utility"),
    [(208, 60, 120), (240, 61.5, 243), (245, 60, 120), (277, 60, 480), (600, 60, 347), (400, 50, 230)],
)
def test_a_healthy_run_has_no_findings(volts, hz, utility):
    usual = {"output_v": volts, "hz": hz, "utility_v": utility, "news": [News("on_load"), News("notice")]}
    dip, cooling = usual | {"hz": 52, "output_v": 90}, usual | {"kw": 0, "hz": 30, "output_v": 0}
    rest = stopped(utility_v=utility)
    log = log_of(rest, (6, dip), (1860, usual), (300, cooling), rest)
    assert (log.verdict, log.findings, log.outage) == ("pass", (), False)


def test_a_site_can_state_its_nominal_output():
    stages = stopped(), (1860, {"output_v": 240, "hz": 50, "utility_v": None}), stopped()
    assert len(log_of(*stages, generator_volts=[480], generator_hz=60).findings) == 2


def test_a_brief_outage_that_starts_the_engine_or_a_neighbours_outage_marks_the_run():
    assert log_of(stopped(), stopped(4, utility=False), stopped(4), GOOD, stopped()).outage
    for building, marked in (("Plant", True), ("Annex", False)):
        other = Device(id="H", kind="generator", building=building)
        blind = {"utility": None, "source": other, "news": [News("utility_lost")]}
        assert log_of(stopped(), (1860, blind), stopped()).outage == marked


TYPED = {
    **{"started_at": "2026-03-01T02:00", "transferred": True, "loaded_minutes": 30, "lowest_kw": 45},
    **{"output_v": 480, "amps": 60, "hz": 60, "oil_psi": 50, "hours_start": 100, "hours_end": 100.6},
}


@pytest.mark.parametrize(
    ("changes", "fields"),
    [
        ({}, []),
        ({"hours_end": 100.4}, []),
        ({"hours_end": 101}, []),
        ({"output_v": 208, "amps": 150}, []),
        ({"output_v": 120, "amps": 130}, []),
        ({"output_v": 240, "amps": 190, "battery_v": 27, "coolant_f": 190}, []),
        ({"output_v": 400, "amps": 80, "hz": 50}, []),
        ({"loaded_minutes": 120, "hours_end": 100.1}, ["hours_end"]),
        ({"hours_end": 100}, ["hours_end"]),
        ({"hours_end": 160}, ["hours_end"]),
        ({"amps": 6}, ["amps"]),
        ({"amps": 600}, ["amps"]),
        ({"average_kw": 95}, ["amps"]),
        ({"hz": 30, "output_v": 48}, ["amps", "hz", "output_v"]),
        ({"hz": 50}, ["hz"]),
        ({"oil_psi": 0}, ["oil_psi"]),
        ({"coolant_f": 260, "battery_v": 6, "fuel_pct": 0}, ["coolant_f", "battery_v", "fuel_pct"]),
    ],
)
def test_a_typed_log_is_checked_against_itself(changes, fields):
    assert [name for name, _ in logs.TypedLog(**TYPED | changes).contradictions(TestSettings())] == fields


def test_a_contradiction_is_named_before_signing_and_stays_on_the_record(make):
    desk = make(devices=G)
    test, log = due(desk, "G"), TYPED | {"loaded_minutes": 120, "hours_end": 100.1}
    words = "The hour meter moved 0.1 hours (6 minutes), from 100.0 to 100.1, but the log has 120 minutes."
    refused = attempt(desk, test, "result", result="pass", log=log)
    assert refused.status_code == 422 and f"log.hours_end: {words}" in refused.json()["detail"]
    signed = do(desk, test, "result", result="pass", log=log, reason="The meter sticks.")
    assert signed["log"]["findings"] == [words]
    assert words in desk.http.get(f"/tests/{test['id']}").text


def run(desk, *stages):
    archive = Archive(desk.store, desk.clock)
    ended = poll(archive, desk.clock(), stopped(), *stages)
    archive.sweep()
    desk.advance((ended - desk.clock()).total_seconds())


def amend(desk, fault):
    with desk.store.read() as connection:
        [latest] = runs.runs(connection, "G", limit=1)
    archive = Archive(desk.store, desk.clock)
    sample = runs.Sample(desk.clock(), {}, "stopped")
    archive.add("G", sample, msgspec.structs.replace(latest, faults=(fault,)), expires=False)
    archive.sweep()
    desk.advance(1)


def test_a_late_shutdown_fails_its_run_and_is_noted_on_the_one_that_stands(make_on_both):
    desk = make_on_both(devices=G)
    run(desk, GOOD, stopped()), run(desk, GOOD, stopped())
    amend(desk, runs.Fault("emergency_stop"))
    test = due(desk, "G")
    assert [log["verdict"] for log in (test["log"], *test["earlier_logs"])] == ["pass", "fail"]
    assert test["log"]["findings"] == ["It shut down in a later run. Generator emergency stop."]
    desk.restart(), desk.advance(1)
    assert due(desk, "G") | {"now": 0} == test | {"now": 0}


def test_a_signed_record_never_changes(make):
    desk = make(devices=G)
    run(desk, GOOD, stopped())
    signed = do(desk, due(desk, "G"), "result", result="pass")
    amend(desk, runs.Fault("shutdown"))
    desk.restart(), desk.advance(1)
    assert [test | {"now": 0} for test in listed(desk)] == [signed | {"now": 0}]


def test_a_run_in_the_released_format_opens():
    stored = '{"id":"r","device":"G","started_at":"2026-03-01T00:00:00Z","seen_at":"2026-03-01T00:31:00Z"}'
    assert msgspec.json.decode(stored, type=Run).faults == ()


def test_typing_a_log_in_does_not_undo_a_shutdown(make):
    desk = make(devices=G)
    log = TYPED | {"started_at": desk.clock().isoformat()}
    run(desk, GOOD, stopped(news=[LOW_OIL]))
    refused = attempt(desk, due(desk, "G"), "result", result="pass", log=log)
    assert refused.status_code == 422 and "Low oil pressure" in refused.text


def test_an_open_shutdown_is_named_before_signing(make):
    desk = make(devices=G)
    run(desk, GOOD, stopped())
    desk.press("G", "shutdown")
    test, words = due(desk, "G"), "A shutdown has not been reset. Generator shutdown"
    assert words in desk.http.get(f"/tests/{test['id']}").text
    assert words in attempt(desk, test, "result", result="pass").json()["detail"]
    signed = do(desk, test, "result", result="pass", reason="Locked out for an oil change.")
    assert words in signed["log"]["findings"][0] and signed["earlier_logs"] == []


def test_a_polled_run_that_ends_in_a_low_oil_shutdown_fails(field, watching):
    generator = field.modbus()
    desk = watching(f"dse:{generator.address}", settings="[tests]\ngenerator_loaded_minutes = 0.5\n")
    desk.import_devices("id,rated_kw\nG,100\n")
    until(lambda: desk.polled() or desk.readings().get("lifetime_hours") is not None)
    generator.put({1030: [1800], 1031: [600], 1408: [3], 1536: [0, 50_000]})
    desk.polled(2), desk.polled(20), desk.polled(20)
    generator.put({39425: [0x1311], 1030: [0], 1408: [0], 1536: [0, 0]})
    desk.polled(1), desk.advance(0)
    test = due(desk, "G")
    assert test["verdict"] == "fail" and "low oil pressure" in test["log"]["reason"].lower()
    assert attempt(desk, test, "result", result="pass").status_code == 422
