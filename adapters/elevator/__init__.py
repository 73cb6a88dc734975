"""Elevator phones. Their calls arrive by the routes in `adapters.phones`."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.kinds.add("elevator")
    registry.phone_kinds.add("elevator")
    registry.simulations.append(later("adapters.elevator.simulated:simulate"))
