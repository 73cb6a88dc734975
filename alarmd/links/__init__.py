"""Named links on the alarm card: emergency plans, the video system, an elevator's console."""

from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    registry.add_pages("alarmd.links", "routes")
