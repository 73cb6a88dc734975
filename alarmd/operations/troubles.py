"""A fault in alarmd's own upkeep, as a trouble on the desk."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING

from alarmd.signals import Signal

if TYPE_CHECKING:
    from alarmd.center import Center

log = logging.getLogger(__name__)


def report(center: Center, condition: str, problem: str | None, *, whole_site: bool = False) -> None:
    """None ends it. Repeat it while it lasts, since a person may clear it."""
    node = "" if whole_site else center.node.name
    if problem:
        log.error("%s: %s", center.conditions[condition].title, problem, extra={"event": condition})
    signal = Signal(
        condition=condition,
        feed="alarmd",
        address="alarmd:upkeep",
        part=node,
        place=f"alarmd on {node}" if node else "alarmd",
        detail=problem or "",
        active=problem is not None,
        standing=True,
        routine=True,
    )
    center.bus.submit(signal)
