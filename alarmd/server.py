"""Running a center and its web server until told to stop."""

import asyncio
import gc
import logging
import signal
import socket
import sys
from collections.abc import AsyncIterator, Callable, Coroutine, Iterator
from contextlib import asynccontextmanager, contextmanager
from typing import Any

import uvicorn
import uvloop
from fastapi import FastAPI

from alarmd.center import Center
from alarmd.net import listen
from alarmd.sections import HostPort
from alarmd.site import Site
from alarmd.web import create_app
from alarmd.web.limits import limited_http


class _WebServer(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # `run` handles them, so that the feeds and the bus stop in order too.


@asynccontextmanager
async def serving(center: Center, app: FastAPI) -> AsyncIterator[HostPort]:
    """Gives the web server's address once every listener is bound."""
    config = uvicorn.Config(
        app,
        lifespan="off",
        log_config=None,
        log_level="warning",
        access_log=False,
        server_header=False,
        http=limited_http(app.state.refusals),
        ws="websockets-sansio",
        ws_max_size=4096,
        ws_per_message_deflate=False,
        timeout_keep_alive=75,
        timeout_graceful_shutdown=2,
    )
    address = center.settings.web.listen
    async with center.running():
        with listen(address, socket.SOCK_STREAM, "[web]") as listener:
            server = _WebServer(config)
            task = asyncio.create_task(server.serve([listener]))
            while not (server.started or task.done()):
                await asyncio.sleep(0.005)
            try:
                yield HostPort(address.host, listener.getsockname()[1])
            finally:
                server.should_exit = True
                await task


def run(main: Callable[[asyncio.Event], Coroutine[Any, Any, None]]) -> None:
    """Runs `main`, which should return once its event is set by SIGINT or SIGTERM."""
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    # The bus and the event loop hand work back and forth. By default each could wait 5 ms for its turn.
    sys.setswitchinterval(0.001)
    # What start-up made lives for good, and the collector need not walk it, or run often, during a flood.
    gc.freeze()
    gc.set_threshold(20_000, 20, 100)

    async def until_stopped() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await main(stop)

    uvloop.run(until_stopped())


def serve_site(site: Site) -> None:
    async def main(stop: asyncio.Event) -> None:
        with site.open_store() as store:
            center = Center(site, store)
            async with serving(center, create_app(center)) as address:
                print(f"alarmd is serving {site.settings.site.name} at http://{address}/", flush=True)
                if not center.accounts.has_users:
                    print('Nobody can sign in yet. Add a user with "alarmd user add".', flush=True)
                await stop.wait()

    run(main)
