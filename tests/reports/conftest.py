import pkgutil

import pytest

from reports import issuing, routes
from tests.browser.conftest import chromium, sign_in  # noqa: F401
from tests.repairs.test_repairs import inbox  # noqa: F401


@pytest.fixture
def in_this_process(monkeypatch):
    """Spares each job a process's start. The tests of figures and of the browser use the real thing."""

    def run(job, site, now, *arguments):
        with site.open_store() as store:
            return pkgutil.resolve_name(job)(site, store, now, *arguments)

    for module in (issuing, routes):
        monkeypatch.setattr(module, "run_aside", run)
