"""Generators over Modbus, against pymodbus's server."""

import os
import re
import select
import socket
import struct
import subprocess
import threading
import time
from contextlib import suppress

import pytest
from pymodbus.framer import FramerRTU

from adapters.generator.profiles import load_profiles
from adapters.generator.readers import plan_reads
from adapters.transports.modbus import Unit, read_address
from alarmd.helpers.errors import Mistake, NoAnswer
from tests.generator.conftest import AT_REST
from tests.support.desk import alarmd
from tests.support.peers import case, need
from tests.support.waiting import until

MAINS_OFF, MAINS_ON = {1060: [0] * 6}, {1060: AT_REST[1060]}
LOADED = {1408: [3], 1030: [1800], 1536: [0, 45_000]}
STOPPED = {1408: [0], 1030: [0], 1536: [0, 0]}
EVOLUTION = {9: [240], 10: [130]}


def given(id):
    return case("polling.json", id)[0]


def f32(value):
    return list(struct.unpack(">HH", struct.pack(">f", value)))


@pytest.fixture
def dse(field):
    return field.modbus()


@pytest.mark.parametrize(
    ("profile", "registers", "coils", "readings", "faults"),
    [
        (
            "dse",
            AT_REST
            | LOADED
            | {
                1024: [410, 0xFFF6],
                1025: [0xFFF6],
                1031: [600],
                1038: [0, 4800],
                1798: [54, 61_056],
                39425: [0x1211],
            },
            {},
            {
                "oil_kpa": 410,
                "coolant_c": -10,
                "hz": 60,
                "output_v": 480,
                "kw": 45,
                "run_hours": 1000,
                "battery_v": 13.1,
            },
            {"warning", "on_load"},
        ),
        (
            "cummins-pc1",
            {9: [2, 0], 15: [0x0101], 25: [1234], 42: [50, 600], 60: [264], 63: [855], 69: [0, 7200]},
            {},
            {"amps": 123.4, "kva": 50, "hz": 60, "battery_v": 26.4, "coolant_c": 85.5, "run_hours": 2},
            {"not_in_auto", "failed_to_start", "low_fuel"},
        ),
        (
            "cummins-pc2",
            {16: [1], 25: [123], 33: [32767], 43: [6000], 61: [500], 63: [2120], 69: [322, 15637]},
            {},
            {"amps": 123, "kw": None, "hz": 60, "oil_kpa": 344.738, "coolant_c": 100, "run_hours": 586.617},
            {"emergency_stop"},
        ),
        (
            "kohler-apm603",
            {0: f32(208), 20: f32(59.5), 654: f32(75_000), 672: f32(26.5), 260: [0x7FC0, 0]},
            {218: [1], 232: [1], 213: [1], 298: [1]},
            {"output_v": 208, "hz": 59.5, "kw": 75, "battery_v": 26.5, "coolant_c": None},
            {"on_load", "emergency_stop", "low_fuel"},
        ),
        (
            "generac-h100",
            {130: [0x0230], 140: [0, 212], 146: [0, 90], 156: [0, 1120], 304: [0, 1234]},
            {},
            {"coolant_c": 100, "battery_v": 11.2, "run_hours": 123.4},
            {"shutdown", "not_in_auto", "failed_to_start", "low_battery"},
        ),
        (
            "generac-evolution-lc",
            EVOLUTION | {1: [8, 12], 8: [0], 93: [10]},
            {},
            {"fuel_pct": 10},
            {"shutdown", "warning", "low_fuel"},
        ),
    ],
)
def test_each_profile_reads_its_values_and_faults_and_never_writes(
    field, watching, profile, registers, coils, readings, faults
):
    device = field.modbus(registers=registers)
    device.put(coils, function=1)
    desk = watching(f"{profile}:{device.address}")
    assert desk.lasting() == faults
    assert readings.items() <= desk.readings().items()
    assert {alarm["cad_number"] for alarm in desk.alarms()} == {None}
    assert device.functions <= {1, 2, 3, 4}


