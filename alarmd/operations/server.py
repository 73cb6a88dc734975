"""Running a center and its web server until told to stop."""

import asyncio
import ctypes
import gc
import logging
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable, Coroutine
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from importlib.metadata import version
from typing import Any

import uvloop
from fastapi import FastAPI

from alarmd.accounts.directory import Accounts
from alarmd.center import Center
from alarmd.net import listen
from alarmd.operations.https import check_web
from alarmd.operations.logs import start_logging
from alarmd.operations.presence import announced, in_service
from alarmd.operations.systemd import supervised
from alarmd.sections import HostPort
from alarmd.site import Site
from alarmd.web.app import create_app
from alarmd.web.limits import limited_http
from alarmd.web.uvicorn_server import web_server

log = logging.getLogger(__name__)

_M_ARENA_MAX = -8


@asynccontextmanager
async def serving(center: Center, app: FastAPI) -> AsyncIterator[HostPort]:
    """Gives the web server's address once every listener is bound."""
    web = center.settings.web
    check_web(web)
    server = web_server(app, web, limited_http(center, app.state.refusals))
    async with AsyncExitStack() as stack:
        stack.enter_context(in_service(center.site.folder))
        await stack.enter_async_context(center.running())
        listener = stack.enter_context(listen(web.listen, socket.SOCK_STREAM, "[web]"))
        task = asyncio.create_task(server.serve([listener]))
        while not (server.started or task.done()):
            await asyncio.sleep(0.005)
        try:
            if task.done():
                task.result()  # It failed to start, so nobody may be told that it is ready.
            with announced(center.site):
                yield HostPort(web.listen.host, listener.getsockname()[1])
        finally:
            server.stop()
            await task


def run(main: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Runs `main`, which should return once its event is set by SIGINT or SIGTERM."""
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    # The bus and the event loop hand work back and forth. By default each could wait 5 ms for its turn.
    sys.setswitchinterval(0.001)
    # What start-up made lives for good, and the collector need not walk it, or run often, during a flood.
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)
    # glibc would keep a heap for each thread, and the free space in each. Python's threads take turns anyway.
    with suppress(AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 2)

    async def until_stopped() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await main(stop)

    uvloop.run(until_stopped())


def serve_site(site: Site) -> None:
    async def main(stop: asyncio.Event) -> None:
        with in_service(site.folder), site.open_store(patient=True) as store:
            center = Center(site, store)
            async with serving(center, create_app(center)) as address:
                where = f"{site.settings.site.name} at {site.settings.web.scheme}://{address}/"
                print(f"alarmd is serving {where}", flush=True)
                if not center.part(Accounts).has_users:
                    print('Nobody can sign in yet. Add a user with "alarmd user add".', flush=True)
                log.info("alarmd %s is serving %s", version("alarmd"), where, extra={"event": "started"})
                with supervised(center.bus, f"Serving {where}"):
                    await stop.wait()
        log.info("alarmd has stopped.", extra={"event": "stopped"})

    site.secret()  # Made now if need be, so that the log knows to hide it.
    start_logging(site)
    run(main)
