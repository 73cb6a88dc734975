"""UPS units over SNMP, and genmon over MQTT."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from alarmd.net import free_port
from tests.support.peers import case, need, shared
from tests.support.waiting import until

U, A = "1.3.6.1.2.1.33.1", "1.3.6.1.4.1.318.1.1.1"
ON_MAINS = {f"{U}.4.1.0": 3, f"{U}.2.1.0": 2, f"{U}.2.3.0": 0, f"{U}.2.4.0": 100, f"{U}.3.3.1.3.1": 120}


@pytest.fixture(scope="module")
def snmpsim(tmp_path_factory):
    port, cache = free_port(), tmp_path_factory.mktemp("snmpsim")
    program = Path(sys.executable).with_name("snmpsim-command-responder")
    options = [
        f"--data-dir={shared('cases/ups-walks')}",
        f"--cache-dir={cache}",
        f"--agent-udpv4-endpoint=127.0.0.1:{port}",
    ]
    environment = os.environ | {"SNMPSIM_ALLOW_ROOT": "true"}
    with subprocess.Popen([program, *options, "--logging-method=null"], env=environment) as process:
        yield f"127.0.0.1:{port}"
        process.kill()


@pytest.mark.parametrize("version", ["2c", "1"])
@pytest.mark.parametrize(
    ("walk", "options", "readings"),
    [
        (
            "eaton-93e-80",
            "",
            {
                "charge_pct": 100,
                "minutes_left": 1092,
                "battery_v": 521,
                "utility_v": 233,
                "output_v": 220,
                "load_pct": 21,
            },
        ),
        (
            "huawei-gse200m",
            "&ac_volts_scale=0.1",
            {
                "charge_pct": None,
                "minutes_left": None,
                "battery_v": 538.5,
                "utility_v": 236.9,
                "output_v": 219.9,
            },
        ),
        ("huawei-gse200m", "", {"utility_v": None, "output_v": None, "load_pct": 8}),
    ],
)
def test_real_recordings_served_by_snmpsim(snmpsim, watching, walk, options, readings, version):
    desk = watching(
        f"ups:{snmpsim}?version={version}{options}", "ups", f'communities = {{ "{snmpsim}" = "{walk}" }}\n'
    )
    assert readings.items() <= desk.readings().items()
    assert desk.lasting() == set()


@pytest.mark.parametrize(
    ("profile", "values", "faults"),
    [
        ("ups", {f"{U}.4.1.0": 5, f"{U}.2.1.0": 3, f"{U}.3.3.1.3.1": 0}, {"on_battery", "ups_low"}),
        ("ups", {f"{U}.4.1.0": 5, f"{U}.7.3.0": 5}, set()),
        ("ups", {f"{U}.4.1.0": 5, f"{U}.7.3.0": 5, f"{U}.3.3.1.3.1": 0}, {"on_battery"}),
        (
            "ups",
            {f"{U}.6.2.1.2.7": f"{U}.6.3.1", f"{U}.6.2.1.2.31": f"{U}.6.3.16"},
            {"replace_battery", "ups_fault"},
        ),
        (
            "apc",
            {f"{A}.4.1.1.0": 3, f"{A}.2.2.4.0": 2, f"{A}.7.2.3.0": 1, f"{A}.3.2.5.0": 9},
            {"on_battery", "replace_battery"},
        ),
    ],
)
def test_faults_are_raised_and_return_and_nothing_is_ever_set(field, watching, profile, values, faults):
    normal = ON_MAINS | {f"{A}.4.1.1.0": 2, f"{A}.2.2.4.0": 1}
    ups = field.snmp(normal)
    desk = watching(f"{profile}:{ups.address}", "ups")
    assert (desk.lasting(), desk.readings()["minutes_left"]) == (set(), None)
    ups.values = normal | values
    assert desk.lasting() == faults
    ups.values = normal
    assert desk.lasting() == set()
    assert ups.requests <= {"GetRequestPDU", "GetNextRequestPDU"}


def test_a_self_test_is_logged_and_is_no_outage(field, watching):
    ups = field.snmp(case("polling.json", "ups-self-test")[0] | {f"{A}.2.2.3.0": 180_000})
    desk = watching(f"apc:{ups.address}", "ups")
    assert (desk.lasting(), desk.notices(), desk.readings()["minutes_left"]) == (set(), ["Self-test."], 30)


def test_volts_in_tenths_and_an_absent_phase(field, watching):
    values, expected = case("polling.json", "ups-volts-in-tenths")
    scale = values.pop("ac_volts_scale")
    readings = watching(f"ups:{field.snmp(values).address}?ac_volts_scale={scale}", "ups").readings()
    assert (readings["output_v"], readings["battery_v"], readings["utility_v"]) == (
        expected["output_v"],
        expected["battery_v"],
        None,
    )


def test_a_trap_prompts_a_poll_and_raises_nothing_itself(field, make, tmp_path):
    ups, port = field.snmp(ON_MAINS), free_port()
    desk = make(
        f"[polling]\nseconds = 3000\nstale_seconds = 9000\n"
        f'[snmp]\nlisten = "127.0.0.1:{port}"\ncommunity = "c"',
        devices=f"id,kind,source\nG,ups,ups:{ups.address}\n",
    )

    def charge():
        return desk.get("devices/G")["readings"].get("charge_pct", {}).get("value")

    until(charge)
    ups.values[f"{U}.2.4.0"] = 97
    trap = f"-v 1 -c c 127.0.0.1:{port} 1.3.6.1.2.1.33.2 127.0.0.1 6 1 0"
    subprocess.run(
        [need("snmptrap", package="snmp"), *trap.split()],
        env=os.environ | {"SNMP_PERSISTENT_DIR": str(tmp_path), "MIBS": ""},
        check=True,
    )
    until(lambda: charge() == 97)
    assert (desk.alarms(), [signal["device"] for signal in desk.signals()]) == ([], ["G"])


def test_equipment_that_stops_answering_snmp_is_a_quiet_trouble(field, watching):
    recorder = field.snmp({"1.3.6.1.2.1.1.3.0": 360_000})
    desk = watching(f"snmp-alive:{recorder.address}", "equipment")
    recorder.mute = True
    (trouble,) = until(lambda: desk.advance(31) or desk.alarms())
    assert (trouble["device"], trouble["condition"], trouble["loud"]) == ("G", "link_lost", False)


def test_genmon(broker, watching):
    desk = watching("genmon:generator", settings=broker.settings, read=False)

    def publish(**values):
        topics = {
            "engine": "Status/Engine/Engine_State",
            "switch": "Status/Engine/Switch State",
            "battery": "Status/Engine/Battery Voltage",
            "outage": "Outage/System In Outage",
        }
        for name, value in values.items():
            broker.publish(f"generator/{topics[name]}", value)

    until(
        lambda: (
            publish(engine="Off - Ready", switch="Auto", outage="No", battery="13.60 V")
            or desk.readings().get("battery_v") == 13.6
        )
    )
    assert desk.lasting() == set()
    publish(
        engine="Running", switch="Manual", outage="Yes", battery={"type": "float", "value": 13.9, "unit": "V"}
    )
    until(lambda: desk.readings()["battery_v"] == 13.9)
    assert desk.lasting() == {"utility_lost", "not_in_auto"}
    assert desk.get("runs", device="G")["items"][0]["outage"]
    broker.publish("generator/client_status", "Offline")
    assert "offline" in until(lambda: desk.advance(31) or desk.troubles("link_lost"))[0]["detail"]
    assert desk.readings()["battery_v"] is None
