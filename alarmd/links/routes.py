"""An open alarm's links. They are read from memory alone, so they show while the database is down."""

from datetime import UTC

from fastapi import Request, Response
from msgspec import Struct

from alarmd.links.addresses import Link, filled_in, read_links
from alarmd.rules.intake import place_of
from alarmd.web.access import center_of, guarded
from alarmd.web.open_alarms import devices_of, open_alarm, with_incident
from alarmd.web.replies import Page, Term, reply, returns

viewers = guarded("viewer", "/api/v1/alarms")
routers = (viewers,)


class LinkView(Struct):
    name: str
    url: str


@viewers.get("/{id}/links", **returns(Page[LinkView]))
async def get_links(request: Request, id: Term) -> Response:
    """Consoles come first. Then this alarm's links, its building's, and those of the rest of its incident."""
    inventory, alarms = center_of(request).bus.inventory, with_incident(request, open_alarm(request, id))
    consoles, others = dict[str, tuple[str, str]](), dict[str, tuple[str, str]]()
    for alarm in alarms:
        for device in devices_of([alarm], inventory, or_building=True):
            place = place_of(device)
            values = {"id": device.id, "building": place.building, "floor": place.floor, "room": place.room}
            values |= {
                "extension": place.extension,
                "time": f"{alarm.raised_at.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}",
                "unix_time": str(int(alarm.raised_at.timestamp())),
            }
            cells = [device.card_links, *inventory.building_cells(device, "building_links")]
            console = [Link("Console", device.console_url)] if device.console_url else []
            for found, links in ((consoles, console), (others, [k for c in cells for k in read_links(c)])):
                for name, url in links:
                    found.setdefault(filled_in(url, values), (name, place.inside or place.location))
    every = consoles | {url: link for url, link in others.items() if url not in consoles}
    names = [name for name, _ in every.values()]
    items = [
        LinkView(f"{name}: {where}" if names.count(name) > 1 else name, url)
        for url, (name, where) in every.items()
    ]
    return reply(Page(items, len(items)))
