"""`alarmd demo`: a fictional campus in a temporary site, with simulated devices."""

import asyncio
import secrets
import socket
from contextlib import AsyncExitStack
from pathlib import Path
from string import Template
from tempfile import TemporaryDirectory

from alarmd.accounts import manage
from alarmd.center import Center
from alarmd.demo.campus import furnish
from alarmd.demo.outside import furnish_outside, outside_world
from alarmd.demo.page import demo_page
from alarmd.demo.places import SETTINGS, Places
from alarmd.demo.simulation import Stage
from alarmd.devices import Inventory
from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.inventory.csv_file import read_csv
from alarmd.inventory.importer import Importer, carry_out
from alarmd.net import free_port, listen
from alarmd.operations.server import run, serving
from alarmd.plugins import installed
from alarmd.sections import HostPort
from alarmd.site import create_site, local_zone
from alarmd.web.app import create_app

USERS = ("dispatcher", "relief")


def _usual_port() -> int:
    try:
        listen(HostPort("127.0.0.1", 8470), socket.SOCK_STREAM, "[web]").close()
    except Mistake:
        return free_port()
    return 8470


def run_demo(port: int | None) -> None:
    port = _usual_port() if port is None else port or free_port()

    async def main(stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            stage = Stage(f"http://127.0.0.1:{port}")
            parts = [await stack.enter_async_context(simulate(stage)) for simulate in installed().simulations]
            outside, tiles = await stack.enter_async_context(outside_world())
            places = await stack.enter_async_context(Places())
            outside += SETTINGS
            settings = (
                f'[site]\nname = "Example College (demo)"\ntimezone = "{local_zone()}"\n'
                f'[web]\nlisten = "127.0.0.1:{port}"\npublic_url = "http://127.0.0.1:{port}"\n'
                + "".join(part.settings for part in parts)
                + outside
            )
            site = create_site(Path(stack.enter_context(TemporaryDirectory(prefix="alarmd-demo-"))), settings)
            store, now = stack.enter_context(site.open_store()), system_clock()

            records = [record for part in parts for record in read_csv(part.inventory)]
            ports = {name: port for part in parts for name, port in part.ports.items()}
            for record in records:
                record.cells["source"] = Template(record.cells.get("source", "")).substitute(ports)
            places.add_columns(records)
            importer = Importer(Inventory(), site.profiles(), site.registry.kinds)
            carry_out(store, importer.plan(records, "demo"), now)
            furnish(store, now)
            password = "-".join(secrets.token_hex(2) for _ in range(3))
            for name in USERS:
                manage.add_user(store, name, "supervisor", password, now)
            manage.add_user(store, "manager", "admin", password, now)
            stage.sender_token = manage.add_token(store, "desktop-keys", "sender", now)

            center = Center(site, store)
            for add_history in site.registry.histories:
                add_history(center)
            furnish_outside(store)
            keys = [device.panic_key for part in parts for device in part.devices if device.panic_key]
            tokens = {id: manage.add_token(store, f"{id} computer", "sender", now, device=id) for id in keys}
            page = demo_page([*(device for part in parts for device in part.devices), *tiles], tokens)
            await stack.enter_async_context(serving(center, create_app(center, [page], [("Demo", "/demo")])))
            print(
                f"\nThe alarmd demo is running at {stage.url}/\n\n"
                f"  Username: {USERS[0]}\n  Password: {password}\n\n"
                f'Its Demo page presses the buttons. To change shift, "{USERS[1]}" has the same password.\n'
                'So has "manager", who can also change the devices and users.\n'
                "Ctrl-C stops it, and nothing is kept.",
                flush=True,
            )
            await stop.wait()

    run(main)
