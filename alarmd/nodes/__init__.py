"""Several servers on one database: knowing the others, and noticing one that is lost."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    from alarmd.nodes.commands import app
    from alarmd.site.node import NodeSettings

    registry.sections["node"] = NodeSettings
    registry.commands.append(app)
    registry.parts.append(later("alarmd.nodes.wiring:add_parts"))
