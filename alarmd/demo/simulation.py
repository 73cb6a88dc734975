"""What an adapter gives the demo."""

from collections.abc import Awaitable, Callable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class SimulatedDevice(NamedTuple):
    name: str
    about: str
    # By label. Each sends a real message and says what came back.
    buttons: Mapping[str, Callable[[], Awaitable[str]]]
    # It plays many devices at once, and comes first on the page.
    is_story: bool = False
    # The device whose press page it links to.
    panic_key: str = ""


@dataclass
class Stage:
    """What the demo tells a simulation. The token is filled in once the site exists."""

    url: str
    sender_token: str = ""


class Simulated(NamedTuple):
    # Sections for alarmd.toml.
    settings: str
    # A device list, as `alarmd devices import` reads. None if the campus already has its devices.
    inventory: Path | None
    devices: Sequence[SimulatedDevice]
    # What stands for each $name in the list's sources.
    ports: Mapping[str, int] = {}


# Starts its devices' own servers on entry, and stops them on exit.
Simulation = Callable[[Stage], AbstractAsyncContextManager[Simulated]]
