"""`alarmd demo`: a fictional campus in a temporary site, with simulated devices."""

import asyncio
import secrets
import socket
from collections.abc import AsyncIterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import datetime, timedelta
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory
from typing import NamedTuple

from fastapi import FastAPI

from alarmd.accounts import manage
from alarmd.center import Center
from alarmd.demo import past_calls, past_faults
from alarmd.demo.campus import furnish
from alarmd.demo.device_list import whole_campus
from alarmd.demo.outside import furnish_outside, outside_world
from alarmd.demo.page import demo_page, hints, way_in
from alarmd.demo.past import Past
from alarmd.demo.places import SETTINGS, Places
from alarmd.demo.simulation import Simulated, Stage
from alarmd.devices import Inventory
from alarmd.helpers.clock import Clock, system_clock
from alarmd.helpers.errors import Mistake
from alarmd.helpers.hashing import hash_secret
from alarmd.inventory.csv_file import read_csv
from alarmd.inventory.importer import Importer, carry_out
from alarmd.net import free_port, listen
from alarmd.operations.server import run, serving
from alarmd.plugins import installed
from alarmd.sections import HostPort
from alarmd.site import Site, create_site, local_zone
from alarmd.store import Store, insert, tables
from alarmd.web.app import create_app

USERS = ("dispatcher", "relief")
# Late in a month, the reminder of tests still due would be the first thing that a visitor saw.
_NO_REMINDER = "[tests]\nremind_owner_days = 0\n"


class Demo(NamedTuple):
    center: Center
    app: FastAPI
    password: str


def _usual_port() -> int:
    try:
        listen(HostPort("127.0.0.1", 8470), socket.SOCK_STREAM, "[web]").close()
    except Mistake:
        return free_port()
    return 8470


def _list_devices(site: Site, store: Store, parts: Sequence[Simulated], places: Places, at: datetime) -> None:
    simulated = [record for part in parts if part.inventory for record in read_csv(part.inventory)]
    ports = {name: port for part in parts for name, port in part.ports.items()}
    for record in simulated:
        record.cells["source"] = Template(record.cells.get("source", "")).substitute(ports)
    records, spots = whole_campus(simulated)
    places.add_columns(records)
    importer = Importer(Inventory(), site.profiles(), site.registry.kinds)
    carry_out(store, importer.plan(records, "demo"), at)
    furnish(store, at, spots)


def _add_users(store: Store) -> str:
    password = "-".join(secrets.token_hex(2) for _ in range(3))
    # Hashing is slow on purpose, so the three share one hash as they share the password.
    hashed, roles = hash_secret(password), dict.fromkeys(USERS, "supervisor") | {"manager": "admin"}
    with store.write() as connection:
        insert(
            connection, tables.users, [{"name": n, "role": r, "password": hashed} for n, r in roles.items()]
        )
    return password


def _add_past(center: Center) -> None:
    # Faults come first, since no test or call may come from a device while it is dead.
    past = Past(center)
    for add in (past_faults.add_year, *center.site.registry.pasts, past_calls.add_year):
        add(past)
    past.store()
    past_faults.add_last_shift(past)
    for add_history in center.site.registry.histories:
        add_history(center)


@asynccontextmanager
async def built(port: int, zone: str, clock: Clock = system_clock) -> AsyncIterator[Demo]:
    """The site with its past, and its simulated devices waiting. It is not yet serving."""
    async with AsyncExitStack() as stack:
        stage = Stage(f"http://127.0.0.1:{port}")
        parts = [await stack.enter_async_context(simulate(stage)) for simulate in installed().simulations]
        outside, tiles = await stack.enter_async_context(outside_world())
        places = await stack.enter_async_context(Places())
        settings = (
            f'[site]\nname = "Example College (demo)"\ntimezone = "{zone}"\n'
            f'[web]\nlisten = "127.0.0.1:{port}"\npublic_url = "{stage.url}"\n'
            + "".join([*(part.settings for part in parts), outside, SETTINGS, _NO_REMINDER])
        )
        site = create_site(Path(stack.enter_context(TemporaryDirectory(prefix="alarmd-demo-"))), settings)
        store, opened = stack.enter_context(site.open_store()), clock() - timedelta(days=400)
        _list_devices(site, store, parts, places, opened)
        password = _add_users(store)
        devices = [*(device for part in parts for device in part.devices), *tiles]
        keys = [device.panic_key for device in devices if device.panic_key]
        tokens = {id: manage.add_token(store, f"{id} computer", "sender", opened, device=id) for id in keys}
        stage.sender_token = manage.add_token(store, "desktop-keys", "sender", opened)

        center = Center(site, store, clock)
        _add_past(center)
        furnish_outside(store)
        # The relief's position stays staffed, or a visitor who took two minutes to come would meet an alarm.
        center.node_sweeps.append(lambda: center.attendance.heard("relief"))
        pages = [way_in(devices, USERS[0], password), demo_page(devices, tokens)]
        app = create_app(center, pages, [("Demo", "/demo")])
        app.state.demo_hints = hints(devices)
        yield Demo(center, app, password)


def run_demo(port: int | None) -> None:
    port = _usual_port() if port is None else port or free_port()

    async def main(stop: asyncio.Event) -> None:
        async with built(port, local_zone()) as demo, serving(demo.center, demo.app):
            print(
                f"\nThe alarmd demo is running at http://127.0.0.1:{port}/\n"
                'Open it, and click "Sound a panic alarm". Ctrl-C stops it, and nothing is kept.\n\n'
                f"  Username: {USERS[0]} (or {USERS[1]}, or manager)\n  Password: {demo.password}",
                flush=True,
            )
            await stop.wait()

    run(main)
