"""Noticing silence: devices that stop checking in, an empty desk and a filling disk. The Health page."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.add_pages("alarmd.supervision", "pages")
    registry.parts.append(later("alarmd.supervision.wiring:add_parts"))
