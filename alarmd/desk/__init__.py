"""The dispatcher's workstation: the queue, the card, each action on an alarm, units, and the history."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.add_pages(
        "alarmd.desk", "manual_entry", "alarm_routes", "dial_routes", "record_routes", "unit_routes", "pages"
    )
    registry.parts.append(later("alarmd.desk.wiring:add_parts"))
