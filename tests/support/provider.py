"""A real OpenID Connect provider, and sites that sign in through it."""

import os
import subprocess
from pathlib import Path

import pytest

from alarmd.net import free_port
from tests.support.peers import listening, need
from tests.support.waiting import until

PEERS = Path(__file__).parents[2] / ".peers"
# With characters that must be encoded on the way to the provider.
SECRET = "test+only/100%:secret"


class Provider:
    def __init__(self):
        self._node, self.port, self._process = need("node", package="nodejs"), free_port(), None
        if not (PEERS / "node_modules" / "oidc-provider").exists():
            stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
            stop("oidc-provider is missing: sh tests/install-peers.sh")
        self.url = f"http://127.0.0.1:{self.port}"

    def settings(self, rules="", more="", secret=SECRET):
        return (
            f'[sign_in]\n{rules}\n[sign_in.oidc]\nissuer = "{self.url}"\nclient_id = "alarmd"\n'
            f'client_secret = "{secret}"\nrole_claim = "groups"\n'
            f'roles = {{ dispatchers = "operator", comms-managers = "admin" }}\n{more}\n'
        )

    def start(self, *sites):
        returns = [f"{site.url}/sign-in/sso/callback" for site in sites]
        command = [self._node, Path(__file__).with_suffix(".mjs"), PEERS, str(self.port), SECRET, *returns]
        self._process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
        until(lambda: listening(self.port) or self._process.poll() is not None)
        assert self._process.poll() is None, "the provider did not start"

    def kill(self):
        if self._process:
            self._process.kill()
            self._process.wait()


@pytest.fixture
def provider():
    peer = Provider()
    yield peer
    peer.kill()