def test_dry_contacts_can_be_moved_left_out_and_inverted(field, watching):
    module = field.modbus(1, {})
    module.put({0: [1], 3: [1], 9: [1]}, function=2)
    desk = watching(f"contacts:{module.address}?low_fuel=9&warning=off&inverted=shutdown")
    assert desk.lasting() == {"shutdown", "low_fuel"}
    assert (len(desk.get("runs", device="G")["items"]), module.functions) == (1, {2})


def test_no_shipped_profile_reads_more_at_once_than_its_controller_takes(tmp_path):
    profiles = load_profiles(tmp_path)
    for _, spans in plan_reads(profiles["cummins-pc1"]):
        used = {register for first, last in spans for register in range(first, last + 1)}
        assert len(used) == max(used) - min(used) + 1 <= 16


@pytest.mark.parametrize(
    ("registers", "condition", "loud"),
    [
        ({772: [2]}, "not_in_auto", True),
        ({39428: [0x1311]}, "failed_to_start", True),
        ({39425: [0x3111]}, "emergency_stop", True),
        ({39426: [0x1411]}, "shutdown", True),
        ({1027: [20]}, "low_fuel", False),
        ({1029: [230]}, "low_battery", False),
    ],
)
def test_a_fault_is_raised_once_it_has_lasted_and_returns(dse, watching, registers, condition, loud):
    desk = watching(f"dse:{dse.address}")
    assert desk.lasting() == set()
    dse.put(registers)
    assert desk.lasting() == {condition}
    assert [(a["loud"], a["count"]) for a in desk.alarms()] == [(loud, 1)]
    dse.put({address: AT_REST.get(address, [0]) for address in registers})
    assert desk.lasting() == set()


def test_another_buildings_generator_does_not_sound_like_an_emergency(dse, watching):
    dse.put({772: [0]})
    desk = watching(f"dse:{dse.address}", other_building="yes")
    assert desk.lasting() == {"not_in_auto"}
    assert not desk.alarms()[0]["loud"]


def test_a_second_warning_shows_on_the_open_alarm_and_a_drifting_figure_is_not_journalled(dse, watching):
    dse.put({39425: [0x1211], 1027: [20]})
    desk = watching(f"dse:{dse.address}")
    desk.lasting()
    dse.put({39425: [0x1221], 1027: [19]})
    desk.lasting(61)
    now = {a["detail"]: len(desk.timeline(a)) for a in desk.alarms()}
    assert now == {"Low oil pressure. Coolant hot.": 2, "Fuel is at 20%.": 1}


def test_a_fault_cleared_by_hand_comes_back_while_it_lasts(dse, watching):
    dse.put({772: [0]})
    desk = watching(f"dse:{dse.address}")
    desk.lasting()
    desk.act(desk.act(desk.alarms()[0], "acknowledge"), "clear")
    assert desk.lasting(61) == {"not_in_auto"}


def test_an_outage_from_the_first_dip_to_the_end_of_the_run(dse, watching, database):
    desk = watching(f"dse:{dse.address}", database=database)
    dse.put(MAINS_OFF | {1408: [1], 1029: [95]})
    assert desk.lasting() == {"utility_lost"}
    desk.polled(10)
    assert desk.lasting() == {"utility_lost", "no_power"}
    dse.put(LOADED | {1029: [139]})
    assert desk.lasting() == {"utility_lost", "on_load"}
    dse.put(MAINS_ON | STOPPED)
    assert desk.lasting() == set()
    (run,) = desk.get("runs", device="G")["items"]
    assert (run["outage"], run["ended"], run["highest_kw"], round(run["loaded_seconds"])) == (
        True,
        True,
        45,
        6,
    )


