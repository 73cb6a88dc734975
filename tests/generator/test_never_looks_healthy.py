"""Failing generators and UPS units, through real sockets and the whole server."""

import pytest

from adapters.generator.simulated import Plant
from tests.generator import bench
from tests.generator.bench import ENGINE, HEALTH, SWITCH, U, under
from tests.generator.conftest import QUICK
from tests.generator.test_ups import snmpsim  # noqa: F401
from tests.support.peers import shared
from tests.support.waiting import until

OUTAGE = {"utility_lost", "no_power"}


def registers(values):
    return {address: [value] for address, value in values.items()}


def details(desk):
    return {a["condition"]: a["detail"] for a in desk.alarms() if not a["restored_at"]}


def test_a_deep_sea_controller_through_its_faults(field, watching):
    rest = bench.AT_REST["dse"]
    device = field.modbus(registers=registers(rest))
    desk = watching(f"dse:{device.address}")
    running = {1408: 3, 1030: 1800, 1039: 4800}
    for changes, troubles, words in [
        ({39431: 0x3111, 774: 0x1000}, {"shutdown"}, "ECU shutdown"),
        ({39431: 0x1113, 774: 0x1000}, {"shutdown"}, "High temperature switch"),
        ({39432: 0x2111, 774: 0x0400}, {"low_fuel"}, "Low fuel switch"),
        ({1063: 0}, OUTAGE, "277, 0, 277 V"),
        ({1061: 1400, 1063: 1400, 1065: 1400}, OUTAGE, "nominal 277 V"),
        ({1061: 0, 1063: 0, 1065: 0} | running, OUTAGE, "has not transferred"),
        ({1063: 0, 1537: 45_000} | running, {"utility_lost", "on_load"}, "45 kW"),
    ]:
        device.put(registers(changes))
        assert (desk.lasting(20) and desk.lasting(), words in str(details(desk))) == (troubles, True)
        device.put(registers({address: rest.get(address, 0) for address in changes}))
        assert desk.lasting() == set()
    assert [run["outage"] for run in desk.get("runs", device="G")["items"]] == [True, True]


def test_the_learned_voltage_outlasts_a_restart(field, watching):
    device = field.modbus(registers=registers(bench.AT_REST["dse"]))
    desk = watching(f"dse:{device.address}")
    desk.stop()
    device.put({1060: [0, 2080] * 3})
    desk.start()
    assert desk.lasting() == {"utility_lost"}


@pytest.mark.parametrize(
    ("profile", "options"), [("dse", {"size": 39_000}), ("kohler-apm603", {"registers": {}})]
)
def test_a_refused_alarm_page_or_a_gateway_of_zeros_is_loud(field, watching, profile, options):
    desk = watching(f"{profile}:{field.modbus(**options).address}")
    assert (desk.lasting(), [alarm["loud"] for alarm in desk.alarms()]) == ({"cannot_tell"}, [True])
    assert "State unknown" in desk.http.get("/power").text


def test_a_button_whose_input_is_refused_is_loud_and_a_refused_counter_is_a_trouble(field, make):
    module = field.modbus(1, {}, size=100)
    rows = (
        f"A,panic,modbus-input:{module.address}/9000",
        f"B,panic,modbus-input:{module.address}/1?counter=500",
    )
    desk = make(QUICK, devices="\n".join(["id,kind,source", *rows]))
    until(lambda: desk.advance(6) or len(desk.alarms()) == 2)
    assert {(a["device"], a["condition"], a["loud"]) for a in desk.alarms()} == {
        ("A", "equipment_fault", True),
        ("B", "counter_stopped", False),
    }


def test_an_evolution_with_one_leg_an_odd_state_or_a_dead_battery(field, watching):
    device = field.modbus(157, registers(bench.EVOLUTION))
    desk = watching(f"generac-evolution:{device.address}")
    for changes, troubles in [
        ({9: 125}, OUTAGE),
        ({1: 9, 9: 0}, OUTAGE),
        ({1: 21, 9: 0}, OUTAGE | {"warning"}),
        ({1: 0, 9: 243, 10: 0}, {"low_battery"}),
    ]:
        device.put(registers(changes))
        assert desk.lasting(20) and desk.lasting() == troubles


