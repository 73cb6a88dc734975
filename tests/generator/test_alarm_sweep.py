"""Every bit, code and table entry of each shipped profile raises something, or is listed here as normal."""

import pytest

from adapters.generator.meanings import read_meaning
from tests.generator.bench import AT_REST, ENGINE, HEALTH, PROFILES, SWITCH, A, Bench, U, apc_flags, under

NEW_CODES = (200, 4096)


def codes(at, values, normal):
    return [({at: value}, value in normal) for value in values]


def bits(name, at, normal=0):
    rest = AT_REST[name].get(at, 0)
    return [({at: rest | 1 << bit}, bool(normal >> bit & 1)) for bit in range(16)]


def inputs(function, addresses, normal=()):
    return [({(function, at): 1}, at in normal) for at in addresses]


def nibbles(at):
    return [
        ({at: 0x1111 & ~(15 << shift) | code << shift}, code in (0, 1, 8, 9, 15))
        for shift in (0, 4, 8, 12)
        for code in range(16)
    ]


def cummins(name):
    fault_codes = codes(11, (0, 1, 415, 1438, 5000), {0})
    return bits(name, 15, 0x6000) + bits(name, 16) + fault_codes + codes(12, range(9), {0})


EVOLUTION = [
    *codes(1, [*range(32), *(1 << bit for bit in range(5, 16))], {0, 1, 2, 3, 4, 5, 9, 11, 12, 24, 27}),
    *codes(2, [*range(128), *NEW_CODES], {0}),
]
H100_STATUS = {130: 0x3D44, 135: 0x0686, 136: 0x747F}
KOHLER_ALARMS = [0, 1, 4, 5, 12, 13, 23, 24, 25, *range(200, 219), 220, 221, 222, *range(227, 241)]
KOHLER_ALARMS += [*range(244, 252), *range(256, 303), *range(309, 314)]
NAMED_ALARMS = ("Low Battery", "Overcrank", "Over Speed Shutdown", "A name never seen", "UNKNOWN ALARM: 0099")

SWEEPS = {
    "dse": [case for at in range(39425, 39445) for case in nibbles(at)]
    + bits("dse", 774)
    + codes(772, [*range(16), 0xFFFF], {1, 3, 4, 6})
    + codes(1408, range(20), {*range(7), 15}),
    "cummins-pc1": cummins("cummins-pc1") + codes(9, range(8), {1}) + codes(10, range(12), range(4)),
    "cummins-pc2": cummins("cummins-pc2"),
    "kohler-apm603": inputs(1, KOHLER_ALARMS, {218, 232}) + codes(9998, (0, 1, 73, 74), {0, 74}),
    "generac-h100": [
        case for at in range(130, 137) for case in bits("generac-h100", at, H100_STATUS.get(at, 0))
    ]
    + codes(302, range(3), {0})
    + codes(303, range(3), {0}),
    "generac-evolution": EVOLUTION,
    "generac-evolution-lc": EVOLUTION,
    "contacts": inputs(2, range(8), {0, 7}),
    "genmon": [
        *codes(HEALTH, ("OK", " Not receiving data. ", "System Initializing. ", "Other"), {"OK"}),
        *codes(SWITCH, ("Auto", "Off", "Manual", "System in Alarm", "Two Wire Stop", "Unknown"), {"Auto"}),
        *codes(ENGINE, ("Stopped in Alarm", "Running in Warning", "Cranking in Alarm", "UNKNOWN: 07"), ()),
        *codes("Status/Engine/System In Alarm", NAMED_ALARMS, ()),
        *codes("Status/Active Alarms", NAMED_ALARMS, ()),
        *codes("Status/Alarms/Alarm List", NAMED_ALARMS, ()),
        *[({SWITCH: None, "Status/Switch State": s}, s == "Auto") for s in ("Auto", "Alarm Active", "New")],
        *codes("Status/Engine/Generator Status", ("Stopped", "Alarm Stopped Engine", "New"), {"Stopped"}),
        *codes("Status/Generator Status", ("Breaker Closed", "Breaker Tripped"), {"Breaker Closed"}),
        *codes("Status/Alarm State", ("System In Alarm", "Other"), ()),
        *codes("Status/Alarms/Number of Active Alarms", ("0 ", "1 ", "12 "), {"0 "}),
    ],
    "ups": [
        *codes(f"{U}.4.1.0", [*range(-1, 10), *NEW_CODES], {3, 6, 7}),
        *codes(f"{U}.2.1.0", [*range(-1, 7), *NEW_CODES], {2}),
        *codes(f"{U}.7.3.0", [*range(9), *NEW_CODES], {0, 1, 5, 6}),
        *codes(f"{U}.6.1.0", range(4), {0}),
        *codes(f"{U}.6.2.1.2.9", [f"{U}.6.3.{n}" for n in range(1, 40)], {f"{U}.6.3.24"}),
        *codes(f"{U}.6.2.1.2.9", ["1.3.6.1.4.1.534.1.7.25", "0.0"], {"0.0"}),
    ],
    "apc": [
        *codes(f"{A}.4.1.1.0", [*range(32), *NEW_CODES], {2, 4, 12, 13, 14, 15, 18, 20, 28}),
        *codes(f"{A}.2.1.1.0", range(8), {2}),
        *codes(f"{A}.2.2.4.0", range(5), {1}),
        *codes(f"{A}.2.2.6.0", range(4), {0}),
        *codes(f"{A}.7.2.3.0", range(8), {1, 4}),
        *codes(f"{A}.8.1.0", range(5), {1}),
        *[(apc_flags(4, 6, 19, n), n in (4, 6, 7, 8, 10, 19, 29, 51, 52, 57)) for n in range(1, 65)],
    ],
    "snmp-alive": [({}, True)],
}


