"""A flat 24 V starting battery reads like a good 12 V one."""

import pytest

from adapters.generator.battery import StartingBattery
from adapters.generator.judging import Judge
from adapters.polling.settings import PollingSettings
from tests.generator.bench import PROFILES, Bench
from tests.generator.conftest import AT_REST

HOUR = 3600


def bench_with(**known):
    bench = Bench("dse")
    bench.judge = Judge(
        bench.settings, PollingSettings(), True, bench.utility, battery=StartingBattery(**known)
    )
    return bench


@pytest.mark.parametrize("known", [{}, {"rated_kw": 300}, {"rated_kw": 750, "stated_v": 12}])
def test_a_good_12_volt_battery_is_quiet_on_float_and_on_boost(known):
    bench = bench_with(**known)
    for tenths, hours in [(140, 100), (126, 1), (148, 100), (155, 24), (136, 1), (162, 36)]:
        assert bench.hold({1029: tenths}, hours * HOUR) == set()


def test_no_12_volt_battery_rests_at_a_boost_voltage_for_days():
    bench = bench_with()
    assert bench.hold({1029: 158}, 49 * HOUR) == {"low_battery"}
    assert "rests so high" in bench.open["low_battery"]


def test_one_junk_reading_is_not_stored():
    battery, now = StartingBattery(), Bench("dse").now
    assert (battery.nominal_v(30, True, now), battery.learned_24_v) == (24, False)


def test_a_stated_voltage_or_a_large_set_shows_it_flat_at_first_sight(field, watching):
    stated, large = (field.modbus(registers=AT_REST | {1029: [140]}) for _ in range(2))
    desk = watching(f"dse:{stated.address}?battery_v=24")
    assert desk.lasting() == {"low_battery"}
    desk = watching(f"dse:{large.address}", rated_kw=500)
    assert desk.lasting() == {"low_battery"}
    assert "rated at 500 kW" in desk.alarms()[0]["detail"]


def test_a_battery_that_went_flat_while_alarmd_was_stopped_is_still_known_to_be_24_volts(field, watching):
    generator = field.modbus(registers=AT_REST | {1029: [272]})
    desk = watching(f"dse:{generator.address}")
    assert desk.lasting(61) == set()
    desk.stop()
    generator.put({1029: [140]})
    desk.start()
    assert desk.lasting() == {"low_battery"}


@pytest.mark.parametrize(
    ("profile", "address"), [("dse", "127.0.0.1:502/1?battery_v=48"), ("ups", "127.0.0.1?battery_v=24")]
)
def test_a_voltage_that_cannot_be_used_is_refused(profile, address):
    with pytest.raises(ValueError, match="battery_v"):
        PROFILES[profile].source(address)
