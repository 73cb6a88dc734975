"""Real Kamailio forks a call from sipp to alarmd and to an answering sipp."""

import os
import signal
import subprocess

import pytest

from alarmd.net import free_port
from tests.support.pbx import PHONES, Proxy, invite
from tests.support.peers import listening, need
from tests.support.waiting import until

CONFIG = """#!KAMAILIO
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
listen=udp:127.0.0.1:{port}
listen=tcp:127.0.0.1:{port}
{modules}
modparam("registrar", "min_expires", 1)
request_route {{
    if (is_method("REGISTER")) {{
        if (!pv_{challenge}_authenticate("$td", "test-only", "0")) {{
            {challenge}_challenge("$td", "1");
            exit;
        }}
        save("location", "0", "sip:5000@127.0.0.1");
        exit;
    }}
    if (is_method("CANCEL")) {{ if (t_check_trans()) t_relay(); exit; }}
    if (is_method("OPTIONS")) {{
        if (lookup("location")) sl_send_reply("200", "Registered"); else sl_send_reply("404", "Nobody");
        exit;
    }}
    if (is_method("INVITE") && lookup("location")) append_branch();
    $ru = "sip:5001@127.0.0.1:{desk}";
    $du = $null;
    t_relay();
}}
"""
MODULES = ("kex", "corex", "tm", "sl", "rr", "pv", "textops", "siputils", "usrloc", "registrar", "auth")


class Kamailio:
    def __init__(self, folder, challenge):
        self.port, self.desk, self._folder = free_port(), free_port(), folder
        modules = "\n".join(f'loadmodule "{name}.so"' for name in MODULES)
        config = folder / "kamailio.cfg"
        config.write_text(CONFIG.format(port=self.port, desk=self.desk, modules=modules, challenge=challenge))
        command = [
            need("kamailio", package="kamailio"),
            "-f",
            config,
            "-DD",
            "-E",
            "-Y",
            folder,
            "-m",
            "16",
            "-M",
            "8",
        ]
        self._process = subprocess.Popen(command, start_new_session=True)
        until(lambda: listening(self.port))

    def stop(self):
        if self._process.poll() is None:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()

    def settings(self, transport="udp", password="test-only"):
        return (
            f'[phones]\nemergency_numbers = ["5000"]\n[sip]\nlisten = "127.0.0.1:{free_port()}"\n'
            f'registrar = "127.0.0.1:{self.port}"\npassword = "{password}"\ntransport = "{transport}"\n'
        )

    def knows_alarmd(self):
        proxy = Proxy()
        proxy.port = self.port
        with proxy.line() as connection:
            connection.send(invite(method="OPTIONS").replace(b"sip:alarmd@", b"sip:5000@"))
            return b" 200 " in connection.recv(4096)

    def _sipp(self, *arguments):
        program = [
            need("sipp", package="sip-tester"),
            "-i",
            "127.0.0.1",
            "-mi",
            "127.0.0.1",
            "-ci",
            "127.0.0.1",
            "-bind_local",
        ]
        limits = ["-m", "1", "-timeout", "20s", "-timeout_error", "-nostdin"]
        return subprocess.Popen(
            [*program, *limits, *map(str, arguments)], cwd=self._folder, stdout=subprocess.DEVNULL
        )

    def call_completes(self):
        """sipp exits with 0 only if the call was answered and then hung up in order."""
        desk = self._sipp("-sn", "uas", "-p", self.desk)
        try:
            return (
                self._sipp("-sn", "uac", "-s", "5000", "-p", free_port(), f"127.0.0.1:{self.port}").wait(30)
                == 0
            )
        finally:
            desk.kill(), desk.wait()


@pytest.fixture(params=[("udp", "www"), ("tcp", "proxy")], ids=["udp-401", "tcp-407"])
def rig(request, tmp_path):
    transport, challenge = request.param
    kamailio = Kamailio(tmp_path, challenge)
    yield kamailio, transport
    kamailio.stop()


def test_the_alarm_shows_and_the_call_completes_and_still_completes_with_alarmd_killed(rig, make):
    kamailio, transport = rig
    # sipp's stock caller is called "sipp".
    desk = make(kamailio.settings(transport), process=True, devices=PHONES + "CB-9,codeblue,,Lot 9,,,,sipp\n")
    until(kamailio.knows_alarmd)
    assert kamailio.call_completes()
    assert [(alarm["location"], alarm["count"]) for alarm in until(desk.alarms)] == [("Lot 9", 1)]
    desk.kill()
    assert kamailio.knows_alarmd()
    assert kamailio.call_completes()


def test_alarmd_unregisters_when_it_stops(rig, make):
    kamailio, transport = rig
    desk = make(kamailio.settings(transport))
    until(kamailio.knows_alarmd)
    desk.stop()
    assert not kamailio.knows_alarmd()


def test_a_wrong_password_and_a_dead_pbx_are_each_a_lost_feed(rig, make):
    kamailio, transport = rig
    refused, registered = (
        make(kamailio.settings(transport, "wrong")),
        make(kamailio.settings(transport) + "expires = 2"),
    )
    assert "refused to register" in until(refused.troubles)[0]["detail"]
    until(kamailio.knows_alarmd)
    kamailio.stop()
    assert "Cannot reach" in until(registered.troubles)[0]["detail"]
