"""The sweeps that supervision adds to a running center."""

from functools import partial

from alarmd.center import Center
from alarmd.supervision.check_ins import CheckIns
from alarmd.supervision.disk import sweep_disk
from alarmd.supervision.sources import Sources
from alarmd.supervision.unattended import Unattended


def add_parts(center: Center) -> None:
    site, bus, board, clock = center.site, center.bus, center.board, center.clock
    node = center.node.name if center.store.is_shared else ""
    center.node_sweeps.append(partial(sweep_disk, site.folder, bus, board, node))
    center.sweeps += [
        CheckIns(center.store, bus, board, center.feeds, clock).sweep,
        Sources(site.profiles(), bus, center.feeds, site.reloaded_profiles).sweep,
        Unattended(center.attendance, bus, board, clock).sweep,
    ]
