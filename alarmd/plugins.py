"""How adapters join the core: each has one `setup(registry)`, named in the entry-point group below."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Coroutine, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Protocol

from pydantic import AfterValidator

from alarmd.conditions import CORE, Condition
from alarmd.errors import suggest

if TYPE_CHECKING:
    from fastapi import APIRouter
    from sqlalchemy import Connection
    from typer import Typer

    from alarmd.center import Center
    from alarmd.demo.simulation import Simulation
    from alarmd.repairs.keeper import Step
    from alarmd.site import Site

GROUP = "alarmd.plugins"

# Gives an address in the form that signals use, or raises ValueError with the reason it is wrong.
AddressReader = Callable[[str], str]


class Feed(Protocol):
    """A source of signals. `start` returns once it is listening, or has begun trying to connect."""

    async def start(self) -> None: ...

    async def stop(self) -> None: ...


@dataclass
class Registry:
    conditions: dict[str, Condition] = field(default_factory=lambda: {c.name: c for c in CORE})
    # The name of a section of alarmd.toml, and its model: a `Section`, or a list of one.
    sections: dict[str, Any] = field(default_factory=dict)
    # Each takes the site's folder, and gives the profiles that the inventory's `source` column may name.
    profiles: list[Callable[[Path], Mapping[str, AddressReader]]] = field(default_factory=list)
    # The kinds of device that some adapter watches.
    kinds: set[str] = field(default_factory=set)
    # Those of them that are phones, known by their extension.
    phone_kinds: set[str] = field(default_factory=set)
    feeds: list[Callable[[Center], Iterable[Feed]]] = field(default_factory=list)
    # Run about once a second. Each must find its own due work, and be safe to run twice.
    sweeps: list[Callable[[Center], None]] = field(default_factory=list)
    # Each stores what follows from a batch of changes to alarms and tests, in the batch's own transaction.
    followers: list[Callable[[Connection, list[Step]], None]] = field(default_factory=list)
    pages: list[Callable[[Center], Iterable[APIRouter]]] = field(default_factory=list)
    # For the bar at the top of the desk: a label and a path.
    links: list[tuple[str, str]] = field(default_factory=list)
    # For `alarmd probe`. Each reads a source once and gives rows to print, or None if it is not its kind.
    probes: list[Callable[[Site, str], Coroutine[Any, Any, list[tuple[str, ...]] | None]]] = field(
        default_factory=list
    )
    # For `alarmd doctor`. Each names a `Check` of alarmd/checks.py as "module:function", loaded only then.
    checks: list[str] = field(default_factory=list)
    commands: list[Typer] = field(default_factory=list)
    # Used by `alarmd demo` alone.
    simulations: list[Simulation] = field(default_factory=list)
    histories: list[Callable[[Center], None]] = field(default_factory=list)
    # Those of `profiles` that their feed reads again at each change to the device list.
    reloaded_profiles: list[Callable[[Path], Mapping[str, AddressReader]]] = field(default_factory=list)

    def add_conditions(self, conditions: Iterable[Condition]) -> None:
        self.conditions.update((condition.name, condition) for condition in conditions)


def later(name: str) -> Callable[..., Any]:
    """Stands for "module:function", and loads it when called. Every command pays for what `setup` loads."""
    return lambda *arguments: pkgutil.resolve_name(name)(*arguments)


@cache
def installed() -> Registry:
    registry = Registry()
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name):
        entry.load()(registry)
    return registry


def _known_condition(name: str) -> str:
    if name not in installed().conditions:
        raise ValueError(f'unknown condition "{name}". {suggest(name, installed().conditions)}')
    return name


# For a setting or a profile that names a condition.
ConditionName = Annotated[str, AfterValidator(_known_condition)]
