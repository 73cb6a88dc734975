"""What the desk adds to a running center."""

from alarmd.bus.sweeps import Unhurried
from alarmd.center import Center
from alarmd.desk.search_index import SearchIndex


def add_parts(center: Center) -> None:
    center.parts["search_index"] = index = SearchIndex(center.site.folder, center.store)
    center.node_sweeps.append(Unhurried(index.sweep, center.bus.in_storm))
