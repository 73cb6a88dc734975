"""The page that presses the simulated devices. Only `alarmd demo` adds it."""

from collections.abc import Mapping, Sequence

from fastapi import APIRouter, Request, Response
from starlette.exceptions import HTTPException

from alarmd.demo.simulation import SimulatedDevice
from alarmd.web.access import guarded
from alarmd.web.render import render
from alarmd.web.replies import reply


def demo_page(devices: Sequence[SimulatedDevice], tokens: Mapping[str, str] | None = None) -> APIRouter:
    router = guarded("operator", "/demo", documented=False)

    @router.get("")
    async def page(request: Request) -> Response:
        return render(request, "demo.html", devices=devices, tokens=tokens or {})

    @router.post("/{device}/{button}")
    async def press(device: int, button: int) -> Response:
        try:
            send = list(devices[device].buttons.values())[button]
        except IndexError:
            raise HTTPException(404, "There is no such button.") from None
        return reply({"result": await send()})

    return router