def test_an_exercise_is_not_an_outage_and_one_run_outlasts_a_restart(dse, watching, database):
    dse.put(LOADED | {772: [3], 1798: [0, 0]})
    desk = watching(f"dse:{dse.address}", settings="stale_seconds = 700\n", database=database)
    desk.polled(600)
    desk.restart()
    for _ in range(2):
        desk.polled()
        until(lambda: desk.polled() or "lifetime_hours" in desk.readings())
        desk.polled(660)
    desk.polled(800)
    dse.put(STOPPED | {772: [1]})
    assert (desk.lasting(), desk.alarms(state="all")) == (set(), [])
    (run,) = desk.get("runs", device="G")["items"]
    minutes = given("whole-hour-meter")["observed_loaded_minutes"]
    assert (run["outage"], round(run["loaded_seconds"] / 60), round(run["unseen_seconds"])) == (
        False,
        minutes,
        800,
    )
    assert "0.8 test hours" in desk.http.get("/power/G").text
    assert desk.http.get(f"/power/G?run={run['id']}&units=metric").text.count("<figure>") >= 5


def test_a_sentinel_is_never_a_number_or_an_alarm(dse, watching):
    dse.put(
        {
            given("sentinel-65535")["address"]: given("sentinel-65535")["registers"],
            1027: [0xFFFA],
            1060: [0xFFFF] * 6,
        }
    )
    desk = watching(f"dse:{dse.address}")
    assert desk.lasting() == set()
    reading = desk.get("devices/G")["readings"]["battery_v"]
    assert (reading["value"], reading["quality"]) == (None, "unavailable")
    assert "6553" not in desk.http.get("/power/G").text


def test_a_silent_controller_goes_stale_is_a_trouble_and_recovers_by_itself(field, dse, watching):
    desk = watching(f"dse:{dse.address}")
    dse.unplug()
    until(lambda: desk.advance(60) or desk.troubles("link_lost"))
    read_at = desk.center.readings.latest["G"].at
    reading = desk.get("devices/G")["readings"]["coolant_c"]
    assert (reading["value"], reading["quality"], reading["at"][:19]) == (
        None,
        "stale",
        read_at.isoformat()[:19],
    )
    assert "Not answering" in desk.http.get("/power").text
    field.modbus(port=dse.port)
    until(lambda: desk.alarms()[0]["state"] == "returned")
    assert desk.readings()["coolant_c"] == given("stale-after-link-loss")["timeline"][0]["coolant_c"]


@pytest.mark.parametrize(
    ("id", "notice"), [("implausible-volts", "Implausible"), ("zero-second-outage", "dipped")]
)
def test_junk_and_a_dip_are_logged_and_are_no_outage(field, watching, id, notice):
    device = field.modbus(157, EVOLUTION)
    desk, shown = watching(f"generac-evolution:{device.address}"), []
    for volts in given(id)["utility_v_samples"]:
        device.put({9: [volts]})
        desk.polled(1)
        shown.append(desk.readings()["utility_v"])
    assert shown == [volts if volts < 1000 else None for volts in given(id)["utility_v_samples"]]
    assert (desk.lasting(), desk.alarms(state="all"), [notice in text for text in desk.notices()]) == (
        set(),
        [],
        [True],
    )


def test_a_normal_first_poll_announces_nothing(field, watching):
    device = field.modbus(
        157, EVOLUTION | {9: [given("restore-notice-at-startup")["first_poll"]["utility_v"]]}
    )
    desk = watching(f"generac-evolution:{device.address}")
    assert (desk.lasting(), desk.signals(), desk.get("repairs")["total"]) == (set(), [], 0)


def test_a_junk_state_word_and_a_start_delay_are_neither_a_run_nor_a_fault(field, watching):
    device = field.modbus(157, EVOLUTION)
    desk = watching(f"generac-evolution:{device.address}")
    device.put({1: given("unknown-state-word")["polls"][1]})
    assert until(desk.notices) == ["Implausible, and not used: its whole answer."]
    for moment in given("start-delay-is-not-a-start")["timeline"]:
        device.put({1: moment["registers"]})
        assert desk.lasting() == set()
    assert (desk.get("runs", device="G")["total"], len(desk.signals())) == (0, 1)


