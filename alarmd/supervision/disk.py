"""Warning of a filling disk while there is still time."""

import shutil
from pathlib import Path
from typing import NamedTuple

from alarmd.bus import Bus
from alarmd.bus.board import Board
from alarmd.helpers.text import spaced
from alarmd.signals import Signal

_GB = 1 << 30


class Space(NamedTuple):
    free: int
    total: int

    @property
    def floor(self) -> float:
        """A tenth of a small disk, and never less than half a gigabyte or more than two."""
        return min(2 * _GB, max(self.total / 10, _GB / 2))

    def __str__(self) -> str:
        return f"{self.free / _GB:,.1f} GB free of {self.total / _GB:,.1f} GB"


def space(folder: Path) -> Space:
    usage = shutil.disk_usage(folder)
    return Space(usage.free, usage.total)


def sweep_disk(folder: Path, bus: Bus, board: Board, node: str = "") -> None:
    address = spaced("alarmd:disk", node, by="#")
    now, raised = space(folder), board.fault(address, "disk_low") is not None
    if (now.free < now.floor * (1.2 if raised else 1)) != raised:
        signal = Signal(
            condition="disk_low",
            feed="alarmd",
            address=address,
            place=spaced("alarmd's server", node),
            detail=f"{now}. With a full disk, no alarm can be stored.",
            active=not raised,
            standing=True,
            routine=True,
        )
        bus.submit(signal)
