import pytest

from tests.support import recorded_calls
from tests.support.pbx import PHONES, Asterisk, Proxy

NUMBERS = '[phones]\nemergency_numbers = ["5000", "+1 202 555 0100"]\nordinary_numbers = [7000]\n'


@pytest.fixture
def pbx():
    server = Asterisk()
    yield server
    server.close()


@pytest.fixture
def proxy():
    return Proxy()


@pytest.fixture
def phones(pbx, proxy, make):
    """Starts a site that hears of calls by both AMI and SIP."""

    def start(ami="", numbers="", **options):
        with pbx.reconnecting():
            return make(
                NUMBERS + numbers + proxy.settings + pbx.settings + ami, **({"devices": PHONES} | options)
            )

    return start


@pytest.fixture
def recorded_site(pbx, proxy, make, monkeypatch):
    """The site that the recordings of a live Asterisk were made at."""
    monkeypatch.setattr("adapters.phones.ami_feed.BLIP_SECONDS", 0)
    settings = recorded_calls.NUMBERS + proxy.settings + 'username = "5099"\n' + pbx.settings
    with pbx.reconnecting():
        return make(settings + 'desks = { "Position 1" = "PJSIP/5001" }\n', devices=recorded_calls.DEVICES)
