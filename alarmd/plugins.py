"""How a part joins: each feature and each adapter has one `setup(registry)`."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Coroutine, Iterable, Mapping
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Protocol

from pydantic import AfterValidator

from alarmd.alarms import Alarm
from alarmd.conditions import CORE, Condition
from alarmd.helpers.errors import suggest

if TYPE_CHECKING:
    from fastapi import APIRouter
    from sqlalchemy import Connection
    from typer import Typer

# Adapters, and other people's packages, are named in this entry-point group.
GROUP = "alarmd.plugins"
# Every site has these. Each may use the parts of those before it.
FEATURES = (
    "accounts",
    "nodes",
    "desk",
    "cad",
    "supervision",
    "escalation",
    "repairs",
    "readiness",
    "outages",
    "maps",
    "incidents",
    "call_lists",
    "links",
    "cameras",
    "inventory",
    "panic_keys",
    "operations",
    "demo",
)

# These are built from the registry, so it cannot import them. A hook names the real class for its argument.
_Center = Any
_Site = Any
_Settings = Any

# Gives an address in the form that signals use, or raises ValueError with the reason it is wrong.
AddressReader = Callable[[str], str]
# An alarm before a change, the alarm after it, and the time.
Step = tuple[Alarm | None, Alarm, datetime]


class Feed(Protocol):
    """A source of signals. `start` returns once it is listening, or has begun trying to connect."""

    async def start(self) -> None: ...

    async def stop(self) -> None: ...


class Kind(NamedTuple):
    """A kind of device, as its adapter describes it."""

    name: str
    # May hold `policy.toml` (call types and prompts), `plans.toml` (tests) and `makes/` (trap profiles).
    folder: Path
    # A phone is known by its extension.
    is_phone: bool = False
    shares_lines: bool = False
    # The condition that a wired contact raises, unless its source names another.
    contact_means: str = ""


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
    feeds: list[Callable[[_Center], Iterable[Feed]]] = field(default_factory=list)
    # Run about once a second. Each must find its own due work, and be safe to run twice.
    sweeps: list[Callable[[_Center], None]] = field(default_factory=list)
    # Each stores what follows from a batch of changes to alarms and tests, in the batch's own transaction.
    followers: list[Callable[[Connection, list[Step]], None]] = field(default_factory=list)
    pages: list[Callable[[_Center], Iterable[APIRouter]]] = field(default_factory=list)
    # For the bar at the top of the desk: a label and a path.
    links: list[tuple[str, str]] = field(default_factory=list)
    # For `alarmd probe`. Each reads a source once and gives rows to print, or None if it is not its kind.
    probes: list[Callable[[_Site, str], Coroutine[Any, Any, list[tuple[str, ...]] | None]]] = field(
        default_factory=list
    )
    # For `alarmd doctor`. Each names a `Check` of alarmd/site/checks.py as "module:function".
    checks: list[str] = field(default_factory=list)
    commands: list[Typer] = field(default_factory=list)
    # Used by `alarmd demo` alone. See alarmd/demo/simulation.py.
    simulations: list[Callable[[Any], AbstractAsyncContextManager[Any]]] = field(default_factory=list)
    histories: list[Callable[[_Center], None]] = field(default_factory=list)
    # Those of `profiles` that their feed reads again at each change to the device list.
    reloaded_profiles: list[Callable[[Path], Mapping[str, AddressReader]]] = field(default_factory=list)
    # Each is called as a center is built, to add its parts, sweeps and destinations.
    parts: list[Callable[[_Center], None]] = field(default_factory=list)
    # Packages with a `templates` folder, or a `static` one that is served under /static.
    web_packages: list[str] = field(default_factory=list)
    # Each says what is wrong between sections of alarmd.toml, or gives None.
    settings_checks: list[Callable[[_Settings], str | None]] = field(default_factory=list)
    before_migration: list[Callable[[_Site, Any], object]] = field(default_factory=list)
    described_kinds: dict[str, Kind] = field(default_factory=dict)
    # Each adds to the demo's `Past` (alarmd/demo/past.py), which is stored before `histories` are called.
    pasts: list[Callable[[Any], None]] = field(default_factory=list)

    def __post_init__(self) -> None:
        for feature in FEATURES:
            pkgutil.resolve_name(f"alarmd.{feature}:setup")(self)

    def add_conditions(self, conditions: Iterable[Condition]) -> None:
        self.conditions.update((condition.name, condition) for condition in conditions)

    def add_kind(self, kind: Kind) -> None:
        self.described_kinds[kind.name] = kind
        self.kinds.add(kind.name)
        if kind.is_phone:
            self.phone_kinds.add(kind.name)

    def add_pages(self, package: str, *modules: str) -> None:
        """Serves the package's templates and scripts, and the `routers` of these modules of it, in order."""
        self.web_packages.append(package)
        self.pages.append(
            lambda _: [each for name in modules for each in pkgutil.resolve_name(f"{package}.{name}:routers")]
        )

    def kind_files(self, name: str) -> list[Path]:
        return [path for kind in self.described_kinds.values() if (path := kind.folder / name).exists()]


def later(name: str) -> Callable[..., Any]:
    """Stands for "module:function", and loads it when called. Every command pays for what `setup` loads."""
    return lambda *arguments: pkgutil.resolve_name(name)(*arguments)


@cache
def installed() -> Registry:
    registry = Registry()
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name):
        # An editable install may still list a feature here.
        if entry.module.removeprefix("alarmd.") not in FEATURES:
            entry.load()(registry)
    return registry


def _known_condition(name: str) -> str:
    if name not in installed().conditions:
        raise ValueError(f'unknown condition "{name}". {suggest(name, installed().conditions)}')
    return name


# For a setting or a profile that names a condition.
ConditionName = Annotated[str, AfterValidator(_known_condition)]
