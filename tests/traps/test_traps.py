"""Zenitel's traps, sent by Net-SNMP's own snmptrap and snmpinform."""

import os
import subprocess

import pytest

from alarmd.net import free_port
from tests.support.pbx import PHONES, invite
from tests.support.peers import need
from tests.support.waiting import until

Z = "1.3.6.1.4.1.26122.2"
USER = '[[snmp.users]]\nname = "phone"\nauth_password = "auth-secret"\nprivacy_password = "priv-secret"\n'
V3 = [
    "-v",
    "3",
    "-u",
    "phone",
    "-l",
    "authPriv",
    "-a",
    "SHA",
    "-A",
    "auth-secret",
    "-x",
    "AES",
    "-X",
    "priv-secret",
]
WAYS = {
    "v1 trap": ("snmptrap", ["-v", "1", "-c", "campus"]),
    "v2c trap": ("snmptrap", ["-v", "2c", "-c", "campus"]),
    "v2c inform": ("snmpinform", ["-v", "2c", "-c", "campus"]),
    "v3 trap": ("snmptrap", V3),
    "v3 inform": ("snmpinform", V3),
}


@pytest.fixture
def site(tmp_path, proxy, make):
    port = free_port()
    desk = make(
        f'{proxy.settings}[snmp]\nlisten = "127.0.0.1:{port}"\ncommunity = "campus"\n{USER}',
        devices=PHONES.replace("4101,", "4101,zenitel:127.0.0.1"),
    )

    def send(oid, *values, way="v2c inform"):
        program, options = WAYS[way]
        enterprise, _, number = oid.rpartition(".")
        trap = [enterprise, "127.0.0.1", "6", number, ""] if way == "v1 trap" else ["", oid]
        command = [need(program, package="snmp"), *options, "-t", "10", f"127.0.0.1:{port}", *trap, *values]
        subprocess.run(
            command, env=os.environ | {"SNMP_PERSISTENT_DIR": str(tmp_path), "MIBS": ""}, check=True
        )

    desk.send = send
    return desk


@pytest.mark.parametrize("way", WAYS)
def test_net_snmp_raises_and_clears_alarms(site, way):
    site.send(f"{Z}.5.11", way=way)
    (trouble,) = until(site.alarms)
    assert (trouble["device"], trouble["condition"], trouble["cad_number"]) == (
        "CB-1",
        "sound_test_failed",
        None,
    )
    site.act(trouble, "acknowledge")
    site.send(f"{Z}.5.10", way=way)
    until(lambda: site.alarms() == [])
    site.send(f"{Z}.5.18", way=way)
    assert [(a["device"], a["condition"], a["cad_number"]) for a in until(site.alarms)] == [
        ("CB-1", "call", "26000001")
    ]


@pytest.mark.parametrize(
    ("raising", "clearing", "condition"),
    [
        (["5.13"], ["5.19"], "stuck_button"),
        (["5.4"], ["5.3"], "unreachable"),
        (["8.14", f"{Z}.4.3.0", "i", "1"], ["8.14", f"{Z}.4.3.0", "i", "6"], "power_lost"),
        (["8.16", f"{Z}.4.3", "i", "2"], ["8.16", f"{Z}.4.3", "i", "6"], "phone_fault"),
    ],
)
def test_each_fault_clears_on_recovery(site, raising, clearing, condition):
    site.send(f"{Z}.{raising[0]}", *raising[1:])
    assert site.act(site.alarms()[0], "acknowledge")["condition"] == condition
    site.send(f"{Z}.{clearing[0]}", *clearing[1:])
    assert site.alarms() == []


def test_two_faults_of_one_kind_clear_one_by_one(site):
    for number, severity in [("8.16", "2"), ("8.19", "2"), ("8.19", "6")]:
        site.send(f"{Z}.{number}", f"{Z}.4.3", "i", severity)
    assert [(a["detail"], a["state"]) for a in site.alarms()] == [
        ("Microphone.", "unacknowledged"),
        ("Temperature.", "returned"),
    ]


def test_a_press_and_its_call_are_one_alarm_and_a_call_to_the_phone_is_none(site, proxy):
    site.send(f"{Z}.5.6"), site.send(f"{Z}.5.8")
    assert site.alarms() == []
    site.send(f"{Z}.5.18")
    site.advance(3)
    proxy.offer(site, invite())
    assert [alarm["count"] for alarm in site.alarms()] == [1]


@pytest.mark.parametrize("pressed", [True, False])
def test_a_call_that_cannot_connect_is_abandoned(site, pressed):
    for number in ["5.18"] * pressed + ["5.7"]:
        site.send(f"{Z}.{number}")
    assert [(a["count"], a["call"]["state"], a["priority"]) for a in site.alarms()] == [(1, "abandoned", 0)]


def test_an_unlisted_phone_still_alarms_and_bytes_that_are_not_utf8_cost_nothing(site):
    site.import_devices("id,source\nCB-1,\n")
    until(lambda: not site.center.bus.inventory.by_id["CB-1"].source)
    site.send(f"{Z}.5.18", f"{Z}.4.5", "x", "436166E9")
    assert [(a["location"], a["detail"]) for a in site.alarms()] == [
        ("Unknown device at 127.0.0.1", "Device says: Café")
    ]


def test_an_unmapped_trap_shows_its_oids_and_a_site_can_then_map_it(site):
    example = "1.3.6.1.4.1.32473"
    site.send("1.3.6.1.6.3.1.1.5.1")
    site.send(f"{example}.1.2", f"{example}.2.1.0", "i", "7")
    (trouble,) = site.alarms()
    assert (trouble["device"], trouble["detail"]) == ("CB-1", f"Trap {example}.1.2. {example}.2.1.0 = 7")
    (site.folder / "profiles" / "snmp").mkdir(parents=True)
    (site.folder / "profiles" / "snmp" / "acme.toml").write_text(
        f'[[traps]]\noid = "{example}.1.2"\ncall = "ringing"\nwhen = {{ oid = "{example}.2.1", equals = 7 }}'
    )
    site.restart()
    site.send(f"{example}.1.2", f"{example}.2.1.0", "i", "7")
    assert [alarm["device"] for alarm in site.emergencies()] == ["CB-1"]