def test_a_second_source_adds_only_what_it_is_wired_for(field, watching):
    generator, switch = field.modbus(1, registers(bench.AT_REST["kohler-apm603"])), field.modbus(1, {})
    desk = watching(f"kohler-apm603:{generator.address}|contacts:{switch.address}")
    generator.put(registers(bench.f32(0, 480) | bench.f32(654, 50_000)))
    generator.put({218: [1], 232: [1]}, function=1)
    desk.polled()
    switch.put({6: [1]}, function=2)
    until(lambda: "utility_lost" in desk.lasting())
    assert [desk.lasting(20) for _ in range(3)] == [{"utility_lost", "on_load"}] * 3
    generator.put(registers(bench.f32(654, 0)))
    until(lambda: "has not transferred" in (desk.lasting() and details(desk).get("no_power", "")))


def test_a_recording_whose_rows_end_in_zero(snmpsim, watching):  # noqa: F811
    desk = watching(f"ups:{snmpsim}", "ups", f'communities = {{ "{snmpsim}" = "eastpower-istars-swv053" }}\n')
    assert {"utility_v": 236, "output_v": 219, "load_pct": 30}.items() <= desk.readings().items()
    assert desk.lasting() == set()


def test_a_card_that_always_says_zero_minutes_makes_no_claim_about_the_time_left(field, watching):
    ups = field.snmp(bench.AT_REST["ups"] | under(U, {"2.3.0": 0}))
    desk = watching(f"ups:{ups.address}", "ups")
    ups.values |= under(U, {"4.1.0": 5, "2.4.0": 80})
    assert (desk.lasting(), details(desk), desk.readings()["minutes_left"]) == (
        {"on_battery"},
        {"on_battery": ""},
        None,
    )


def test_the_demos_plant_is_quiet_through_a_test(field, watching):
    controller, ups = field.modbus(), field.snmp({})
    plant = Plant(controller, ups)
    field.run(plant.step(0))
    desk = watching(f"dse:{controller.address}", more=f"U,ups,Center,ups:{ups.address},\n")
    for second in range(1, 37):
        plant.test = second < 16
        field.run(plant.step(second))
        if second % 6 == 0:
            desk.polled(6)
    assert {alarm["condition"] for alarm in desk.alarms(state="all")} <= {"on_load"}
    assert desk.lasting() == set()


def test_genmons_alarms_and_its_link_to_the_controller(broker, watching):
    desk = watching("genmon:generator", settings=broker.settings, read=False)

    def publish(topics, volts):
        for topic, text in (topics | {"Status/Battery Voltage": f"{volts:.2f} V"}).items():
            broker.publish(f"generator/{topic}", text)
        return desk.readings().get("battery_v") == volts

    def troubles_after(topics, volts, seconds=6):
        until(lambda: publish(topics, volts))
        return desk.lasting(seconds)

    assert troubles_after({ENGINE: "Off - Ready", SWITCH: "Auto"}, 27.1, 31) == {"link_unwatched"}
    assert troubles_after({HEALTH: "OK"}, 27.2) == set()
    low = {SWITCH: "System in Alarm", "Status/Engine/System In Alarm": "Low Battery"}
    assert (troubles_after(low, 27.3), "Low Battery" in details(desk)["low_battery"]) == (
        {"low_battery"},
        True,
    )
    assert troubles_after({SWITCH: "Auto"}, 27.4) == set()
    publish({HEALTH: " Not receiving data. "}, 27.4)
    (lost,) = until(lambda: desk.advance(31) or desk.troubles("link_lost"))
    assert ("not receiving data" in lost["detail"], desk.readings()["battery_v"]) == (True, None)


