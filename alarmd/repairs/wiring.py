"""What repairs add to a running center."""

from sqlalchemy import Connection

from alarmd.bus.ledger import Ledger
from alarmd.center import Center
from alarmd.repairs.keeper import RepairKeeper
from alarmd.repairs.links import AnswerLinks


def add_parts(center: Center) -> None:
    bus = center.bus
    center.parts["answer_links"] = links = AnswerLinks(center.settings, center.site.secret())
    keeper = RepairKeeper(
        center.settings,
        center.store,
        center.clock,
        lambda id: bus.inventory.by_id.get(id),
        center.feeds,
        links,
    )

    def follow(connection: Connection, ledger: Ledger) -> bool:
        if ledger.normal:
            keeper.follow_cleared(connection, ledger.normal)
        return keeper.follow(connection, ledger.steps)

    center.parts["repair_keeper"] = keeper
    center.announcers.append(follow)
    center.sweeps.append(keeper.sweep)
