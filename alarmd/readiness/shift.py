"""The shift's picture, which the desk shows while it has no alarm in hand."""

from collections.abc import Callable
from dataclasses import dataclass

from msgspec import Struct

from alarmd.devices import Device
from alarmd.readiness.handover import Handover
from alarmd.readiness.states import State
from alarmd.readiness.tally import Tally
from alarmd.rules.intake import place_of

_ROWS, _POWER_ROWS = 8, 4


class DeviceLine(Struct):
    device: str
    name: str
    state: State
    text: str


class Tonight(Struct, frozen=True):
    left: int
    passed: int
    failed: int


class Shift(Struct, kw_only=True):
    counts: dict[str, int]
    # The first few that are down or at risk.
    attention: list[DeviceLine]
    power: list[DeviceLine]
    more_power: int
    # These two are null while the database is not answering.
    tonight: Tonight | None = None
    handovers: list[Handover] | None = None


@dataclass
class ShiftSources:
    """Filled in by the generator adapter and the scheduler, which this package may not import."""

    power: Callable[[Device], str] = lambda _: ""
    tonight: Callable[[], Tonight | None] = lambda: None


def shift_summary(tally: Tally, sources: ShiftSources) -> Shift:
    attention = [
        DeviceLine(device.id, place_of(device).location, readiness.state, readiness.reason)
        for device, readiness in tally.worst(_ROWS, ["down", "at_risk"])
    ]
    ours = [tally.standings[device.id] for device in tally.power if not device.other_building]
    ours.sort(key=lambda each: (each.readiness.state not in ("down", "at_risk"), each.device.id))
    power = [
        DeviceLine(
            device.id,
            device.name or device.id,
            readiness.state,
            " ".join(
                [sources.power(device), *(each.text for each in readiness.forecasts if each.rule == "fuel")]
            ),
        )
        for device, readiness in ours[:_POWER_ROWS]
    ]
    return Shift(counts=tally.counts(), attention=attention, power=power, more_power=len(ours) - len(power))