def test_a_real_dump_in_cool_down_is_not_load(field, watching):
    dump, expected = case("polling.json", "cooldown-is-not-load")
    device = field.modbus(157, {int(address): [value] for address, value in dump["registers"].items()})
    desk = watching(f"generac-evolution:{device.address}")
    assert desk.lasting() == set()
    numbers = {
        name: value for name, value in expected.items() if name not in ("state", "counts_as_loaded_time")
    }
    assert numbers.items() <= desk.readings().items()
    assert "Cooling down" in desk.http.get("/power/G").text
    assert desk.get("runs", device="G")["items"][0]["loaded_seconds"] == 0


def test_a_reset_hour_meter_is_flagged_and_the_total_carries_on_across_a_restart(field, watching):
    first, *rest = given("hour-meter-reset")["run_hours_samples"]
    device = field.modbus(157, EVOLUTION | {11: [0, first]})
    desk = watching(f"generac-evolution:{device.address}")
    until(lambda: desk.readings().get("lifetime_hours") == first)
    for hours in rest:
        device.put({11: [0, hours]})
        desk.polled(400)
    desk.restart()
    until(lambda: desk.readings().get("lifetime_hours") == 195)
    assert ["was reset" in text for text in desk.notices()] == [True]


def test_idle_samples_are_thinned(dse, watching):
    desk = watching(f"dse:{dse.address}")
    until(lambda: "lifetime_hours" in desk.readings())
    for _ in range(12):
        desk.polled(3600)
    desk.polled(8 * 86400)
    with desk.store.read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM samples").scalar() == 4


def test_a_sites_profile_can_send_the_low_word_first_and_a_mistake_names_file_and_key(field, make, tmp_path):
    word_order, expected = case("polling.json", "word-order")
    device = field.modbus(1, {word_order["address"]: word_order["registers"]})
    desk = make()
    path = desk.folder / "profiles" / "power" / "datakom.toml"
    path.parent.mkdir(parents=True)
    text = 'sourced = "x"\nword_order = "low first"\n[points]\n'
    text += 'run_hours = { at = 10622, type = "u32", scale = 0.01 }'
    path.write_text(text.replace("scale", "scael"))
    desk.stop()
    with pytest.raises(Mistake, match=r'datakom\.toml: points\.run_hours: unknown key "scael"'):
        desk.start()
    path.write_text(text)
    desk.import_devices(f"id,kind,source\nG,generator,datakom:{device.address}\n")
    desk.start()
    assert until(lambda: desk.get("devices/G")["readings"])["run_hours"]["value"] == expected["run_hours"]


def test_a_register_that_a_model_lacks_costs_only_itself(field, watching):
    device = field.modbus(size=1040, registers={772: [1], 1029: [131]})
    readings = watching(f"dse:{device.address}").readings()
    assert (readings["battery_v"], readings["kw"], readings["utility_v"]) == (13.1, None, None)


def test_rtu_over_tcp_and_over_a_serial_line(field, watching):
    device = field.modbus(rtu=True)
    assert watching(f"dse:rtu://{device.address}").readings()["battery_v"] == 13.1

    far_end, port = os.openpty()
    with socket.create_connection(("127.0.0.1", device.port)) as wire:

        def carry():
            with suppress(OSError, ValueError):
                while ready := select.select([far_end, wire], [], [])[0]:
                    os.write(far_end, wire.recv(512)) if wire in ready else wire.send(os.read(far_end, 512))

        threading.Thread(target=carry, daemon=True).start()
        desk = watching(f"dse:serial://{os.ttyname(port)}@19200-8N1/10")
        assert desk.readings()["battery_v"] == 13.1
        desk.stop()
    os.close(port), os.close(far_end)