def troubles(name, changes):
    bench = Bench(name)
    raised = bench.hold(changes) - {"on_load"}
    return raised | ({"link_lost"} if bench.seen.flag("card_alone") else set())


@pytest.mark.parametrize("name", PROFILES)
def test_each_value_raises_something_unless_it_is_normal(name):
    wrong = [
        (changes, found)
        for changes, normal in SWEEPS[name]
        if bool(found := troubles(name, changes)) == normal
    ]
    assert wrong == []


@pytest.mark.parametrize("name", PROFILES)
def test_the_sweep_leaves_out_no_place_that_reports_alarms(name):
    swept = {key for changes, _ in SWEEPS[name] for key in changes}
    for area in PROFILES[name].alarms:
        keys = {at if area.function == 3 else (area.function, at) for at in area.at}
        if area.walk:
            assert any(key.startswith(area.at[0]) for key in swept)
        else:
            assert keys & swept if name == "genmon" else keys <= swept


@pytest.mark.parametrize("name", [name for name in PROFILES if name != "snmp-alive"])
def test_a_place_that_cannot_be_read_is_a_trouble_unless_the_profile_says_why_not(name):
    profile = PROFILES[name]
    needed = [area for area in profile.alarms if not (read_meaning(area.absent).normal or area.walk)]
    needed += [flag for flag in profile.flags if not flag.optional and name != "genmon"]
    assert needed
    for place in filter(None, [*needed, profile.mode]):
        for at in place.at[:1] if name == "genmon" else place.at:
            key = at if place.function == 3 else (place.function, at)
            assert Bench(name).hold({key: None}, 130) & {"cannot_tell", "link_unwatched"}, key


@pytest.mark.parametrize("at", range(39425, 39445))
def test_each_deep_sea_shutdown_is_loud_and_named(at):
    for shift in (0, 4, 8, 12):
        for code in (3, 4, 5):
            bench = Bench("dse")
            stops = bench.hold({at: 0x1111 & ~(15 << shift) | code << shift, 774: 0x1000})
            (stop,) = stops & {"shutdown", "emergency_stop", "failed_to_start"}
            assert (bench.open[stop] or stop != "shutdown") and str(at) not in bench.open[stop]


@pytest.mark.parametrize(
    ("name", "changes", "condition", "words"),
    [
        ("dse", {39426: 0x1171}, "warning", "Low frequency (39426 = 0x1171)"),
        ("dse", {774: 0x1000}, "shutdown", "its panel"),
        ("dse", {772: 9}, "cannot_tell", "772 = 9"),
        ("cummins-pc1", {16: 0x0100}, "warning", "16 = 0x0100"),
        ("cummins-pc1", {11: 1438, 12: 4, 15: 0x8000}, "shutdown", "Fault code (11 = 1438)"),
        ("generac-evolution", {2: 99}, "warning", "2 = 99"),
        ("genmon", {"Status/Active Alarms": "Odd Thing"}, "warning", "Odd Thing"),
        ("ups", under(U, {"6.2.1.2.1": "1.3.6.1.4.1.9.9"}), "ups_fault", "1.3.6.1.4.1.9.9"),
        ("apc", apc_flags(62), "ups_fault", "flag 62"),
    ],
)
def test_a_fault_with_no_name_is_shown_by_its_place_and_value(name, changes, condition, words):
    bench = Bench(name)
    assert bench.hold(changes) == {condition}
    assert words in bench.open[condition]
    assert bench.hold() == set()
