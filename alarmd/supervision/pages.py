"""The Health page: readiness, forecasts, faults and feeds."""

import asyncio
from datetime import datetime
from typing import Any

from fastapi import Request, Response
from sqlalchemy import Connection

from alarmd.maps.atlas import Atlas
from alarmd.outbox import mail
from alarmd.readiness.asking import ask
from alarmd.readiness.states import State
from alarmd.readiness.tally import Tally
from alarmd.readiness.tracker import Tracker
from alarmd.repairs import records
from alarmd.repairs.faults import open_troubles
from alarmd.repairs.keeper import fault_of
from alarmd.repairs.records import Repair
from alarmd.store import devices
from alarmd.supervision.disk import space
from alarmd.web.access import center_of, guarded
from alarmd.web.render import render
from alarmd.web.replies import read_if_up

viewers = guarded("viewer", documented=False)
routers = (viewers,)

ROWS = 300


@viewers.get("/health")
async def health(request: Request, state: State | None = None) -> Response:
    center, troubles = center_of(request), open_troubles(center_of(request).board)
    atlas, tracker, inventory = center.part(Atlas), center.part(Tracker), center.bus.inventory

    def summary(tally: Tally) -> dict[str, Any]:
        return {
            "counts": tally.counts(),
            "kinds": tally.counts_by_kind(),
            "devices": tally.worst(ROWS, [state]) if state else tally.worst(ROWS),
            "marked": {each.device.id: each.device for each in tally.worst(ROWS, ["down", "at_risk"])},
            "forecasts": tally.forecasts(ROWS),
        }

    found = await ask(request, summary)

    def stored(connection: Connection) -> list[tuple[dict[str, Repair], int, dict[str, datetime]]]:
        atlas.catch_up(connection, inventory)
        heard = devices.last_heard(connection, [each.device.id for each in found["devices"]])
        return [(records.open_for(connection), mail.count_waiting(connection), heard)]

    # This page is most needed when the database is down, so it does without.
    repairs, waiting, heard = next(iter(await read_if_up(request, stored)), ({}, 0, {}))

    def drawn() -> dict[str, Any]:
        figures, now = atlas.figures(inventory, found["marked"]), center.clock()
        feeds = [(f, center.feeds.fault(f), tracker.carried_by(f)) for f in list(center.feeds.all.values())]
        return {
            "figures": figures,
            "states": tracker.look(
                lambda tally: {d.id: tally.of(d, now) for f in figures for d in f.devices}
            ),
            "feeds": sorted(feeds, key=lambda row: (not row[1], row[0].place)),
        }

    return render(
        request,
        "health.html",
        **found,
        **await asyncio.to_thread(drawn),
        chosen=state,
        faults=[(a, repairs.get(fault_of(a))) for a in troubles if not a.shelf and not a.restored_at],
        shelved=[alarm for alarm in troubles if alarm.shelf],
        heard=heard,
        disk=space(center.site.folder),
        storage=center.board.storage,
        mail_waiting=waiting,
        mail_server=center.settings.email is not None,
    )