def test_a_late_rtu_reply_is_not_taken_as_the_next_answer(field):
    late, expected = case("polling.json", "late-rtu-reply")
    steps = iter(late["steps"])

    def answer(connection):
        with connection, suppress(OSError):
            while connection.recv(64):
                step = next(steps)
                time.sleep(step["reply_after_s"])
                body = struct.pack(">BBBH", 1, 3, 2, *step["reply"])
                connection.send(body + FramerRTU.compute_CRC(body).to_bytes(2))

    def converter(server):
        for _ in range(2):
            threading.Thread(target=answer, args=[server.accept()[0]], daemon=True).start()

    async def read_both(port):
        unit = Unit(*read_address(f"rtu://127.0.0.1:{port}/1")[:2], late["timeout_s"])
        with pytest.raises(NoAnswer):
            await unit.read(3, 10)
        values = await unit.read(3, 9)
        unit.close()
        return values

    with socket.create_server(("127.0.0.1", 0)) as server:
        threading.Thread(target=converter, args=[server], daemon=True).start()
        assert field.run(read_both(server.getsockname()[1])) == [expected["register_9"]]


def test_a_mute_device_delays_no_other_and_a_dead_gateway_is_one_alarm(field, dse, watching):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        behind = "".join(
            f"M{n},generator,Annex,dse:127.0.0.1:{mute.getsockname()[1]}/{n},\n" for n in (1, 2, 3)
        )
        desk = watching(f"dse:{dse.address}", more=f"{behind}N,generator,,dse:127.0.0.1:{dse.port}/11,\n")
        until(lambda: desk.polled(20) or len(desk.alarms()) == 2)
        desk.polled(100)
        alarms = {alarm["device"]: alarm["detail"] for alarm in desk.alarms()}
    assert "Cannot hear M1 (Annex), M2 (Annex), M3 (Annex)." in alarms.pop(None)
    assert list(alarms) == ["N"]


@pytest.mark.parametrize(("kind", "owner"), [("generator", "Facilities"), ("equipment", "manager")])
def test_a_dead_gateway_is_for_facilities_when_all_behind_it_is_theirs(dse, watching, kind, owner):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        gateway = f"dse:127.0.0.1:{mute.getsockname()[1]}"
        desk = watching(f"dse:{dse.address}", more=f"M,generator,,{gateway}/1,\nN,{kind},,{gateway}/2,\n")
        (repair,) = until(lambda: desk.polled(20) or desk.get("repairs")["items"])
    assert (repair["device"], owner in repair["owner"]) == (None, True)


def test_mbpoll_and_the_probe_agree_about_the_simulated_controller(dse, tmp_path):
    dse.put(LOADED | {1536: [1, 34_464], 1798: [54, 61_056]})

    def mbpoll(address, kind):
        options = f"-m tcp -p {dse.port} -a 10 -0 -1 -B -r {address} -t {kind} 127.0.0.1"
        printed = subprocess.run(
            [need("mbpoll", package="mbpoll"), *options.split()], capture_output=True, text=True, check=True
        )
        return int(re.search(rf"\[{address}\]:\s+(-?\d+)", printed.stdout)[1])

    probe = alarmd("probe", f"dse:{dse.address}", cwd=tmp_path).stdout
    for name, address, kind, decoded in [
        ("kw", 1536, "4:int", "100.0 kW"),
        ("run_hours", 1798, "4:int", "1,000.0 h"),
        ("coolant_c", 1025, "4", "60 °C = 140 °F"),
    ]:
        assert re.search(rf"(?m)^{name} +{address} = {mbpoll(address, kind)} +{decoded}$", probe)
    for source, message in [
        ("dse:127.0.0.1:9/1", "cannot be reached"),
        ("des:x", 'mean "dse"'),
        ("dse:x", "HOST:PORT"),
    ]:
        assert message in alarmd("probe", source, cwd=tmp_path).stderr
