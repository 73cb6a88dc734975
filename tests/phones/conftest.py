import pytest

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
