"""HTTPS, proxies, systemd and the log."""

import json
import os
import re
import signal
import socket
import ssl
import subprocess
import sys
import threading
from contextlib import closing, contextmanager, suppress
from typing import get_args

import httpx
import pytest
from pydantic import BaseModel, SecretStr
from websockets.sync.client import connect

from alarmd.bus.spool import Spool
from alarmd.helpers.errors import Mistake
from alarmd.net import free_port
from alarmd.operations.https import check_web
from alarmd.operations.systemd import supervised
from alarmd.plugins import installed
from alarmd.site import create_site
from alarmd.site.settings import Settings
from tests.operations.sites import rows_of
from tests.support.desk import Process
from tests.support.peers import make_certificate, need
from tests.support.waiting import until


def with_web(desk, keys):
    path = desk.folder / "alarmd.toml"
    path.write_text(path.read_text().replace("[web]\n", f"[web]\n{keys}\n"))
    desk.restart()


def test_https_carries_the_pages_the_api_and_the_stream(lite):
    certificate, _ = make_certificate(lite.folder)
    with_web(lite, 'certificate = "cert.pem"\nkey = "key.pem"')
    trust, headers = ssl.create_default_context(cafile=certificate), {"authorization": f"Bearer {lite.token}"}
    where = f"127.0.0.1:{lite.port}"
    with (
        httpx.Client(base_url=f"https://{where}", verify=trust, trust_env=False) as browser,
        connect(f"wss://{where}/api/v1/stream", ssl=trust, additional_headers=headers, proxy=None) as stream,
    ):
        assert "secure" in browser.get("/sign-in").headers["set-cookie"].lower()
        browser.post("/api/v1/signals", json={"device": "P-101", "condition": "panic"}, headers=headers)
        assert until(lambda: "room 204" in stream.recv(20))
    with pytest.raises(httpx.TransportError):
        lite.http.get("/healthz")


@pytest.mark.parametrize(
    ("proxies", "believed"), [('["127.0.0.0/8"]', True), ('["::1"]', False), ("[]", False)]
)
def test_only_a_trusted_proxy_is_believed(lite, proxies, believed):
    with_web(lite, f"trusted_proxies = {proxies}")
    with lite.client() as proxy:
        cookie = proxy.get("/sign-in", headers={"x-forwarded-proto": "https"}).headers["set-cookie"]
    assert ("secure" in cookie.lower()) == believed


def test_a_wrong_certificate_key_or_proxy_is_named(tmp_path):
    (tmp_path / "other").mkdir()
    (_, key), _ = make_certificate(tmp_path), make_certificate(tmp_path / "other")
    locking = [
        "openssl",
        "pkey",
        "-in",
        key,
        "-aes128",
        "-passout",
        "pass:word",
        "-out",
        tmp_path / "locked.pem",
    ]
    subprocess.run(locking, check=True)
    for keys, message in (
        ('key = "key.pem"', 'no "certificate"'),
        ('certificate = "cert.pem"', 'its private key named as "key"'),
        ('certificate = "key.pem"\nkey = "cert.pem"', "should be a certificate"),
        ('certificate = "cert.pem"\nkey = "other/key.pem"', "is not the key of"),
        ('certificate = "cert.pem"\nkey = "locked.pem"', "has a passphrase"),
        ('trusted_proxies = ["proxy"]', "should be an address or a network"),
    ):
        (tmp_path / "alarmd.toml").unlink(missing_ok=True)
        with pytest.raises(Mistake, match=message):
            check_web(create_site(tmp_path, f"[web]\n{keys}").settings.web)


class Systemd:
    def __init__(self, address):
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address.replace("@", "\0"))
        self.environment = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "200000"}

    def next(self, seconds=20):
        self.socket.settimeout(seconds)
        with suppress(TimeoutError, BlockingIOError):
            return self.socket.recv(4096).decode()
        return None

    def is_fed(self):
        while self.next(0):
            pass
        return [self.next() for _ in range(3)] == ["WATCHDOG=1"] * 3

    def is_starved(self):
        return until(lambda: self.next(0.5) is None, seconds=5)


