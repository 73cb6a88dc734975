"""The demo. Under `alarmd serve` it has no route, and simulates nothing."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.web_packages.append("alarmd.demo")
    registry.simulations.append(later("alarmd.demo.worst_day:simulate"))
