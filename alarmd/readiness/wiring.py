"""What readiness adds to a running center."""

from sqlalchemy import Connection

from alarmd.bus.ledger import Ledger
from alarmd.bus.sweeps import Unhurried
from alarmd.center import Center
from alarmd.readiness import evidence
from alarmd.readiness.proofs import news_in
from alarmd.readiness.shift import ShiftSources
from alarmd.readiness.tracker import Tracker


def add_parts(center: Center) -> None:
    def keep_news(connection: Connection, ledger: Ledger) -> bool:
        evidence.publish(connection, news_in(ledger))
        return False

    center.parts["readiness"] = tracker = Tracker(
        center.store, center.bus, center.board, center.feeds, center.clock, center.settings.zone
    )
    center.parts["shift_sources"] = ShiftSources()
    center.announcers.append(keep_news)
    center.on_start.append(tracker.start)
    center.on_stop.append(tracker.stop)
    center.node_sweeps.append(Unhurried(tracker.sweep, center.bus.in_storm))
    center.sweeps.append(tracker.sweep_as_leader)
