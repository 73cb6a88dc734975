"""Every fault gets a repair record, and an email to whoever will fix it."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    from alarmd.repairs.settings import RepairSettings

    registry.sections["repairs"] = RepairSettings
    registry.add_pages("alarmd.repairs", "routes", "pages", "answer_page")
    registry.checks.append("alarmd.repairs.checks:answer_links")
    registry.parts.append(later("alarmd.repairs.wiring:add_parts"))
