"""Faults that an unreliable link, a failing sensor or a second source must not hide."""

from datetime import UTC, datetime, timedelta

import pytest

from adapters.generator.profiles import load_profiles
from adapters.polling.confirm import Confirmer
from alarmd.net import free_port
from tests.generator.conftest import AT_REST
from tests.support.waiting import until

OUTPUT_SOURCE = "1.3.6.1.2.1.33.1.4.1.0"
UPS = {OUTPUT_SOURCE: 3, "1.3.6.1.2.1.33.1.2.1.0": 2}


@pytest.mark.parametrize(("gap", "confirmed"), [(4, True), (31, None)])
def test_a_lost_poll_does_not_restart_the_wait_for_a_fault_but_a_long_gap_does(gap, confirmed):
    confirmer, start = Confirmer(5, 30), datetime(2026, 1, 1, tzinfo=UTC)
    assert confirmer.see("off", True, start) is None
    confirmer.missed(start + timedelta(seconds=gap))
    assert confirmer.see("off", True, start + timedelta(seconds=gap + 2)) is confirmed


def test_a_value_that_a_version_1_agent_lacked_for_a_while_is_read_again(field, watching):
    agent = field.snmp(UPS)
    desk = watching(f"ups:{agent.address}?version=1", "ups")
    del agent.values[OUTPUT_SOURCE]
    desk.polled()
    agent.values[OUTPUT_SOURCE] = 5
    desk.polled()
    assert desk.lasting() == {"on_battery"}


def test_a_failed_sender_or_a_flatter_battery_ends_no_fault(field, watching):
    generator = field.modbus(registers=AT_REST | {1029: [262]})
    desk = watching(f"dse:{generator.address}")
    generator.put({1027: [5], 1029: [220]})
    assert desk.lasting() == {"low_fuel", "low_battery"}
    generator.put({1027: [0xFFFC], 1029: [150]})
    assert desk.lasting() == {"low_fuel", "low_battery"}


def test_a_switch_left_at_test_is_not_in_auto(field, watching):
    generator = field.modbus()
    desk = watching(f"dse:{generator.address}")
    generator.put({772: [3]})
    assert desk.lasting(4 * 3600) == set()
    desk.polled(3600)
    assert desk.lasting() == {"not_in_auto"}


def test_cranking_is_not_a_low_battery_on_a_controller_with_no_starting_state(field, watching):
    generator = field.modbus(1, {130: [0x40], 146: [0, 80], 156: [0, 1310]})
    desk = watching(f"generac-h100:{generator.address}")
    generator.put({156: [0, 1020], 180: [0, 200]})
    assert desk.lasting() == set()
    generator.put({180: [0, 0]})
    assert desk.lasting() == {"low_battery"}


def test_an_hour_meter_that_reads_zero_for_a_while_adds_no_hours(field, watching):
    generator, hours = field.modbus(), list(divmod(412 * 3600, 65536))
    generator.put({1798: hours})
    desk = watching(f"dse:{generator.address}")
    until(lambda: desk.readings().get("lifetime_hours"))
    for words in ([0, 0], hours):
        generator.put({1798: words})
        desk.polled()
    assert desk.readings()["lifetime_hours"] == 412


def test_the_utility_seen_by_contacts_and_the_engine_by_its_controller_make_no_power(field, watching):
    generator, switch = field.modbus(1, {9: [1], 60: [130]}), field.modbus(1, {})
    desk = watching(f"cummins-pc1:{generator.address}|contacts:{switch.address}?running=off")
    switch.put({6: [1]}, function=2)
    until(lambda: desk.lasting() == {"utility_lost", "no_power"})


def test_a_flicker_that_turns_into_an_outage_sounds_again(field, watching):
    agent = field.snmp(UPS)
    desk = watching(f"ups:{agent.address}", "ups")
    for source in (5, 3) * 5 + (5,):
        agent.values[OUTPUT_SOURCE] = source
        if desk.lasting():
            desk.attempt(desk.troubles("on_battery")[0], "acknowledge")
    assert [t["state"] for t in desk.troubles("on_battery")] == ["acknowledged"]
    desk.lasting(60)
    assert [t["state"] for t in desk.troubles("on_battery")] == ["unacknowledged"]


def test_correcting_a_dead_address_ends_its_trouble(field, watching):
    desk = watching(f"dse:127.0.0.1:{free_port()}/10", read=False)
    until(lambda: desk.advance(31) or desk.troubles("link_lost"))
    desk.import_devices(f"id,source\nG,dse:{field.modbus().address}\n")
    assert desk.lasting() == set()


@pytest.mark.parametrize(
    ("profile", "address", "cause"),
    [
        ("contacts", "127.0.0.1:5/1?inverted=warning, shutdwn", 'Did you mean "shutdown"'),
        ("ups", "127.0.0.1:5?version=3", "user=NAME"),
        ("ups", "127.0.0.1:5?ac_volts_scale=0", "ac_volts_scale"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(tmp_path, profile, address, cause):
    with pytest.raises(ValueError, match=cause):
        load_profiles(tmp_path)[profile].source(address)
