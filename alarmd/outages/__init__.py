"""A power cut is one event: its troubles share one row at the desk, one page and two emails."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.add_pages("alarmd.outages", "routes")
    registry.parts.append(later("alarmd.outages.wiring:add_parts"))
