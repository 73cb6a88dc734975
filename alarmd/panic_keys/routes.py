"""What the press page, static/press.html, asks about its own device. It works with the database down."""

from fastapi import Request, Response
from msgspec import Struct

from alarmd.rules.intake import place_of
from alarmd.web.access import center_of, guarded, own_device, who_is
from alarmd.web.replies import reply, returns
from alarmd.web.signal_routes import PostedSignal, as_signal

keys = guarded("sender", "/api/v1/press")
routers = (keys,)


class PanicKey(Struct):
    site: str
    device: str
    # Empty if the device is not listed.
    location: str = ""
    extension: str = ""
    # The device is a button with a source of its own.
    has_button: bool = False


@keys.post("/check-in", **returns(PanicKey))
async def check_in(request: Request) -> Response:
    """Says which device this token is for. It counts as a check-in if the device has no other source."""
    center, id = center_of(request), own_device(request)
    site = center.settings.site.name
    if not (device := center.bus.inventory.by_id.get(id)):
        return reply(PanicKey(site, id))
    # An open page must not vouch for a button whose battery is flat.
    if not device.sources:
        center.bus.submit(as_signal(PostedSignal(device=id, condition="check_in"), who_is(request).name, b""))
    place = place_of(device)
    return reply(PanicKey(site, id, place.location, place.extension, bool(device.sources)))
