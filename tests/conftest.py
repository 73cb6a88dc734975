import gc
import itertools
import os
from contextlib import suppress

import pytest
from hypothesis import HealthCheck, settings

from alarmd import net
from tests.support.desk import Desk, Process
from tests.support.patience import expect_no_outage
from tests.support.peers import Mosquitto, Postgres
from tests.support.statements import share_compiled_statements

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
share_compiled_statements()

# A port is chosen some time before it is bound, so workers that share a range can choose the same one.
if worker := os.environ.get("PYTEST_XDIST_WORKER"):
    net._PORTS = net._PORTS[int(worker.removeprefix("gw")) :: int(os.environ["PYTEST_XDIST_WORKER_COUNT"])]
    # Linux shares the cores out by session. In one session, the other workers would starve this one's
    # backups and reports, which run at the lowest priority.
    with suppress(PermissionError):
        os.setsid()


def pytest_collection_modifyitems(items):
    """The longest files go first, so that no worker is left with one at the end."""
    longest = (
        "browser/test_demo.py",
        "faults/",
        "nodes/",
        "scheduler/test_schedule.py",
        "browser/",
        "reports/",
    )
    items.sort(
        key=lambda item: next((n for n, part in enumerate(longest) if part in item.nodeid), len(longest))
    )


def pytest_collection_finish():
    """What is loaded by now lasts for the whole run, so the garbage collector need not walk it again."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(20_000, 20, 1_000_000)


@pytest.fixture(scope="module", autouse=True)
def full_collections_between_modules_only():
    """One in the middle of a test would hold up its server."""
    gc.collect()


@pytest.fixture(autouse=True)
def patient_servers():
    expect_no_outage()


@pytest.fixture(scope="session")
def postgres():
    server = Postgres()
    yield server
    server.remove()


@pytest.fixture
def own_postgres():
    """For a test that stops it."""
    server = Postgres()
    yield server
    server.remove()


@pytest.fixture(params=["sqlite", "postgresql"])
def database(request):
    return request.getfixturevalue("postgres").migrated_database() if request.param == "postgresql" else None


@pytest.fixture(params=["sqlite", "postgresql"])
def empty_database(request):
    return request.getfixturevalue("postgres").new_database() if request.param == "postgresql" else None


@pytest.fixture
def make(tmp_path):
    """Starts sites, and checks and stops each one afterwards."""
    numbers, sites = itertools.count(), []

    def start(settings="", *, process=False, clock=None, **options):
        site = (Process if process else Desk)(tmp_path / f"site{next(numbers)}", settings, **options)
        sites.append(site.start() if process else site.start(clock))
        return site

    yield start
    for site in sites:
        site.close()


@pytest.fixture
def make_on_both(database, make):
    return lambda *arguments, **options: make(*arguments, database=database, **options)


@pytest.fixture
def desk(make_on_both):
    """On SQLite, then on PostgreSQL."""
    return make_on_both()


@pytest.fixture
def lite(make):
    """For what the database has no bearing on."""
    return make()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as server:
        yield server
