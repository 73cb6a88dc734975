"""The device list in from a file that needs no choices made, and out as CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

from alarmd.devices import Device
from alarmd.inventory.columns import COLUMNS, is_exact
from alarmd.inventory.reading import FORMULA, Choices, Listing, Record


def read_csv(path: Path) -> list[Record]:
    listing = Listing(str(path))
    # This gives no notes back, so it must not assume a code page.
    listing.read(path, Choices(encoding="utf-8"))
    return listing.records


def as_text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else ""
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return value or ""


def _cell(value: Any) -> str:
    return f"'{value}" if isinstance(value, str) and FORMULA.match(value) else as_text(value)


def write_csv(devices: Iterable[Device], out: TextIO) -> None:
    ordered = sorted(devices, key=lambda device: device.id)
    extra = list(dict.fromkeys(name for device in ordered for name in device.details))
    writer = csv.writer(out, lineterminator="\n")
    # A detail may have been stored before a column took its name.
    writer.writerow([*COLUMNS, *(_cell(f"{name} (detail)" if is_exact(name) else name) for name in extra)])
    for device in ordered:
        values = [getattr(device, column) for column in COLUMNS] + [device.details.get(n) for n in extra]
        writer.writerow(map(_cell, values))
