"""What the desk sees of SNMP's security and retries, against Net-SNMP."""

import os
import subprocess
import threading

import pytest

from alarmd.net import free_port
from tests.support.peers import case, need
from tests.support.waiting import until

PRESS = "1.3.6.1.4.1.26122.2.5.18"
GOOD = "-v 3 -u phone -l authPriv -a SHA -A auth-secret -x AES -X priv-secret"


@pytest.fixture
def start(tmp_path, make):
    def start_site(user=""):
        port = free_port()
        passwords = 'auth_password = "auth-secret"\nprivacy_password = "priv-secret"\n'
        desk = make(
            f'[snmp]\nlisten = "127.0.0.1:{port}"\ncommunity = "campus"\n'
            f'[[snmp.users]]\nname = "phone"\n{passwords}{user}'
        )

        def send(options, program="snmptrap"):
            command = [need(program, package="snmp"), *options.split(), f"127.0.0.1:{port}", "", PRESS]
            environment = os.environ | {"SNMP_PERSISTENT_DIR": str(tmp_path), "MIBS": ""}
            return subprocess.run(command, env=environment, capture_output=True).returncode

        desk.send = send
        return desk

    return start_site


def test_a_user_tied_to_an_engine_takes_no_trap_from_another(start):
    given, _ = case("polling.json", "v3-trap-engine-id")
    desk = start(f'engine_id = "{given["configured_engine_id"]}"')
    desk.send(f"{GOOD} -e {given['trap_engine_id']}")
    assert ["engine ID" in alarm["detail"] for alarm in until(desk.alarms)] == [True]
    desk.send(f"{GOOD} -e {given['configured_engine_id']}")
    until(desk.emergencies)


def test_a_sender_that_reboots_without_counting_it_is_still_heard(start):
    desk, (given, expected) = start(), case("polling.json", "v3-boots-not-incremented")
    for trap in given["authenticated_traps"]:
        desk.send(f"{GOOD} -e 8000000001020304 -Z {trap['boots']},{trap['time']}")
    until(lambda: [alarm["count"] for alarm in desk.alarms()] == [expected["delivered"]])


@pytest.mark.parametrize("options", ["-v 2c -c campus", GOOD])
def test_an_inform_is_answered_only_once_it_is_durable_and_its_retries_are_one_press(
    start, monkeypatch, options
):
    def full(_):
        raise OSError("No space left on device")

    desk, results = start(), []
    sending = threading.Thread(
        target=lambda: results.append(desk.send(f"{options} -t 0.4 -r 60", "snmpinform"))
    )
    with monkeypatch.context() as patch, desk.locked_database():
        patch.setattr(os, "fsync", full)
        sending.start()
        until(lambda: desk.emergencies() and desk.center.board.storage == "blocked")
        assert results == []
    sending.join()
    desk.recovered()
    assert (results, [alarm["count"] for alarm in desk.emergencies()]) == ([0], [1])
    assert [signal["outcome"] for signal in desk.signals()].count("repeat") >= 1
