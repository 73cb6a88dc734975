"""Outages, self-tests, and devices whose state cannot be told, judged without a server."""

import tomllib
from datetime import timedelta

import pytest

from adapters.generator.genmon import HeardTopics
from adapters.generator.probe_rows import probe_rows
from adapters.generator.profiles import Profile
from adapters.generator.utility import Service
from tests.generator.bench import (
    AT_REST,
    ENGINE,
    PROFILES,
    SWITCH,
    A,
    Bench,
    U,
    apc_flags,
    coils,
    f32,
    lookup_in,
    under,
)

OUTAGE = {"utility_lost", "no_power"}
DSE_RUNNING = {1408: 3, 1030: 1800, 1031: 600, 1039: 4800}
MODBUS = [name for name, profile in PROFILES.items() if profile.protocol == "modbus" and profile.points]


def mains(*volts):
    return {at: v * 10 for at, v in zip((1061, 1063, 1065), volts, strict=True)}


@pytest.mark.parametrize(
    ("usual", "then", "lost"),
    [
        ((277, 277, 277), (263, 263, 263), False),
        ((290, 290, 290), (250, 252, 251), False),
        ((120, 120, 120), (114, 114, 114), False),
        ((120, 120, 0), (114, 121, 0), False),
        ((230, 0, 0), (218, 0, 0), False),
        ((120, 120, 120), (120, 120, 0), True),
        ((120, 120, 0), (120, 0, 0), True),
        ((277, 277, 277), (277, 190, 277), True),
        ((277, 277, 277), (208, 208, 208), True),
        ((240, 240, 240), (120, 120, 120), True),
    ],
)
def test_each_phase_is_held_to_the_voltage_that_was_learned(usual, then, lost):
    bench = Bench("dse")
    assert bench.hold(mains(*usual)) == set()
    assert bench.hold(mains(*then), 3600) == (OUTAGE if lost else set())
    assert bench.hold(mains(*usual)) == set()


@pytest.mark.parametrize("volts", [(277, 0, 277), (277, 277, 0), (277, 0, 0), (0, 120, 120), (140, 140, 140)])
def test_an_outage_in_progress_at_the_first_poll_is_not_learned_as_usual(volts):
    bench = Bench("dse")
    assert (bench.hold(mains(*volts), 3600), bench.utility.learned) == (OUTAGE, None)


def test_a_stated_service_needs_no_learning_and_a_swell_teaches_nothing():
    assert Bench("dse", stated_v=277).hold(mains(208, 208, 208)) == {"utility_lost"}
    assert Bench("dse", stated_phases=3).hold(mains(120, 120, 0)) == {"utility_lost"}
    assert Bench("dse", stated_phases=2).hold(mains(120, 0, 120)) == set()
    assert Bench("generac-evolution").hold({9: 125}) == {"utility_lost"}
    bench = Bench("generac-evolution")
    assert [bench.hold({9: volts}, 60) for volts in (243, 285, 230)] == [set()] * 3


def test_losing_the_utilitys_reading_is_loud_and_ends_no_outage():
    bench = Bench("dse")
    bench.hold(), bench.hold(mains(0, 0, 0), 30)
    assert bench.hold(dict.fromkeys(range(1060, 1066), 0xFFFF)) == OUTAGE | {"cannot_tell"}


@pytest.mark.parametrize(
    ("name", "changes", "words"),
    [
        ("dse", mains(0, 0, 0) | DSE_RUNNING, "has not transferred"),
        ("dse", mains(0, 0, 0) | DSE_RUNNING | {1039: 0}, "no output"),
        ("generac-evolution", {1: 3, 7: 3600, 9: 0}, "no output"),
        ("contacts", {(2, 0): 1, (2, 6): 1}, "has not transferred"),
        (
            "genmon",
            {
                ENGINE: "Running",
                "Outage/System In Outage": "Yes",
                "Status/Line/Transfer Switch State": "Utility",
            },
            "has not transferred",
        ),
    ],
)
def test_an_engine_that_powers_nothing_in_an_outage_is_loud(name, changes, words):
    bench = Bench(name)
    assert (bench.hold(changes), bench.hold(changes, 20)) == ({"utility_lost"}, OUTAGE)
    assert words in bench.open["no_power"]


