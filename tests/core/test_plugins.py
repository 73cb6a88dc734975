from copy import deepcopy

from alarmd.conditions import Condition
from alarmd.plugins import installed
from alarmd.signals import Signal
from alarmd.web.access import guarded
from tests.support.waiting import until


def test_an_adapter_adds_a_condition_a_sweep_and_a_page(lite):
    registry, page = deepcopy(installed()), guarded("viewer")
    flood = Signal(condition="flood", feed="acme", address="device:P-101", standing=True, routine=True)
    page.get("/acme")(lambda: "hello")
    registry.add_conditions([Condition("flood", "Flood", "emergency")])
    registry.sweeps.append(lambda center: center.bus.submit(flood))
    registry.pages.append(lambda center: [page])
    lite.site.registry = registry
    lite.restart()
    (alarm,) = until(lite.emergencies)
    assert (alarm["title"], alarm["priority"], lite.http.get("/acme").json()) == ("Flood", 1, "hello")
