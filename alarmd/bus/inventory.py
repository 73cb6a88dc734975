"""Keeping the bus's inventory current, without making an alarm wait for a long import to be loaded."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress

from sqlalchemy import Connection
from sqlalchemy.exc import DBAPIError

from alarmd.devices import Device, Inventory
from alarmd.store import Store, device_batches, devices

log = logging.getLogger(__name__)

# So many load in a few milliseconds.
_AT_ONCE = 1000


class InventoryFollower:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._loading: threading.Thread | None = None
        self._loaded: Inventory | None = None

    def newer(self, connection: Connection, inventory: Inventory) -> Inventory:
        """A small change counts at once. A large one loads on the side, and then counts whole."""
        if self._loading and self._loading.is_alive():
            return inventory
        inventory, self._loaded = self._loaded or inventory, None
        if not devices.many_changed_since(connection, inventory.version, _AT_ONCE):
            return devices.brought_up_to_date(connection, inventory)
        self._loading = threading.Thread(target=self._load, args=[inventory], name="inventory", daemon=True)
        self._loading.start()
        return inventory

    def _load(self, inventory: Inventory) -> None:
        # The bus reports an outage, and asks again.
        with suppress(DBAPIError), self._store.read() as connection:
            changed = devices.changed_since(connection, inventory.version)
            self._loaded = inventory.updated(_gently(changed), devices.inventory_version(connection))

    def finish_interrupted(self, connection: Connection) -> None:
        """An import that was cut short after it took effect still owes the journal its entries."""
        if device_batches.unfinished(connection):
            threading.Thread(target=self._finish, name="import", daemon=True).start()

    def _finish(self) -> None:
        try:
            device_batches.finish(self._store)
        except DBAPIError:
            log.warning("An interrupted import will be journalled at the next change to a device.")


def _gently(changed: Iterable[Device]) -> Iterator[Device]:
    """Lets go of Python's lock often, since the bus must win it back after each call to the database."""
    for count, device in enumerate(changed):
        if not count % 100:
            time.sleep(0.0001)
        yield device