EVOLUTION_EXERCISE = [{1: 2, 7: 200, 10: 98}, {1: 4, 7: 2400, 8: 40, 18: 160}, {1: 5, 7: 3600, 18: 240}]
CUMMINS_RUNNING = {15: 0x2000, 21: 480, 43: 600}
EXERCISES = {
    "dse": [{772: 3, 1408: 1, 1029: 190}, {772: 3, 1537: 45_000} | DSE_RUNNING, DSE_RUNNING | {1408: 4}],
    "cummins-pc1": [{10: 1}, {10: 2, 60: 190, 67: 250}, {10: 3, 67: 1800} | CUMMINS_RUNNING],
    "cummins-pc2": [CUMMINS_RUNNING],
    "kohler-apm603": [f32(256, 200) | f32(672, 19), coils(218) | f32(256, 1800) | f32(0, 480)],
    "generac-h100": [{136: 0x1020, 157: 1900, 181: 200}, {130: 0x3840, 135: 0x0402, 136: 0x20, 175: 40}],
    "generac-evolution": EVOLUTION_EXERCISE,
    "generac-evolution-lc": EVOLUTION_EXERCISE,
    "contacts": [{(2, 0): 1}],
    "genmon": [{ENGINE: words} for words in ("Cranking", "Running - Warm Up", "Exercising", "Cooling Down")],
    "ups": [
        under(U, {"4.1.0": 5, "7.3.0": 5, "6.1.0": 1}),
        under(
            U, {"4.1.0": 5, "2.2.0": 40, "6.1.0": 2, "6.2.1.2.1": f"{U}.6.3.2", "6.2.1.2.2": f"{U}.6.3.24"}
        ),
    ],
    "apc": [under(A, {"4.1.1.0": 3}) | apc_flags(1, 2, 6, 19, 29), under(A, {"4.1.1.0": 15, "7.2.3.0": 4})],
    "snmp-alive": [],
}


@pytest.mark.parametrize("name", PROFILES)
def test_a_healthy_device_is_quiet_through_an_exercise_or_a_self_test(name):
    bench, steps = Bench(name), [{}, *EXERCISES[name], {}]
    assert [bench.hold(changes, 20) for changes in steps] == [set()] * len(steps)


@pytest.mark.parametrize(
    ("changes", "seconds", "troubles"),
    [
        ({"4.1.0": 5, "7.3.0": 5, "2.2.0": 900, "2.4.0": 40}, 6, {"on_battery"}),
        ({"4.1.0": 5, "7.3.0": 5}, 130, {"on_battery"}),
        ({"4.1.0": 5, "7.3.0": 5, "6.2.1.2.1": f"{U}.6.3.6"}, 6, {"on_battery"}),
        ({"7.3.0": 5}, 3600, set()),
        ({"4.1.0": 5, "2.3.0": 1, "2.4.0": 4}, 6, {"on_battery", "ups_low"}),
        ({"4.1.0": 5, "6.2.1.2.1": f"{U}.6.3.2", "6.2.1.2.2": f"{U}.6.3.3"}, 6, {"on_battery", "ups_low"}),
        ({"7.3.0": 4, "2.4.0": 0, "2.3.0": 0}, 6, {"ups_fault", "low_battery"}),
        (
            {"4.1.0": 1, "4.4.1.2.1": 0, "6.2.1.2.1": f"{U}.6.3.14", "6.2.1.2.2": f"{U}.6.3.15"},
            6,
            {"ups_off"},
        ),
        ({"6.1.0": 2}, 6, {"ups_fault"}),
        ({"6.1.0": 2, "6.2.1.2.1": f"{U}.6.3.1"}, 6, {"replace_battery", "ups_fault"}),
        ({"4.1.0": 1, "2.1.0": 1}, 6, {"cannot_tell", "ups_fault"}),
        ({"4.4.1.5.1": 130}, 6, {"ups_fault"}),
    ],
)
def test_a_ups_in_trouble(changes, seconds, troubles):
    bench = Bench("ups")
    assert (bench.hold(under(U, changes), seconds), bench.hold()) == (troubles, set())


def test_a_ups_that_loses_one_input_phase_or_its_output_without_saying_so():
    bench, usual = Bench("ups"), under(U, {"3.3.1.3.2": 120, "3.3.1.3.3": 120, "4.4.1.2.1": 120})
    assert bench.hold(usual) == set()
    assert bench.hold(usual | under(U, {"3.3.1.3.3": 0})) == {"ups_fault"}
    assert bench.hold(usual | under(U, {"4.4.1.2.1": 0})) == {"ups_off"}


