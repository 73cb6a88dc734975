"""Several emergencies as one incident: its API, its card and its review. Its rules are in `alarmd.rules`."""

from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    registry.add_pages("alarmd.incidents", "routes", "pages")
