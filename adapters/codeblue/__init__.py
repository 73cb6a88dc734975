"""Code Blue and other blue-light phones. Their calls arrive by the routes in `adapters.phones`."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.kinds.add("codeblue")
    registry.phone_kinds.add("codeblue")
    registry.simulations.append(later("adapters.codeblue.simulated:simulate"))