def test_an_apc_with_no_battery():
    assert Bench("apc").hold({f"{A}.2.1.1.0": 5}) == {"replace_battery"}


@pytest.mark.parametrize("name", MODBUS)
@pytest.mark.parametrize("word", [0, 0xFFFF])
def test_a_gateway_that_answers_one_value_for_everything_is_loud(name, word):
    everything = dict.fromkeys([*range(2000), 9998, *range(39424, 39445)], word)
    assert "cannot_tell" in Bench(name).hold(everything)


@pytest.mark.parametrize("name", MODBUS)
def test_the_wrong_profile_is_never_quiet(name):
    bench_of = {other: Bench(other, PROFILES[name]) for other in MODBUS if other[:9] != name[:9]}
    assert [other for other, bench in bench_of.items() if not bench.hold()] == []


def test_an_alarm_is_not_ended_by_its_page_being_refused_and_a_smaller_model_is_no_fault():
    bench = Bench("dse")
    assert bench.hold({39424: 44} | dict.fromkeys(range(39436, 39445))) == set()
    bench.hold({39431: 0x3111})
    assert bench.hold(dict.fromkeys(range(39424, 39445))) == {"shutdown", "cannot_tell"}


def test_a_controller_that_says_it_is_starting_does_not_excuse_its_battery_for_ever():
    assert Bench("generac-evolution").hold({1: 2, 10: 40}, 130) == {"low_battery"}


RELEASED = """
sourced = "The controller's own register export."
engine = { at = 10, means = { 0 = "stopped", 3 = "running" } }
flags = [{ name = "warning", at = 15, mask = 0x0040, text = "Coolant getting hot" }]
points = { kw = { at = 33 } }
"""


def test_a_profile_with_only_flags_works_and_is_patient_with_a_state_that_it_leaves_out():
    bench = Bench("", Profile.model_validate(tomllib.loads(RELEASED)))
    assert [bench.hold(changes, 30) for changes in ({}, {10: 1}, {10: 3, 15: 1})] == [set()] * 3
    assert (bench.hold({15: 0x40}), bench.open["warning"]) == ({"warning"}, "Coolant getting hot.")
    assert bench.hold({10: 9}, 130) == {"cannot_tell"}


@pytest.mark.parametrize(
    ("area", "complaint"),
    [
        ({"at": 1}, "what is normal"),
        ({"at": 1, "codes": {"0": "normal"}}, "reason"),
        ({"at": 1, "codes": {"1": "shutdwn: Hot"}}, 'Did you mean "shutdown"'),
        ({"at": 1, "codes": {"1": "Hot"}}, "needs a trouble"),
        ({"at": 1, "codes": {"1": "warning"}, "otherwise": "normal: Fine"}, "never normal"),
        ({"fields": {"1": ["", "", ""]}}, "1, 2, 4, 8 or 16"),
    ],
)
def test_an_alarm_area_that_could_be_silent_is_refused(area, complaint):
    with pytest.raises(ValueError, match=complaint):
        Profile.model_validate({"sourced": "x", "alarms": [area]})


def test_an_alarm_topic_ends_when_genmons_flushes_leave_it_out():
    profile, now = PROFILES["genmon"], Bench("genmon").now
    topics, names = HeardTopics(profile.alarms, 30), profile.alarms[-1]

    def flush(seconds, **more):
        for topic, text in ({"Status/Engine_State": "Stopped"} | more).items():
            topics.hear(topic, text, now + timedelta(seconds=seconds))
        return [text for text in topics.lookup(names) if text]

    alarm = {"Status/Active_Alarms": '["Low Oil", "Hot"]'}
    assert [flush(seconds, **alarm) for seconds in (0, 60, 120)] == [["Low Oil, Hot"]] * 3
    assert [flush(seconds) for seconds in (180, 240)] == [["Low Oil, Hot"], []]


