"""Maps and floor plans, the pins on them, and plots of devices by their coordinates."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.add_pages("alarmd.maps", "routes", "pages")
    registry.parts.append(later("alarmd.maps.atlas:add_parts"))
