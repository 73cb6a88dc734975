import socketserver
import subprocess
import threading
from contextlib import suppress
from importlib.resources import files

import pytest

from alarmd.net import free_port
from tests.browser.conftest import chromium, sign_in  # noqa: F401
from tests.support.peers import listening, need
from tests.support.waiting import until

JPEG = (files("alarmd.demo") / "camera.jpg").read_bytes()
PASSWORD = "blue-heron-41"
SETTINGS = f'[[cameras]]\nhosts = ["127.0.0.0/8"]\nusername = "desk"\npassword = "{PASSWORD}"\n'


@pytest.fixture
def lighttpd(tmp_path):
    """Serves snap.jpg under /md5, /sha256 and /basic, each with that kind of sign-in. Gives its address."""
    program, port, root = need("lighttpd", package="lighttpd"), free_port(), tmp_path / "camera"
    ways = {"md5": '"digest"', "sha256": '"digest", "algorithm" => "SHA-256"', "basic": '"basic"'}
    for name in ways:
        (root / name).mkdir(parents=True)
        (root / name / "snap.jpg").write_bytes(JPEG)
    (tmp_path / "users").write_text(f"desk:{PASSWORD}\n")
    rules = (
        f'"/{n}" => ("method" => {way}, "realm" => "c", "require" => "valid-user")' for n, way in ways.items()
    )
    (tmp_path / "lighttpd.conf").write_text(
        f'server.bind = "127.0.0.1"\nserver.port = {port}\nserver.document-root = "{root}"\n'
        'server.modules = ("mod_auth", "mod_authn_file")\nauth.backend = "plain"\n'
        f'auth.backend.plain.userfile = "{tmp_path}/users"\nauth.require = ({", ".join(rules)})\n'
    )
    with subprocess.Popen(
        [program, "-D", "-f", tmp_path / "lighttpd.conf"], stderr=subprocess.DEVNULL
    ) as server:
        try:
            until(lambda: listening(port))
            server.url = f"http://127.0.0.1:{port}"
            yield server
        finally:
            server.kill()


@pytest.fixture
def faulty():
    """A camera that sends `reply`. With None it hangs, and with `drips` it then sends a byte now and then."""

    class Handler(socketserver.StreamRequestHandler):
        def handle(self):
            server.requests.append(b"".join(iter(lambda: self.rfile.readline().strip(), b"")))
            if server.reply is None:
                over.wait()
                return
            with suppress(OSError):
                self.wfile.write(server.reply)
                while server.drips and not over.wait(0.05):
                    self.wfile.write(b"x")

    over = threading.Event()
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.reply, server.drips, server.requests = None, False, []
        server.url = f"http://127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        over.set()
        server.shutdown()