@pytest.mark.parametrize(
    ("changes", "troubles"),
    [
        ({SWITCH: None, "Status/Switch State": "Key Switch Auto"}, set()),
        ({SWITCH: "Key Switch Auto, Off Button Pressed"}, {"not_in_auto"}),
        ({SWITCH: "Auto with manual restore mode/Prohibit Return"}, set()),
        ({ENGINE: "Engine Stopped Auto"}, set()),
        ({ENGINE: "Engine Running Remote Start", "Status/Engine/Output Power": "40.0 kW"}, {"on_load"}),
        ({ENGINE: "Engine Running Exercise With Transfer", "Status/Engine/Output Power": "40.0 kW"}, set()),
        ({ENGINE: None, SWITCH: None, "Status/Motor": "Fine"}, {"cannot_tell"}),
    ],
)
def test_the_words_of_genmons_other_controllers(changes, troubles):
    assert Bench("genmon").hold(changes, 130) == troubles


def test_the_probe_says_what_it_could_not_read_or_understand():
    values = AT_REST["dse"] | {39426: 0x1171, 39440: None, 1029: None, 772: 9}
    rows = ["|".join(row) for row in probe_rows(PROFILES["dse"], lookup_in(PROFILES["dse"], values))]
    assert {
        "battery_v|1029 = not read|unavailable",
        "alarms|39440|NOT READ",
        "alarms|39426 = 4465|NOT UNDERSTOOD, so warning Low frequency (39426 = 0x1171)",
        "TROUBLE|cannot_tell|Its alarms cannot be read (39440). "
        "Its switch position is not understood (772 = 9).",
    } <= set(rows)


def test_a_high_leg_service_is_healthy_and_each_of_its_legs_is_judged():
    bench = Bench("dse")
    assert [bench.hold(mains(*volts), 30) for volts in ((120, 208, 120), (114, 198, 114))] == [set()] * 2
    assert bench.hold(mains(120, 120, 120), 30) == OUTAGE
    assert Service.from_stored(bench.utility.learned.stored()) == (120, 3, 1)


@pytest.mark.parametrize(("usual", "high"), [(240, 262), (208, 228), (120, 131), (480, 525)])
def test_a_service_that_runs_high_all_night_keeps_its_nominal(usual, high):
    bench = Bench("dse")
    steps = (usual, high, high, int(usual * 0.9))
    assert [bench.hold(mains(volts, volts, volts), 3600) for volts in steps] == [set()] * 4


def test_an_engine_that_cools_down_in_an_outage_powers_nothing():
    assert Bench("generac-evolution").hold({1: 5, 7: 3600, 9: 0, 18: 240}, 30) == OUTAGE


def test_a_second_cause_is_told_at_once():
    bench = Bench("dse")
    bench.hold({39425: 0x1112}), bench.hold({39425: 0x1112, 39428: 0x2111})
    assert bench.open == {"warning": "Coolant cold. Charge alternator."}


@pytest.mark.parametrize(
    ("changes", "troubles"),
    [
        ({"3.3.1.3.2": 140}, {"ups_fault"}),
        (dict.fromkeys(["3.3.1.3.1", "3.3.1.3.2", "3.3.1.3.3"], 225), set()),
        (dict.fromkeys(["3.3.1.3.1", "3.3.1.3.2", "3.3.1.3.3"], 0), {"on_battery"}),
        ({"4.4.1.2.3": 0}, {"ups_off"}),
        ({"2.5.0": 0}, {"ups_fault"}),
    ],
)
def test_a_ups_whose_readings_belie_its_status(changes, troubles):
    volts = {f"{column}.{n}": 277 for column in ("3.3.1.3", "4.4.1.2") for n in (1, 2, 3)}
    bench, usual = Bench("ups"), under(U, volts | {"2.5.0": 5400})
    steps = usual, usual | under(U, changes), usual
    assert [bench.hold(values) for values in steps] == [set(), troubles, set()]


def test_a_dead_battery_may_read_just_below_zero():
    assert Bench("kohler-apm603").hold(f32(672, -0.02)) == {"low_battery"}


def test_a_number_in_place_of_an_apcs_flags_is_not_understood():
    assert Bench("apc").hold({f"{A}.11.1.1.0": 1}) == {"cannot_tell"}


def test_the_length_of_an_old_outage_does_not_spoil_a_self_test():
    bench, testing = Bench("ups"), under(U, {"2.2.0": 900, "4.1.0": 5, "7.3.0": 5})
    steps = (under(U, {"2.2.0": 900}), 6), (testing, 30), (testing, 120)
    assert [bench.hold(*step) for step in steps] == [set(), set(), {"on_battery"}]
