"""The words of each controller that genmon 2.0.2 supports."""

from datetime import timedelta

import pytest

from adapters.generator.genmon import HeardTopics
from tests.generator.bench import ENGINE, PROFILES, SWITCH, Bench

STATUS, RELAYS = "Status/Engine/Generator Status", "Status/Engine/Active Relays"
OUTAGE = {"utility_lost", "no_power"}
HEALTHY_STATES = {
    "basler": "RESET State|READY State|CRANKING State|RESTING State|RUNNING State|PRESTART State"
    "|COOLING State|CONNECTING State|DISCONNECT State|PULSING State|UNLOADING State",
    "briggs": "Stopped|Stopped, Fuel Relay Open, Starting|Running, Fuel Relay Open",
    "comap": "Initializing|Ready|Pre Start|Cranking|Pause|Starting|Running|Loaded|Soft Unload|Cooling|Stop"
    "|Ventilating|Cooldown|Offload|Soft Load|Wait - Stop|Warming",
    "h-100": "Stopped, Key SW Auto|Running from 2-wire|Running, QuietTest|Running, HTS Xfer SW|Resetting"
    "|Stopped, Preheating|Pause between starts|Started, not to speed|Warming, Alarms Off"
    "|Warmed Up, Alarms On|Running, cooling down|Stopping",
    "mebay": "Stop Idle Speed|Under stop|Waiting|Crank Cancel|Crank Interval|Standby|Pre-heat|Crank Ready"
    "|In Crank|Safety Delay|Idle speed|Speed-up|Temperature-up|Volt-built/up|High-speed warming"
    "|Rated running|Mains revert|Cooling running|Gen return|Switching",
    "power zone 410": "Stopped|Pre Start|Starting|Warming Up|Running|Cool Down|Stopping|Post Run",
    "smartgen": "Standby|Preheat|Fuel|Crank|Crank Rest|Safety Run|Start Idle|High Speed Warmup|On-Load"
    "|Normal Running|High Speed Cooling|Stop Idle|ETS|Wait for Stop",
}
HEALTHY_STATUSES = (
    "Stopped|Cranking, Preheating|Pause between starts|Warmed Up, Alarms On|Running, cooling down|Stopping"
    "|Reset Engine|Waiting to Crank|Starting Pause|Running Up|Warmed Not Active|Alarms are Active"
    "|Cooling Down"
)


@pytest.mark.parametrize("family", HEALTHY_STATES)
def test_no_state_of_an_ordinary_run_is_a_trouble(family):
    states = HEALTHY_STATES[family].split("|")
    assert [s for s in states if Bench("genmon").hold({ENGINE: s, "Status/Engine/RPM": "0"})] == []


def test_alarms_that_are_armed_are_no_alarm():
    assert [words for words in HEALTHY_STATUSES.split("|") if Bench("genmon").hold({STATUS: words})] == []


@pytest.mark.parametrize(
    ("changes", "troubles"),
    [
        ({STATUS: "Stopped due to Alarm"}, {"shutdown"}),
        ({STATUS: "Stopping due to Alrm"}, {"shutdown"}),
        ({STATUS: "Alarm Stopped Engine"}, {"shutdown"}),
        ({STATUS: "Not Responding"}, {"cannot_tell"}),
        ({ENGINE: "SD Ventilating"}, {"shutdown"}),
        ({ENGINE: "Stopped - Start Inhibit Active"}, {"not_in_auto"}),
        ({SWITCH: "Scheduled Exercise in Progress"}, set()),
        ({"Status/Battery": "9.10 V"}, {"low_battery"}),
        ({"Status/Utility Power": "Failure"}, OUTAGE),
        ({ENGINE: "Engine Running Utlity Loss", "Status/Engine/Output Power": "0 kW"}, OUTAGE),
        ({ENGINE: "Running", "Outage/System In Outage": "Yes", RELAYS: ""}, OUTAGE),
        ({ENGINE: "Running", RELAYS: "Fuel Enable Relay On, Transfer Switch Activated"}, {"on_load"}),
        ({"Status/Active Alarms": "Common Alarm, Common Shutdown Alarm, Crank Failure"}, {"failed_to_start"}),
        ({"Status/Active Alarms": "Global Alarm, Loss of ECU Comms, , "}, {"shutdown", "warning"}),
        ({"Status/Active Alarms": "*Sd Water Temp"}, {"shutdown"}),
        ({"Status/Active Alarms": "Wrn High Oil Temperature"}, {"warning"}),
        ({"Status/Alarms/Alarm List": "Fail Start Shutdown Alarm"}, {"failed_to_start"}),
    ],
)
def test_each_familys_own_words(changes, troubles):
    assert Bench("genmon").hold(changes, 30) == troubles


def test_a_power_zone_that_loses_a_phase_behind_a_good_line_voltage():
    def volts(*phases):
        each = {
            f"Status/Line/Utility Voltage Phase {n}": f"{v} V RMS" for n, v in zip("ABC", phases, strict=True)
        }
        return each | {"Status/Line/Utility Voltage": "208 V"}

    bench = Bench("genmon")
    assert [bench.hold(volts(120, 120, last), 30) for last in (120, 0)] == [set(), OUTAGE]


def test_a_switch_position_that_genmon_stops_sending_is_no_longer_believed():
    profile, now = PROFILES["genmon"], Bench("genmon").now
    topics = HeardTopics(profile.alarms, 30)
    topics.hear("Status/Switch State", "Auto", now)
    for seconds in (0, 20, 40):
        assert any(topics.lookup(profile.mode))
        topics.hear("Status/Engine State", "Stopped", now + timedelta(seconds=seconds))
    assert (any(topics.lookup(profile.mode)), any(topics.lookup(profile.engine))) == (False, True)
