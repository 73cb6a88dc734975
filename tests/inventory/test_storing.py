"""A long import takes effect whole, and alarms go on meanwhile."""

from datetime import UTC, datetime

import pytest
from sqlalchemy import func, select

from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import Mistake
from alarmd.inventory.importer import Importer, carry_out
from alarmd.inventory.reading import Record
from alarmd.store import devices, tables
from alarmd.store.device_batches import PART
from tests.support.waiting import until

ROWS = 3 * PART
LISTED = 5


class Crash(Exception):
    pass


def read(desk, query, *arguments):
    with desk.store.read() as connection:
        return query(connection, *arguments)


def parts(connection):
    return connection.scalar(select(func.count()).select_from(tables.device_batches))


def long_import(desk, stage, happening):
    """Adds many devices and moves P-101. `happening` is called half way through the stage."""
    records = [Record(n, {"id": f"N-{n}", "kind": "panic", "building": "Annex"}) for n in range(1, ROWS + 1)]
    records.append(Record(ROWS + 1, {"id": "P-101", "room": "999"}))
    plan = Importer(read(desk, devices.load_inventory), desk.site.profiles(), ()).plan(records, "long")

    def progress(doing, done, total):
        if (doing, done) == (stage, 2 * PART):
            happening()

    carry_out(desk.store, plan, datetime.now(UTC), "ann", progress)


def crash():
    raise Crash


def test_a_press_during_a_long_import_is_stored_with_the_old_place_and_a_later_one_has_the_new(desk):
    pressed = []
    long_import(desk, "Storing", lambda: pressed.append(desk.press("P-101")))
    assert pressed[0]["location"].endswith("room 204") and pressed[0]["cad_number"]
    until(lambda: len(desk.center.bus.inventory.by_id) == LISTED + ROWS)
    assert desk.press("P-101", "duress")["location"].endswith("room 999")
    assert [entry.by for entry in read(desk, devices.history, "N-1")] == ["ann"]
    assert read(desk, parts) == 0


def test_an_import_cut_short_before_it_takes_effect_leaves_nothing(desk):
    with pytest.raises(Crash):
        long_import(desk, "Storing", crash)
    assert len(read(desk, devices.load_inventory).by_id) == LISTED
    assert read(desk, devices.by_id, "N-1") is None
    desk.import_devices("id,room\nP-102,1\n")
    desk.restart()
    until(lambda: read(desk, parts) == 0)
    assert len(read(desk, devices.load_inventory).by_id) == LISTED


def test_one_cut_short_afterwards_is_whole_and_a_restart_completes_the_journal(desk):
    with pytest.raises(Crash):
        long_import(desk, "Writing the journal", crash)
    assert read(desk, parts) and len(read(desk, devices.load_inventory).by_id) == LISTED + ROWS
    assert desk.get("devices/P-101")["room"] == "999"
    desk.restart()
    until(lambda: read(desk, parts) == 0)
    assert [entry.kind for entry in read(desk, devices.history, "P-101")] == [
        "device_changed",
        "device_added",
    ]


def test_a_change_made_while_an_import_writes_its_journal_comes_after_it(desk):
    long_import(desk, "Writing the journal", lambda: desk.import_devices("id,room\nP-101,7\n"))
    assert read(desk, devices.load_inventory).by_id["P-101"].room == "7"
    assert [entry.text for entry in read(desk, devices.history, "P-101")][:2] == [
        'Device P-101 moved: room from "999" to "7".',
        'Device P-101 moved: room from "204" to "999".',
    ]


def test_a_change_made_before_an_import_takes_effect_stops_it(desk):
    with pytest.raises(Mistake, match="Someone else changed"):
        long_import(desk, "Storing", lambda: desk.import_devices("id,room\nP-101,7\n"))
    assert len(read(desk, devices.load_inventory).by_id) == LISTED


def test_an_updated_inventory_follows_moved_sources_and_leaves_the_old_one_alone():
    def device(id, building, *zones):
        return Device(id=id, kind="panic", building=building, sources=tuple(f"zone:1/{z}" for z in zones))

    old = Inventory([device("A", "Library", 1, 3), device("B", "Union", 2)])
    new = old.updated([device("A", "Annex", 2), device("B", "Union", 1)], 1)
    assert {source: d.id for source, d in new.by_source.items()} == {"zone:1/1": "B", "zone:1/2": "A"}
    assert (new.buildings_of("zone:1"), old.buildings_of("zone:1")) == (
        ["Annex", "Union"],
        ["Library", "Union"],
    )
    assert old.by_source["zone:1/1"].id == "A"
