"""Polling an IP phone with OPTIONS."""

import socket
import subprocess
import threading
from contextlib import contextmanager, suppress

import pytest

from adapters.line_checks.settings import read_ping_address
from alarmd.net import free_port
from tests.line_checks.conftest import check, heard
from tests.support.desk import alarmd
from tests.support.pbx import hang_up, ring
from tests.support.peers import need
from tests.support.waiting import until

QUICK = "[polling]\nseconds = 0.1\nstale_seconds = 0.3\n"


def listed(port):
    return f"id,kind,building,extension,source\nCB-1,codeblue,Lot 4,4101,sip-ping:127.0.0.1:{port}\n"


def down(desk):
    return [trouble for trouble in desk.troubles("unreachable") if not trouble["restored_at"]]


@contextmanager
def baresip(folder, port):
    (folder / "config").write_text(
        f"sip_listen 127.0.0.1:{port}\nnet_interface 127.0.0.1\n"
        "module_path /usr/lib/baresip/modules\nmodule g711.so\nmodule_app account.so\n"
    )
    (folder / "accounts").write_text("<sip:4101@127.0.0.1>;regint=0\n")
    command = [need("baresip", package="baresip-core"), "-4", "-f", folder]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as phone:
        try:
            yield
        finally:
            phone.kill()


def readiness(desk, device="CB-1"):
    return desk.get(f"devices/{device}")["readiness"]


def test_a_real_phone_that_is_killed_is_down_and_is_back_when_it_returns(make, tmp_path):
    # baresip takes the next port too, so the site must not be given it.
    port, *_ = (free_port() for _ in range(3))
    with baresip(tmp_path, port):
        desk = make(QUICK, devices=listed(port))
        until(lambda: heard(desk) and not down(desk))
        assert "on the network" in alarmd("probe", f"sip-ping:127.0.0.1:{port}").stdout
    (trouble,) = until(lambda: down(desk))
    assert (trouble["device"], desk.get("repairs")["total"]) == ("CB-1", 1)
    assert readiness(desk)["state"] == "down" and "does not answer SIP pings" in readiness(desk)["reason"]
    with baresip(tmp_path, port):
        until(lambda: not down(desk))
        until(lambda: readiness(desk)["state"] == "ready")
        assert "on the network, not that its button works" in readiness(desk)["reason"]
    assert desk.emergencies() == []


@contextmanager
def phone(answer):
    """Answers from another port, as some phones do."""
    asked = []
    with socket.socket(type=socket.SOCK_DGRAM) as ear, socket.socket(type=socket.SOCK_DGRAM) as mouth:
        ear.bind(("127.0.0.1", 0)), mouth.bind(("127.0.0.1", 0))

        def serve():
            with suppress(OSError):
                while True:
                    request, sender = ear.recvfrom(9999)
                    asked.append(request)
                    mouth.sendto(answer(request, len(asked)), sender)

        threading.Thread(target=serve, daemon=True).start()
        yield ear.getsockname()[1], asked


def refusal(request):
    return b"SIP/2.0 403 Forbidden\r\n" + request.partition(b"\r\n")[2].replace(b"Call-ID:", b"i :")


def test_a_refusal_shows_life_and_a_lost_packet_is_no_fault(make):
    with phone(lambda request, n: b"\xff" if n == 2 else refusal(request)) as (port, asked):
        desk = make(QUICK, devices=listed(port))
        until(lambda: len(asked) > 3)
        assert heard(desk) and desk.alarms(state="all") == []
    assert all(request.startswith(b"OPTIONS ") for request in asked)


def test_an_echo_is_no_answer_and_the_trouble_goes_with_the_source(make):
    with phone(lambda request, n: request) as (port, _):
        desk = make(QUICK, devices=listed(port))
        until(lambda: down(desk))
        desk.import_devices("id,source\nCB-1,\n")
        until(lambda: not down(desk))
    assert heard(desk) is None


def test_addresses():
    good = {"127.0.0.1": "127.0.0.1:5060", " LOCALHOST:05061": "localhost:5061", "[0::1]:7": "[::1]:7"}
    assert {text: read_ping_address(text) for text in good} == good
    for bad in ("4101", "127.0.0.256", "127.0.0.1:0", "127.0.0.1:70000", "a b", "a\r\nVia: x", "a..b", "::1"):
        with pytest.raises(ValueError, match="phone's own address"):
            read_ping_address(bad)


def test_a_lift_that_answers_and_cannot_dial_still_misses_its_check_call(site, exchange, tmp_path):
    desk = site("[phones]\ncheck_numbers = [5090]\n")
    with phone(lambda request, n: refusal(request)) as (port, _):
        (tmp_path / "lift.csv").write_text(
            "id,kind,building,extension,line_check,check_in,source\n"
            f"EL-9,elevator,Annex,4909,yes,2 h,sip-ping:127.0.0.1:{port}\n"
        )
        imported = alarmd("devices", "import", tmp_path / "lift.csv", "--site", desk.folder)
        assert imported.returncode == 0, imported.stderr
        desk.advance(0), desk.advance(0)
        until(lambda: readiness(desk, "EL-9")["state"] == "ready")
        exchange.play(desk, ring("1", "4909", "5090"), hang_up("1"))
        called_at = until(lambda: heard(desk, "EL-9"))
        desk.advance(3 * 3600)
        assert check(desk, "EL-9")["outcome"] == "healthy"
        desk.advance(1)
        assert heard(desk, "EL-9") == called_at
        assert readiness(desk, "EL-9")["state"] == "down"
        assert "should check in every" in readiness(desk, "EL-9")["reason"]
