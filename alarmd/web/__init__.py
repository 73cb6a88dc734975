"""The workstation's pages and the API."""

import asyncio
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, FastAPI
from fastapi.staticfiles import StaticFiles

from alarmd.accounts.sign_out_relay import SignOutRelay
from alarmd.center import Center
from alarmd.refusals import Refusals
from alarmd.store.search_index import SearchIndex
from alarmd.web import (
    alarm_routes,
    cad_routes,
    contact_routes,
    device_pages,
    device_routes,
    dial_routes,
    errors,
    health_pages,
    import_routes,
    message_routes,
    pages,
    record_routes,
    repair_routes,
    setup,
    sign_in,
    signal_routes,
    stream,
    twilio_routes,
)
from alarmd.web.headers import SecurityHeaders
from alarmd.web.replies import add_schemas

NAVIGATION = (("Desk", "/"), ("History", "/history"), ("Health", "/health"), ("Repairs", "/repairs"))
# Under "More", each with the role that it needs.
REFERENCE = (
    ("Contacts", "/contacts", "viewer"),
    ("Devices", "/devices", "viewer"),
    ("Maps", "/maps", "viewer"),
    ("Signals", "/signals", "viewer"),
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
    app.state.refusals = Refusals(center.bus)
    app.state.frames = stream.Frames(center.policy)
    app.state.search_index = SearchIndex(center.site.folder, center.store)
    center.node_sweeps.append(app.state.search_index.sweep)
    app.state.signing_in = asyncio.Lock()
    center.accounts.sign_outs.open_file(center.site.folder)
    if center.store.is_shared:
        center.node_sweeps.append(SignOutRelay(center.accounts, lambda: center.peers.urls).sweep)
    api = (signal_routes, alarm_routes, dial_routes, record_routes, repair_routes, stream)
    devices = (device_routes, import_routes, device_pages)
    outside = (cad_routes, contact_routes, message_routes, twilio_routes)
    for module in (*api, *outside, *devices, sign_in, pages, health_pages, setup):
        for router in module.routers:
            app.include_router(router)
    for router in (*(router for make in center.site.registry.pages for router in make(center)), *extra):
        app.include_router(router)
    app.mount("/static", StaticFiles(directory=Path(__file__).parent / "static"))
    errors.install(app)
    app.add_middleware(SecurityHeaders, several_nodes=center.store.is_shared)
    add_schemas(app)
    return app
