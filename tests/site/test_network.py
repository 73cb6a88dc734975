"""`[network]`, against a real proxy and a private CA."""

import ssl
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import httpx
import pytest

from alarmd.helpers.errors import Mistake
from alarmd.net import free_port
from alarmd.site import create_site
from alarmd.site.network import DIRECT, NetworkSettings, connect, http_client, ssl_context
from alarmd.site.network_problems import network_problem
from tests.support.network import PrivateCa, Tinyproxy


class Answer(BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(204)
        self.end_headers()


@contextmanager
def serving(tls=None):
    with HTTPServer(("127.0.0.1", 0), Answer) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server.server_port
        server.shutdown()


def fetch(network, port, scheme="https"):
    """The status, or the problem in words."""
    try:
        with http_client(network, timeout=30) as client:
            return client.get(f"{scheme}://127.0.0.1:{port}/").status_code
    except httpx.HTTPError as error:
        return network_problem(network, "127.0.0.1", error)


@pytest.fixture
def ca(tmp_path):
    return PrivateCa(tmp_path)


def test_requests_go_through_the_proxy_unless_their_host_is_exempt(ca, tmp_path):
    with Tinyproxy(tmp_path) as proxy, serving(ca.server_context()) as secure, serving() as plain:
        exempt = NetworkSettings(proxy=proxy.url, ca_file=ca.file, no_proxy=["127.0.0.0/8"])
        assert fetch(exempt, secure) == 204 and not proxy.carried(secure)
        network = NetworkSettings(proxy=proxy.url, ca_file=ca.file)
        assert fetch(network, secure) == fetch(network, plain, "http") == 204
        assert len(proxy.carried(secure)) == len(proxy.carried(plain)) == 1


def test_the_environment_s_proxy_is_ignored(monkeypatch):
    monkeypatch.setenv("ALL_PROXY", f"http://127.0.0.1:{free_port()}")
    with serving() as port:
        assert fetch(DIRECT, port, "http") == 204


def test_a_proxy_s_password_is_sent_and_its_refusals_are_explained(ca, tmp_path):
    with (
        serving(ca.server_context()) as port,
        Tinyproxy(tmp_path, f"BasicAuth alarmd se-cret\nConnectPort {port}") as proxy,
    ):
        network = NetworkSettings(proxy=proxy.url.replace("//", "//alarmd:se%2Dcret@"), ca_file=ca.file)
        assert fetch(network, port) == 204
        connect(network, "127.0.0.1", port, 30).close()
        assert "no_proxy" in fetch(network, free_port())
        assert "user and password" in fetch(NetworkSettings(proxy=proxy.url), port)
        with pytest.raises(OSError) as refused:
            connect(network, "127.0.0.1", free_port(), 30)
        assert "answered 403" in network_problem(network, "127.0.0.1", refused.value)
    assert f"proxy at 127.0.0.1:{proxy.port} cannot be reached" in fetch(network, port)


def test_a_certificate_error_says_how_to_mend_it(ca):
    trusting = NetworkSettings(ca_file=ca.file)
    with serving(ca.server_context()) as port:
        assert "ca_file under [network]" in fetch(DIRECT, port)
    with serving(ca.server_context(alt="DNS:cad.example.edu")) as port:
        assert "another name" in fetch(trusting, port)
    with serving() as port:
        assert "does not speak TLS" in fetch(trusting, port)


@pytest.mark.parametrize("form", ["der", "utf-16", "utf-8-sig"])
def test_a_ca_may_be_as_windows_saves_it(ca, form):
    tls, pem = ca.server_context(), ca.file.read_text()
    ca.file.write_bytes(
        ssl.PEM_cert_to_DER_cert(pem) if form == "der" else pem.replace("\n", "\r\n").encode(form)
    )
    with serving(tls) as port:
        assert fetch(NetworkSettings(ca_file=ca.file), port) == 204


def test_the_campus_ca_joins_the_system_s_and_a_section_s_own_stands_alone(ca, tmp_path, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(PrivateCa(tmp_path, "system").file))
    network = NetworkSettings(ca_file=ca.file)

    def trusted(context):
        assert not context.verify_flags & ssl.VERIFY_X509_STRICT
        return {each["subject"][0][0][1] for each in context.get_ca_certs()}

    assert trusted(ssl_context(network)) == {"system", "campus"}
    assert trusted(ssl_context(network, PrivateCa(tmp_path, "own").file)) == {"own"}


def test_no_proxy_takes_names_addresses_and_ranges():
    network = NetworkSettings(
        proxy="http://proxy.example.edu:3128", no_proxy="*.Example.edu, 10.0.0.0/8, fd00::1"
    )
    direct = ["example.edu", "CAD.example.edu.", "10.1.2.3", "fd00::1", "127.0.0.1", "localhost"]
    assert not any(map(network.proxy_for, direct))
    assert all(map(network.proxy_for, ["notexample.edu", "example.edu.example.com", "192.0.2.1"]))


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ('proxy = "127.0.0.1:3128"', "should be like"),
        ('proxy = "http://me:hunter#2@127.0.0.1:3128"', "percent-encoded"),
        ('proxy = "http://127.0.0.1:99999"', "should be like"),
        ('no_proxy = ["10.*"]', "a range"),
        ('no_proxy = ["https://cad.example.edu"]', "a range"),
        ('ca_file = "alarmd.toml"', "holds no certificate"),
    ],
)
def test_a_wrong_setting_is_refused(tmp_path, line, says):
    with pytest.raises(Mistake, match=says) as refused:
        create_site(tmp_path, f"[network]\n{line}\n")
    assert "hunter" not in str(refused.value)
