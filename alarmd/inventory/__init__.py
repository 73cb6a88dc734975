"""The device list: importing any file that people keep it in, editing it, and each device's page."""

from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    from alarmd.inventory.commands import app

    registry.commands.append(app)
    registry.add_pages(
        "alarmd.inventory", "read_routes", "edit_routes", "import_routes", "form_pages", "pages"
    )
