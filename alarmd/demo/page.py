"""The page that presses the simulated devices, and the way in. Only `alarmd demo` adds them."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from fastapi import APIRouter, Form, Request, Response
from starlette.exceptions import HTTPException

from alarmd.accounts.sign_in import sign_in
from alarmd.demo.simulation import SimulatedDevice
from alarmd.web.access import address_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import reply

# Each is a simulated device, and one of its buttons.
_PANIC = "Library circulation desk", "Panic"
_HINTS = {
    "Press a panic button": _PANIC,
    "Call from an elevator": ("Notional Tower elevators", "Call"),
    "Cut the power": ("Center generator", "Play a campus power cut"),
    "Play the worst day": ("The worst day", "Play the worst day"),
}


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


def hints(devices: Sequence[SimulatedDevice]) -> dict[str, str]:
    """What the idle desk suggests: each label, and the path that presses its button."""
    return {
        label: f"/demo/{n}/{list(device.buttons).index(button)}"
        for label, (name, button) in _HINTS.items()
        for n, device in enumerate(devices)
        if device.name == name
    }


def way_in(devices: Sequence[SimulatedDevice], username: str, password: str) -> APIRouter:
    """The welcome's buttons. They type the demo's password for someone at this machine's own browser."""
    router = APIRouter(include_in_schema=False)

    @router.post("/demo/enter")
    async def enter(
        request: Request, csrf: Annotated[str, Form()] = "", press: Annotated[bool, Form()] = False
    ) -> Response:
        # The name matters too: another site can point its own at this machine, and a proxy has one.
        if address_of(request) != "127.0.0.1" or request.url.hostname not in ("127.0.0.1", "localhost"):
            raise HTTPException(403, "This works only at the demo's own machine. Sign in with its password.")
        response = await sign_in(request, username, password, csrf)
        name, button = _PANIC
        for device in devices if press and response.status_code == 303 else ():
            if device.name == name:
                await device.buttons[button]()
        return response

    return router
