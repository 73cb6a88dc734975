"""Several servers on one database: which of them leads, and noticing one that is lost."""

from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    from alarmd.nodes.commands import app
    from alarmd.nodes.members import NodeSettings

    registry.sections["node"] = NodeSettings
    registry.commands.append(app)
