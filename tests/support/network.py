"""A campus network on loopback: a private CA, and Debian's tinyproxy."""

import ssl
import subprocess

from alarmd.net import free_port
from tests.support.peers import listening, need
from tests.support.waiting import until


class PrivateCa:
    """Made by a plain `openssl req -x509`, as a campus's often is."""

    def __init__(self, folder, name="campus"):
        self._folder, self._name, self.file = folder, name, folder / f"{name}.pem"
        self._request(name, f"-subj /CN={name}")

    def _request(self, name, more):
        new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
        command = f"{new} -keyout {name}.key -out {name}.pem {more}".split()
        openssl = need("openssl", package="openssl")
        subprocess.run([openssl, *command], cwd=self._folder, check=True, capture_output=True)
        return self._folder / f"{name}.pem", self._folder / f"{name}.key"

    def issue(self, name="server", alt="IP:127.0.0.1"):
        ca = f"-CA {self._name}.pem -CAkey {self._name}.key -addext basicConstraints=CA:FALSE"
        return self._request(name, f"-subj /CN={name} {ca} -addext subjectAltName={alt}")

    def server_context(self, alt="IP:127.0.0.1", demand_client=False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(*self.issue(alt=alt))
        if demand_client:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self.file)
        return context


class Tinyproxy:
    def __init__(self, folder, config=""):
        self.port, self._config, self._log = free_port(), folder / "tinyproxy.conf", folder / "tinyproxy.log"
        self.url = f"http://127.0.0.1:{self.port}"
        self._config.write_text(f"Port {self.port}\nListen 127.0.0.1\nLogLevel Connect\n{config}\n")

    def __enter__(self):
        command = [need("tinyproxy", package="tinyproxy-bin"), "-d", "-c", self._config]
        with self._log.open("w") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        until(lambda: listening(self.port))
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.wait()

    def carried(self, port):
        """The requests that it was given for that port."""
        return [
            line for line in self._log.read_text().splitlines() if "Request" in line and f":{port}" in line
        ]
