"""Every fault gets a repair record, and an email to whoever will fix it."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    from alarmd.repairs.settings import RepairSettings

    registry.sections["repairs"] = RepairSettings
    registry.add_pages("alarmd.repairs", "routes", "pages")
    registry.parts.append(later("alarmd.repairs.wiring:add_parts"))
