"""Running a site: checking it, watching it and backing it up."""

from __future__ import annotations

from typing import TYPE_CHECKING

from alarmd.conditions import Condition
from alarmd.plugins import Feed, Registry, later

if TYPE_CHECKING:
    from alarmd.center import Center

CONDITIONS = (
    Condition("self_test_failed", "alarmd failed its self-test", "trouble", loud=True),
    Condition("heartbeat_failed", "Heartbeat not delivered", "trouble"),
    Condition("backup_failed", "Backup failed", "trouble"),
    Condition("retention_failed", "Old records not removed", "trouble"),
)


def setup(registry: Registry) -> None:
    from alarmd.operations import settings
    from alarmd.operations.commands import app
    from alarmd.site.network import NetworkSettings

    registry.add_conditions(CONDITIONS)
    registry.sections |= {
        "network": NetworkSettings,
        "backup": settings.BackupSettings,
        "retention": settings.RetentionSettings,
        "monitoring": settings.MonitoringSettings,
        "log": settings.LogSettings,
    }
    registry.feeds.append(_start)
    registry.add_pages("alarmd.operations", "metrics", "message_routes", "setup_page", "journal_page")
    registry.before_migration.append(later("alarmd.operations.backup:before_upgrade"))
    registry.commands.append(app)


def _start(center: Center) -> tuple[Feed, ...]:
    from alarmd.operations.self_test import SelfTest
    from alarmd.operations.settings import BackupSettings, RetentionSettings, monitoring_settings
    from alarmd.operations.starts_and_stops import StartsAndStops
    from alarmd.operations.stranded_messages import StrandedMessages

    monitoring = monitoring_settings(center.settings)
    self_test = SelfTest(center, monitoring.self_test_seconds)
    center.node_sweeps.append(self_test)
    if monitoring.heartbeat_url:
        from alarmd.operations.heartbeat import Heartbeat

        center.node_sweeps.append(Heartbeat(center, self_test, monitoring.heartbeat_url))
    if backups := center.settings.section("backup", BackupSettings):
        from alarmd.operations.backup import remove_plain_copies
        from alarmd.operations.schedule import BackupSchedule

        remove_plain_copies(center.site.folder)
        center.parts["backups"] = schedule = BackupSchedule(center, backups)
        # On every node, since each has a disk and settings of its own to lose. The schedule says when the
        # next is due. The hourly run notices one that has been deleted.
        center.calendar.add("backups", "30 * * * *", schedule.make_due, every_node=True)
    if retention := center.settings.section("retention", RetentionSettings):
        from alarmd.operations.retention import Retention

        center.sweeps.append(Retention(center, retention))
    destinations = [lane.destination.name for lane in center.lanes]
    center.sweeps.append(StrandedMessages(center.store, center.board, destinations, center.bus.submit).sweep)
    return (StartsAndStops(center.site, center.node.name, center.bus.remark, center.sign),)
