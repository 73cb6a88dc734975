"""One try at one message."""

import logging
from datetime import timedelta
from typing import Any

from sqlalchemy import select, update

from alarmd.helpers.clock import Clock
from alarmd.helpers.text import clean
from alarmd.outbox.destination import Destination, NotDelivered, Withdrawn
from alarmd.store import Row, Store, tables

log = logging.getLogger(__name__)

_o = tables.outbox.c


def attempt(destination: Destination, row: Any, clock: Clock) -> tuple[Row, NotDelivered | None]:
    """Sends once, and gives the row's new values."""
    tried: Row = {"attempts": row.attempts + 1, "error": None}
    try:
        taken = destination.send(row.key, row.body)
    except Withdrawn as why:
        return {"discarded_at": clock(), "error": clean(str(why), 300)}, None
    except Exception as error:
        failure = error if isinstance(error, NotDelivered) else NotDelivered(str(error))
        if failure is not error:
            log.exception("Sending to %s failed unexpectedly.", destination.name)
        # While the other side is down the whole lane waits, and each message keeps its place in the line.
        again = row.next_try_at if failure.down else clock() + retry_pause(destination, row.attempts)
        tried |= {"next_try_at": again, "error": clean(str(error), 300)}
        return tried | {"failed_at": clock() if failure.permanent else None}, failure
    return tried | (taken._asdict() | {"next_try_at": clock()} if taken else {"delivered_at": clock()}), None


def retry_pause(destination: Destination, attempts: int) -> timedelta:
    return timedelta(seconds=destination.retry_seconds[: attempts + 1][-1])


def send_now(destination: Destination, store: Store, key: str, clock: Clock) -> str | None:
    """For a command that waits for the result. Gives the error, if there is one."""
    this = (_o.lane == destination.name) & (_o.key == key)
    with store.write() as connection:
        row = connection.execute(select(tables.outbox).where(this)).one()
        # A running server's lane leaves it alone meanwhile.
        later = clock() + timedelta(seconds=destination.retry_seconds[-1])
        connection.execute(update(tables.outbox).where(this), {"next_try_at": later})
    if row.delivered_at:
        return None
    result, failure = attempt(destination, row, clock)
    with store.write() as connection:
        connection.execute(update(tables.outbox).where(this), result)
    return str(failure) if failure else None