def test_systemd_hears_ready_once_it_serves_then_the_watchdog_then_the_stop(tmp_path):
    systemd, site = Systemd(str(tmp_path / "notify")), Process(tmp_path / "site")
    command = [sys.executable, "-m", "alarmd", "serve", "--site", site.folder]
    site.process = subprocess.Popen(
        command,
        env=os.environ | systemd.environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    with closing(site), systemd.socket:
        assert systemd.next().startswith("READY=1\nSTATUS=Serving Test Campus")
        assert site.http.get("/healthz").status_code == 200
        assert systemd.is_fed()
        site.process.send_signal(signal.SIGTERM)
        until(lambda: systemd.next() == "STOPPING=1")
        _, log = site.process.communicate(timeout=30)
    lines = [json.loads(line) for line in log.splitlines()]
    assert [line["event"] for line in lines if "event" in line] == ["started", "stopped"]


@contextmanager
def watched(desk, monkeypatch):
    systemd = Systemd(f"@alarmd-test-{free_port()}")
    for name, value in systemd.environment.items():
        monkeypatch.setenv(name, value)
    supervision = supervised(desk.center.bus, "")
    desk._loop.call_soon_threadsafe(supervision.__enter__)
    with systemd.socket:
        assert systemd.next().startswith("READY=1")
        yield systemd
        desk._loop.call_soon_threadsafe(supervision.__exit__, None, None, None)
        until(lambda: systemd.next() == "STOPPING=1")


def test_the_watchdog_is_fed_through_an_outage_and_a_full_disk_and_journals_nothing(lite, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    with watched(lite, monkeypatch) as systemd, monkeypatch.context() as disk:
        disk.setattr(Spool, "append", full)
        with lite.locked_database():
            until(lambda: lite.center.board.storage == "blocked")
            assert systemd.is_fed()
        disk.undo()
        lite.recovered()
        assert systemd.is_fed()
    assert not any("watchdog" in str(row) for row in rows_of(lite.store)["journal"])


def test_the_watchdog_starves_when_the_loop_hangs_or_the_bus_and_its_standby_both_do(lite, monkeypatch):
    with watched(lite, monkeypatch) as systemd:
        lite._loop.call_soon_threadsafe((loop := threading.Event()).wait)
        assert systemd.is_starved()
        loop.set()
        assert systemd.is_fed()

        bus, stuck = lite.center.bus, threading.Event()
        with monkeypatch.context() as patch:
            patch.setattr(bus._standby, "_is_stalled", lambda: False)
            patch.setattr(bus, "_store", lambda items: stuck.wait())
            assert systemd.is_starved()
        assert systemd.is_fed(), "the standby alone is enough"
        stuck.set()


def test_systemd_accepts_the_unit_whatever_the_folder_is_called(run, tmp_path):
    run("init", site := tmp_path / "north 100% campus")
    (unit := tmp_path / "alarmd.service").write_text(run("systemd-unit", "--site", site).stdout)
    assert f'--site "{tmp_path}/north 100%% campus"' in unit.read_text()
    command = [need("systemd-analyze", package="systemd"), "verify", unit]
    result = subprocess.run(command, capture_output=True, text=True)
    assert (result.returncode, "alarmd.service" in result.stderr) == (0, False), result.stderr


EVERY_SECRET = """
[database]
url = "postgresql+psycopg://u:HUSH%40db@127.0.0.1:9/x"
[email]
url = "smtp://u:HUSH-mail-url@127.0.0.1:9"
password = "HUSH-mail"
username = "u"
[email.oauth]
token_url = "http://127.0.0.1:9/token"
client_id = "u"
client_secret = "HUSH-oauth"
refresh_token = "HUSH-refresh"
[network]
proxy = "http://u:HUSH-proxy@127.0.0.1:9"
[sign_in.oidc]
issuer = "http://127.0.0.1:9"
client_id = "u"
client_secret = "HUSH-oidc"
roles = { dispatchers = "operator" }
[[cameras]]
hosts = ["127.0.0.1"]
username = "u"
password = "HUSH-camera"
query = "token=HUSH-camera-query"
[[cad]]
url = "http://u:HUSH-cad-url@127.0.0.1:9/?api_key=HUSH-query"
secret = "whsec_HUSHcadSigningKey0"
bearer = "HUSH-bearer"
headers = { x-api-key = "HUSH-header" }
[dc09]
keys = { 1234 = "text:HUSH-dc09-key-16" }
[mqtt]
url = "mqtt://u:HUSH-mqtt-url@127.0.0.1:9"
password = "env:MQTT_PASSWORD"
[ami]
username = "u"
secret = 'HUSH\\"é'
[sip]
password = "HUSH"
[twilio]
auth_token = "HUSH-twilio"
api_key = "SK00000000000000000000000000000000"
api_secret = "HUSH-twilio-key"
shared_keys = ["HUSH-twilio-shared"]
[snmp]
community = "HUSH-community"
users = [{ name = "u", auth_password = "HUSH-auth", privacy_password = "HUSH-privacy" }]
[polling]
communities = { "127.0.0.1:161" = "HUSH-polled" }
[monitoring]
heartbeat_url = "http://127.0.0.1:9/ping/HUSH-beat"
[log]
level = "debug"
"""
LEAKY = """
import logging, sys, threading, warnings
from pathlib import Path
from alarmd.operations.logs import start_logging
from alarmd.site import Site

site = Site(Path(sys.argv[1]))
start_logging(site)
for secret in [*sys.argv[2:], site.secret()]:
    logging.getLogger("adapters.any").debug("It said %s, or %r, or %r.", secret, secret, secret.encode())
    logging.getLogger("library").error("It failed.", exc_info=ValueError(secret))
    logging.getLogger("library").error("A wrong format: %d", secret)
    warnings.warn(secret)
    (thread := threading.Thread(target=int, args=[secret])).start()
    thread.join()
raise KeyError(sys.argv[2])
"""


def secret_settings(shape):
    """Each model and key that can hold a secret."""
    if isinstance(shape, type) and issubclass(shape, BaseModel):
        for name, field in shape.model_fields.items():
            if SecretStr.__name__ in repr(field.annotation):
                yield shape.__name__, name
            yield from secret_settings(field.annotation)
    for part in get_args(shape):
        yield from secret_settings(part)


def given(value):
    if isinstance(value, BaseModel):
        for name in value.model_fields_set:
            yield type(value).__name__, name
            yield from given(getattr(value, name))
    elif isinstance(value, list | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from given(each)


def test_no_secret_setting_reaches_the_log_whoever_logs_it(tmp_path, monkeypatch):
    monkeypatch.setenv("MQTT_PASSWORD", "HUSH-from-env")
    site = create_site(tmp_path, EVERY_SECRET)
    shapes = [*Settings.__annotations__.values(), *installed().sections.values()]
    untried = {key for shape in shapes for key in secret_settings(shape)} - set(
        given(list(vars(site.settings).values()))
    )
    assert not untried, "add these to EVERY_SECRET"

    written = re.findall(r"""["']((?:[^"'\s]*HUSH)[^'\s]*?)["'][,\s]""", EVERY_SECRET)
    parts = ["HUSH@db", "HUSH-mail-url", "HUSH-query", "HUSH-dc09-key-16", "HUSH-from-env", "/ping/HUSH-beat"]
    secrets = [
        *written,
        site.settings.section("ami", object).secret.get_secret_value(),
        *parts,
        "Authorization: Bearer HUSH0123456789abcdef",
    ]
    log = subprocess.run(
        [sys.executable, "-c", LEAKY, tmp_path, *secrets], capture_output=True, text=True
    ).stderr
    lines = [json.loads(line) for line in log.splitlines()]
    assert len(written) >= 17 and sum("[secret]" in str(line) for line in lines) > 3 * len(secrets)
    assert [line for line in lines if "HUSH" in str(line) or site.secret() in str(line)] == []
    assert (lines[0]["level"], lines[0]["logger"], lines[-1]["level"]) == (
        "debug",
        "adapters.any",
        "critical",
    )
