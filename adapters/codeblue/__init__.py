"""Code Blue and other blue-light phones. Their calls arrive by the routes in `adapters.phones`."""

from adapters.codeblue.simulated import simulate
from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    registry.kinds.add("codeblue")
    registry.phone_kinds.add("codeblue")
    registry.simulations.append(simulate)