def test_genmon_on_a_kohler(broker, watching):
    desk = watching("genmon:generator", settings=broker.settings, read=False)
    topics = {
        "Switch State": "Inactive",
        "Engine State": "Stopped",
        "Alarm State": "System In Alarm",
        "Active Alarms": "Over Crank Shutdown, Not In Auto Alarm",
        "Battery Voltage": "27.00 V",
    }

    def heard():
        for topic, text in topics.items():
            broker.publish(f"generator/Status/{topic}", text)
        return desk.readings().get("battery_v") == 27 and desk.lasting() == {"failed_to_start", "not_in_auto"}

    until(heard)
    assert all(alarm["loud"] for alarm in desk.alarms())


@pytest.mark.parametrize(
    ("profile", "changes", "troubles"),
    [
        ("ups", {"4.1.0": 5, "7.3.0": 5, "2.2.0": 900, "2.4.0": 40}, {"on_battery"}),
        ("ups", {"4.1.0": 5, "2.3.0": 1, "2.4.0": 4, "table": (2, 3)}, {"on_battery", "ups_low"}),
        ("ups", {"7.3.0": 4, "2.4.0": 0, "2.3.0": 0}, {"ups_fault", "low_battery"}),
        ("ups", {"4.1.0": 1, "4.4.1.2.1": 0, "table": (14, 15)}, {"ups_off"}),
        ("ups", {"6.1.0": 2}, {"ups_fault"}),
        ("apc", {"2.1.1.0": 5}, {"replace_battery"}),
    ],
)
def test_a_ups_that_tells_its_trouble_in_only_one_place(field, watching, profile, changes, troubles):
    ups = field.snmp({o: v.encode() if isinstance(v, str) else v for o, v in bench.AT_REST[profile].items()})
    desk = watching(f"{profile}:{ups.address}", "ups")
    rows = {f"6.2.1.2.{n}": f"{U}.6.3.{n}" for n in changes.get("table", ())}
    values = {oid: value for oid, value in changes.items() if oid != "table"} | rows
    ups.values |= under(U if profile == "ups" else bench.A, values)
    assert desk.lasting() == troubles


@pytest.mark.parametrize("walk", ["eaton-93e-80", "huawei-gse200m", "eastpower-istars-swv053"])
def test_a_recorded_ups_is_quiet_through_a_self_test(field, watching, walk):
    lines = (shared("cases/ups-walks") / f"{walk}.snmprec").read_text().splitlines()
    rows = [line.split("|", 2) for line in lines if line.startswith(f"{U}.")]
    recorded = {oid: int(value) for oid, kind, value in rows if kind in ("2", "65", "66", "67")}
    ups = field.snmp(recorded)
    desk = watching(f"ups:{ups.address}", "ups")
    testing = {"4.1.0": 5, "7.3.0": 5, "2.2.0": 20, "6.1.0": 1, "6.2.1.2.1": f"{U}.6.3.24"}
    for changes in ({}, testing, {"7.3.0": 1}):
        ups.values = recorded | under(U, changes)
        desk.lasting(20)
    assert (desk.alarms(state="all"), "Self-test." in desk.notices()) == ([], True)


def test_a_missing_fuel_sender_is_no_trouble_on_gas_or_where_the_source_says_so(field, make):
    fuels = {"gas": ("", "natural gas"), "said": ("?without=fuel_pct", "diesel"), "empty": ("", "diesel")}
    at_rest = registers(bench.EVOLUTION)
    rows = [
        f"{id},generator,generac-evolution-lc:{field.modbus(157, at_rest).address}{option},{fuel}"
        for id, (option, fuel) in fuels.items()
    ]
    desk = make(QUICK, devices="\n".join(["id,kind,source,fuel", *rows]))
    until(lambda: len(desk.center.readings.latest) == 3)
    until(lambda: desk.advance(6) or desk.alarms())
    desk.advance(6)
    until(lambda: all(latest.at == desk.clock() for latest in desk.center.readings.latest.values()))
    assert [(alarm["device"], alarm["condition"]) for alarm in desk.alarms()] == [("empty", "low_fuel")]
