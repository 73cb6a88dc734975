"""Building the web app from the shell's own routes and those that features register."""

import asyncio
from collections.abc import Iterable
from importlib.metadata import version
from importlib.resources import files

from fastapi import APIRouter, FastAPI
from fastapi.staticfiles import StaticFiles

from alarmd.bus.refusals import Refusals
from alarmd.center import Center
from alarmd.web import errors, signal_routes, stream
from alarmd.web.headers import SecurityHeaders
from alarmd.web.render import add_templates
from alarmd.web.replies import add_schemas

NAVIGATION = (("Desk", "/"), ("History", "/history"), ("Health", "/health"), ("Repairs", "/repairs"))
# Under "More", each with the role that it needs.
REFERENCE = (
    ("Contacts", "/contacts", "viewer"),
    ("Call lists", "/call-lists", "viewer"),
    ("Devices", "/devices", "viewer"),
    ("Maps", "/maps", "viewer"),
    ("Power cuts", "/outages", "viewer"),
    ("Signals", "/signals", "viewer"),
    ("Desk card", "/desk-card", "viewer"),
    ("Messages", "/messages", "operator"),
    ("Set up", "/setup", "supervisor"),
)


def create_app(
    center: Center, extra: Iterable[APIRouter] = (), links: Iterable[tuple[str, str]] = ()
) -> FastAPI:
    app = FastAPI(
        title="alarmd",
        version=version("alarmd"),
        max_body_size=64 * 1024,
        # The /docs page would load its scripts from the internet.
        docs_url=None,
        redoc_url=None,
        # Nothing leaves the machine unless alarmd.toml says so, whatever the environment holds.
        telemetry={"auto_configure": False, "tracing": False, "metrics": False, "logs": False},
    )
    app.state.center = center
    app.state.navigation = (*NAVIGATION, *center.site.registry.links, *links)
    app.state.reference = REFERENCE
    # What `alarmd demo` suggests on its first screens. A real site has none.
    app.state.demo_hints = {}
    app.state.refusals = Refusals(center.bus)
    app.state.frames = stream.Frames(center.policy)
    app.state.signing_in = asyncio.Lock()
    for name, part in center.parts.items():
        setattr(app.state, name, part)
    registry = center.site.registry
    added = (router for make in registry.pages for router in make(center))
    for router in (*signal_routes.routers, *stream.routers, *added, *extra):
        # `include_router` would build every route again, on the event loop, as the first requests came.
        app.router.routes += router.routes
    for package in registry.web_packages:
        if (files(package) / "templates").is_dir():
            add_templates(package)
    scripts = [(name, "static") for name in registry.web_packages if (files(name) / "static").is_dir()]
    app.mount("/static", StaticFiles(packages=[("alarmd.web", "static"), *scripts]))
    errors.install(app)
    app.add_middleware(SecurityHeaders, several_nodes=center.store.is_shared)
    add_schemas(app)
    return app
