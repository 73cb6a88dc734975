"""Elevator phones. Their calls arrive by the routes in `adapters.phones`."""

from adapters.elevator.simulated import simulate
from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    registry.kinds.add("elevator")
    registry.phone_kinds.add("elevator")
    registry.simulations.append(simulate)
