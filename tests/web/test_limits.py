import resource
import subprocess
import sys
from contextlib import suppress

import pytest
from websockets.exceptions import ConnectionClosed

from alarmd.web import limits
from tests.support.dialler import send, sia
from tests.support.waiting import until
from tests.support.watching import is_closed, pressed, refusals

HEAD = b"GET /healthz HTTP/1.1\r\nHost: alarmd\r\n"


@pytest.mark.parametrize(
    ("request_bytes", "status"),
    [
        pytest.param(HEAD + b"X: " + b"x" * 40_000, 431, id="a long header"),
        pytest.param(b"GET /" + b"x" * 40_000, 431, id="a long path"),
        pytest.param(HEAD + b"X: x\r\n" * 500, 431, id="many headers"),
        pytest.param((HEAD + b"\r\n") * 100, 429, id="pipelined"),
        pytest.param(b"\x16\x03\x01 hello", 400, id="not HTTP"),
    ],
)
def test_a_request_past_a_limit_is_refused_and_counted(lite, connect, request_bytes, status):
    line = connect(lite.port, "127.0.0.2")
    line.sendall(request_bytes)
    assert line.recv(12) == b"HTTP/1.1 %d" % status
    assert list(until(lambda: refusals(lite))) == ["API sender 127.0.0.2"]


def test_a_large_cookie_and_a_large_body_are_within_the_limits(lite):
    body = {"device": "P-101", "condition": "panic", "text": "x" * 60_000}
    assert lite.http.post("/api/v1/signals", json=body, headers={"cookie": "x" * 16_000}).status_code == 202


def test_half_a_request_times_out_and_a_workstation_and_a_kept_connection_do_not(monkeypatch, lite, connect):
    monkeypatch.setattr(limits, "REQUEST_SECONDS", 0.3)
    kept = connect(lite.port)
    kept.sendall(HEAD + b"\r\n")
    with lite.watch() as screen:
        silent, head, body = (connect(lite.port, f"127.0.0.{n}") for n in (2, 3, 4))
        head.sendall(HEAD)
        token = f"Authorization: Bearer {lite.token}\r\n".encode()
        body.sendall(b"POST /api/v1/signals HTTP/1.1\r\n%bContent-Length: 50\r\n\r\n{" % token)
        assert [line.recv(12) for line in (silent, head, body)] == [b"", b"HTTP/1.1 408", b"HTTP/1.1 408"]
        lite.press()
        assert screen.alarm(device="P-101")
    assert kept.recv(9000).startswith(b"HTTP/1.1 200") and not is_closed(kept)
    assert "API sender 127.0.0.2" not in refusals(lite)


def test_idle_connections_make_way_and_never_push_out_a_workstation(monkeypatch, make, connect):
    monkeypatch.setattr(limits, "CONNECTIONS", 10)
    desk = make()
    with desk.watch() as screen:
        idle = [connect(desk.port) for _ in range(60)]
        until(lambda: sum(map(is_closed, idle)) == 50)
        desk.press()
        assert screen.alarm(device="P-101")


def test_past_the_limit_of_workstations_the_oldest_goes(monkeypatch, make):
    monkeypatch.setattr(limits, "WORKSTATIONS", 1)
    desk = make()
    with desk.watch() as old, desk.watch() as new:
        desk.press()
        assert new.alarm(device="P-101")
        with pytest.raises(ConnectionClosed):
            old.alarm(device="P-101")


def test_a_workstation_that_floods_is_cut_off(lite):
    with lite.watch() as screen:
        with suppress(ConnectionClosed):
            for _ in range(40):
                screen.socket.send("x" * 4000)
        assert "far more" in until(lambda: refusals(lite))["API sender 127.0.0.1"]["detail"]


def test_a_process_with_few_files_takes_panics_past_more_connections_than_it_could_hold(make, connect):
    desk = make(process=True)
    desk.stop()
    desk.process = subprocess.Popen(
        [sys.executable, "-m", "alarmd", "serve", "--site", desk.folder],
        stdout=subprocess.PIPE,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (256, 256)),
    )
    assert desk.process.stdout.readline()
    idle = [connect(port, "127.0.0.2") for port in (desk.port, desk.dc09_port) for _ in range(400)]
    until(lambda: sum(not is_closed(line) for line in idle) <= 160)
    assert send(desk, sia("NPA13")) == ["ACK"]
    desk.press()
    assert pressed(desk) == {"P-101", "P-102"}
