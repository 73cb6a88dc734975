"""What outages add to a running center."""

from alarmd.center import Center
from alarmd.outages import records
from alarmd.outages.tracker import OutageTracker
from alarmd.repairs.keeper import RepairKeeper


def add_parts(center: Center) -> None:
    repairs = center.part(RepairKeeper)
    center.parts["outage_tracker"] = tracker = OutageTracker(center, repairs)
    repairs.explained = tracker.explains

    def recall() -> None:
        if center.board.storage != "ok":
            tracker.last_read = records.LATEST.recall(center.last_known.people().entries).get("latest")

    # Ahead of repairs, which ask what the outage explains.
    center.announcers.insert(0, tracker.follow)
    center.sweeps.append(tracker.sweep)
    center.on_start.append(recall)
