"""Everything that calls out obeys [network], and doctor finds what it would run into."""

from datetime import UTC, datetime, timedelta

import pytest

from alarmd.demo.twilio import Twilio
from alarmd.net import free_port
from alarmd.operations import network_checks
from tests.operations.test_doctor import doctor, failing, idle  # noqa: F401 (fixtures)
from tests.support.cad import Cad, Handler
from tests.support.network import PrivateCa, Tinyproxy
from tests.support.outside import messages
from tests.support.peers import Mosquitto
from tests.support.waiting import until

# ruff: noqa: F811


@pytest.fixture
def ca(tmp_path):
    return PrivateCa(tmp_path)


@pytest.fixture
def proxy(tmp_path):
    with Tinyproxy(tmp_path) as running:
        yield running


def campus(proxy, ca=None):
    return f'[network]\nproxy = "{proxy.url}"\n' + (f'ca_file = "{ca.file}"\n' if ca else "")


def test_a_cad_and_the_heartbeat_go_through_the_proxy_and_trust_the_campus_ca(make, proxy, ca, monkeypatch):
    beats = []
    monkeypatch.setattr(Handler, "do_GET", lambda it: beats.append(it.path), raising=False)
    with Cad(ca.server_context()) as cad, Cad(ca.server_context()) as monitor:
        desk = make(f'{cad.settings}{campus(proxy, ca)}[monitoring]\nheartbeat_url = "{monitor.url}"\n')
        desk.press()
        assert until(cad.types) == ["cad_event.created"]
        until(lambda: desk.advance(60) or beats)
        assert proxy.carried(cad.server_port) and proxy.carried(monitor.server_port)


def test_a_message_that_fails_on_a_certificate_says_how_to_mend_it(make, proxy, ca):
    with Cad(ca.server_context()) as cad:
        desk = make(cad.settings + campus(proxy))
        desk.press()
        assert "ca_file under [network]" in until(lambda: messages(desk)[0]["error"])


def test_doctor_takes_the_same_way_to_twilio_the_broker_and_the_monitor(idle, doctor, proxy, ca, tmp_path):
    cert, key = ca.issue("broker")
    with (
        Twilio() as twilio,
        Cad(ca.server_context()) as cad,
        Mosquitto(tmp_path, f"allow_anonymous true\ncertfile {cert}\nkeyfile {key}") as broker,
    ):
        twilio.socket = ca.server_context().wrap_socket(twilio.socket, server_side=True)
        settings = (
            twilio.settings.replace("http:", "https:")
            + broker.settings.replace("mqtt:", "mqtts:")
            + f'{cad.settings}[monitoring]\nheartbeat_url = "{cad.url}"\n'
        )
        callers = {"Text", "Voice", "[mqtt]", "CAD", "Heartbeat"}
        findings = doctor(idle(settings + campus(proxy), devices="id,kind\nP-1,panic\n").folder)
        assert {name for name, text in findings.items() if "ca_file under [network]" in text} == callers
        findings = doctor(idle(settings + campus(proxy, ca), devices="id,kind\nP-1,panic\n").folder)
        assert {findings[name][:2] for name in (*callers, "Proxy")} == {"ok"}
        assert proxy.carried(twilio.server_port) and not proxy.carried(broker.port) and not cad.posts


def test_doctor_fails_a_cad_that_demands_a_client_certificate(idle, doctor, ca):
    cert, key = ca.issue("alarmd")
    with Cad(ca.server_context(demand_client=True)) as cad:
        proper = f'{cad.settings}certificate = "{cert}"\nkey = "{key}"\n'
        site = idle(f'{cad.settings}{proper}[network]\nca_file = "{ca.file}"\n')
        findings = doctor(site.folder)
    assert "client certificate" in findings["CAD"] and failing(findings) == {"CAD"}


def test_doctor_does_not_take_the_proxy_s_answer_for_the_cad_s(idle, doctor, tmp_path):
    with Cad() as cad, Tinyproxy(tmp_path) as proxy:
        dead = cad.settings.replace(str(cad.server_port), str(free_port()))
        site = idle(cad.settings + dead + campus(proxy))
        assert failing(doctor(site.folder)) == {"CAD 2"}
    assert failing(doctor(site.folder)) == {"Proxy", "CAD", "CAD 2"}


def test_doctor_fails_a_cad_that_asks_for_its_certificate_after_the_handshake(idle, doctor, ca, monkeypatch):
    """As nginx does."""

    def refuse(handler):
        handler.send_error(400, "No required SSL certificate was sent")

    monkeypatch.setattr(Handler, "do_OPTIONS", refuse, raising=False)
    with Cad(ca.server_context()) as cad:
        said = doctor(idle(f'{cad.settings}ca_file = "{ca.file}"\n').folder)["CAD"]
    assert said.startswith("FAIL") and "client certificate" in said


def test_doctor_fails_a_campus_ca_that_has_expired(idle, doctor, ca, monkeypatch):
    folder = idle(f'[network]\nca_file = "{ca.file}"\n').folder
    assert not failing(doctor(folder))
    monkeypatch.setattr(network_checks, "system_clock", lambda: datetime.now(UTC) + timedelta(days=3))
    assert failing(doctor(folder)) == {"Campus CA"}
