"""The demo. Under `alarmd serve` it has no route, and simulates nothing."""

from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    registry.web_packages.append("alarmd.demo")
