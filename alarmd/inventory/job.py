"""One import from file to outcome, for the command and the page alike.

The server runs this as a process of its own, which reads a `Job` and prints a line of JSON at each step. On a
thread it would compete with the alarms for Python's lock.
"""

import sys
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import msgspec
from msgspec import Struct
from sqlalchemy.exc import DBAPIError

from alarmd.devices import Device
from alarmd.helpers.errors import Mistake
from alarmd.inventory.history import in_words
from alarmd.inventory.importer import Importer, Plan, carry_out
from alarmd.inventory.lines import numbering_of
from alarmd.inventory.reading import Choices, Column, Listing
from alarmd.rules.intake import place_of
from alarmd.site import Site
from alarmd.store import describe
from alarmd.store.device_batches import Conflict, Progress
from alarmd.store.devices import load_inventory


class Job(Struct, frozen=True, kw_only=True):
    site: str
    file: str
    # What messages call the file.
    name: str
    choices: Choices
    kind: str | None
    dry_run: bool
    at: datetime
    by: str | None = None
    # Of the inventory that was previewed. Against any other, the file might do something else.
    version: int | None = None
    listed: int | None = 200


class Step(Struct, tag=True):
    doing: str
    done: int = 0
    total: int = 0


class Listed(Struct):
    id: str
    kind: str
    name: str
    location: str
    extension: str
    source: str
    changes: str


class Some(Struct):
    total: int = 0
    items: list[Listed] = []


class Outcome(Struct, tag=True, kw_only=True):
    # Why nothing can be imported. Empty if all is well.
    detail: str = ""
    conflict: bool = False
    stored: bool = False
    version: int = 0
    sheets: list[str] = []
    sheet: str = ""
    header_row: int | None = None
    columns: list[Column] = []
    added: Some = msgspec.field(default_factory=Some)
    changed: Some = msgspec.field(default_factory=Some)
    unchanged: int = 0
    unmonitored: Some = msgspec.field(default_factory=Some)
    warnings: list[str] = []


def run(job: Job, site: Site, progress: Progress) -> Outcome:
    listing, outcome = Listing(job.name), Outcome()
    try:
        progress("Reading the file", 0, 0)
        listing.read(Path(job.file), job.choices)
        with site.open_store() as store:
            with store.read() as connection:
                inventory = load_inventory(connection)
            if job.version not in (None, inventory.version):
                raise Conflict("The devices have changed since the preview. Nothing was imported.")
            importer = Importer(
                inventory, site.profiles(), site.registry.kinds, job.kind, numbering_of(site.settings)
            )
            plan = importer.plan_listing(listing, progress, every_warning=job.listed is None)
            outcome = _outcome(plan, job.listed)
            if not job.dry_run:
                outcome.warnings += carry_out(store, plan, job.at, job.by, progress)
                outcome.stored = True
    except Mistake as error:
        outcome = Outcome(
            detail=str(error), conflict=isinstance(error, Conflict), warnings=listing.notes[:20]
        )
    outcome.sheets, outcome.sheet = listing.sheets, listing.sheet
    outcome.header_row, outcome.columns = listing.header_row, listing.columns
    return outcome


def _outcome(plan: Plan, most: int | None) -> Outcome:
    def listed(device: Device) -> Listed:
        before = plan.inventory.by_id.get(device.id)
        changes, where = in_words(before, device) if before else "", place_of(device).location
        return Listed(device.id, device.kind, device.name, where, device.extension, device.source, changes)

    def some(devices: list[Device]) -> Some:
        return Some(len(devices), list(map(listed, devices[:most])))

    return Outcome(
        version=plan.inventory.version,
        added=some(plan.added),
        changed=some(plan.changed),
        unchanged=plan.unchanged,
        unmonitored=some(plan.unmonitored),
        warnings=plan.warnings,
    )


def _tell(message: Step | Outcome) -> None:
    # If the server has stopped, the import still runs to its end.
    with suppress(BrokenPipeError):
        sys.stdout.buffer.write(msgspec.json.encode(message) + b"\n")
        sys.stdout.buffer.flush()


def main() -> None:
    job = msgspec.json.decode(sys.stdin.buffer.read(), type=Job)
    try:
        _tell(run(job, Site(Path(job.site)), lambda doing, done, total: _tell(Step(doing, done, total))))
    except Mistake as error:
        _tell(Outcome(detail=str(error)))
    except DBAPIError as error:
        _tell(Outcome(detail=f"Cannot use the database: {describe(error)}"))


if __name__ == "__main__":
    main()
