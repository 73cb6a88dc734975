"""Reading an input module, and telling a press from what it reads."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from msgspec.structs import replace

from adapters.inputs.profiles import Profile, Spot, Wire
from adapters.polling.confirm import Confirmer
from adapters.polling.poller import Target
from adapters.polling.settings import polling_settings
from adapters.transports.modbus import NoSuchRegister, Unit
from alarmd.devices import Device, Inventory
from alarmd.helpers.errors import NoAnswer
from alarmd.helpers.text import spaced
from alarmd.signals import Mark, Signal, new_id

if TYPE_CHECKING:
    from alarmd.center import Center

# Longer than anyone holds a button down.
STUCK_SECONDS = 300
# A count that falls from this close to its top has gone round.
_NEAR_THE_TOP = 100


class State(NamedTuple):
    level: int | None
    count: int | None  # type: ignore[assignment]
    counting: bool | None


class Module:
    def __init__(self, wires: Sequence[Wire], timeout: float) -> None:
        self._wires, self._unit = wires, Unit(wires[0].endpoint, wires[0].unit, timeout)

    async def read(self) -> list[State]:
        # The level first: a press between the two reads then shows in the counter, which is what counts.
        levels = [await self._value(wire.level) for wire in self._wires]
        counts = [await self._value(wire.counter) for wire in self._wires]
        counting = [await self._value(wire.counting) for wire in self._wires]
        return [
            State(a, b, None if c is None else bool(c))
            for a, b, c in zip(levels, counts, counting, strict=True)
        ]

    async def _value(self, spot: Spot | None) -> int | None:
        try:
            words = await self._unit.read(spot.function, spot.address, spot.words) if spot else None
        except NoSuchRegister:
            return None
        if not (spot and words):
            return None
        high, low = [0, *(words if spot.word_order == "high first" else words[::-1])][-2:]
        return high << 16 | low

    def close(self) -> None:
        self._unit.close()


@dataclass
class Input:
    device: Device
    wire: Wire
    base: Signal
    count: int | None
    active: bool | None
    just_counted: bool = False
    seen_at_rest: bool = False


class ModuleJob:
    def __init__(self, center: Center, wired: Sequence[tuple[Device, str, Wire]]) -> None:
        self._center, settings = center, polling_settings(center.settings)
        self._module = Module([wire for _, _, wire in wired], settings.timeout_seconds)
        self._confirmer = Confirmer(settings.confirm_seconds, settings.stale_seconds)
        self._stuck = Confirmer(STUCK_SECONDS, settings.stale_seconds)
        self._inputs = []
        for device, source, wire in wired:
            kind = center.site.registry.described_kinds.get(device.kind)
            condition = wire.means or (kind and kind.contact_means) or "equipment_fault"
            base = Signal(condition=condition, feed="Wired inputs", address=source)
            # What was last stored, so that a press made while alarmd was down is found.
            count, level = (center.bus.mark(f"{source} {what}") for what in ("count", "level"))
            self._inputs.append(
                Input(device, wire, base, int(count) if count else None, level == "active" if level else None)
            )

    async def poll(self) -> None:
        try:
            states = await self._module.read()
        except NoAnswer:
            for confirmer in (self._confirmer, self._stuck):
                confirmer.missed(self._center.clock())
            raise
        signals = [
            s for each, state in zip(self._inputs, states, strict=True) for s in self._signals(each, state)
        ]
        if signals:
            self._center.bus.submit(*(replace(signal, id=new_id()) for signal in signals))

    def _signals(self, each: Input, state: State) -> Iterator[Signal]:
        active = each.wire.is_active(state.level)
        is_button = self._center.conditions[each.base.condition].category == "emergency"
        unreadable = active is None and not (is_button and state.count is not None)
        # A button that cannot be read is keeping its presses from the desk.
        for signal in self._trouble(
            each, "equipment_fault", unreadable, "unreadable", "Its input cannot be read. Check its source."
        ):
            yield replace(signal, loud=is_button or None)
        if not is_button:
            yield from self._trouble(each, each.base.condition, active)
            return
        refused = each.wire.counter is not None and state.count is None and not unreadable
        stopped = refused or (
            None if each.wire.counting and state.counting is None else state.counting is False
        )
        yield from self._trouble(
            each, "counter_stopped", stopped, "", "A short press could be missed. Start the counter."
        )
        counted = list(self._counted(each, state.count))
        yield from counted
        pressed = any(not signal.routine for signal in counted)
        # A counting channel may not report its level, which on a closed loop would look like a press.
        each.seen_at_rest |= active is False
        doubtful = each.wire.normally_closed and state.counting is not None and not each.seen_at_rest
        if not (doubtful and (state.counting or each.active is None)):
            yield from self._levelled(each, active, pressed or each.just_counted)
        each.just_counted = pressed
        stuck = None if doubtful and state.counting else active
        yield from self._trouble(
            each, "input_stuck", stuck, "", "It cannot signal again. Reset it, or look for a cut wire."
        )

    def _counted(self, each: Input, count: int | None) -> Iterator[Signal]:
        before = each.count
        if count is None or count == before:
            return
        each.count, mark = count, Mark(f"{each.base.address} count", str(count))
        # A fall is a module that restarted. Whatever it has counted since is presses.
        presses = 0 if before is None else count - before if count > before else count
        size = 1 << 16 * (each.wire.counter.words if each.wire.counter else 1)
        if before and count < size - _NEAR_THE_TOP <= before:
            presses += size - before
        if presses:
            yield replace(each.base, mark=mark, detail=f"Pressed {presses} times." if presses > 1 else "")
        else:
            yield replace(each.base, condition="check_in", routine=True, mark=mark)

    def _levelled(self, each: Input, active: bool | None, counted: bool) -> Iterator[Signal]:
        if active is None or active == each.active:
            return
        each.active, mark = active, Mark(f"{each.base.address} level", "active" if active else "rest")
        if active and not counted:
            yield replace(
                each.base,
                mark=mark,
                detail="Pressed, or its wire is cut." if each.wire.normally_closed else "",
            )
        else:
            yield replace(each.base, condition="check_in", routine=True, mark=mark)

    def _trouble(
        self, each: Input, condition: str, present: bool | None, part: str = "", detail: str = ""
    ) -> Iterator[Signal]:
        confirmer = self._stuck if condition == "input_stuck" else self._confirmer
        news = confirmer.see((each.base.address, condition, part), present, self._center.clock())
        if news is not None:
            yield replace(
                each.base,
                condition=condition,
                part=spaced(each.base.address, part),
                detail=detail,
                active=news,
                standing=True,
                routine=True,
            )

    def close(self) -> None:
        self._module.close()


def plan(center: Center, profiles: Mapping[str, Profile], inventory: Inventory) -> dict[Hashable, Target]:
    modules: dict[Hashable, list[tuple[Device, str, Wire]]] = {}
    for device, name, address in inventory.written_sources(profiles):
        try:
            wire = profiles[name].wire(address)
        except ValueError:
            continue  # Supervision reports it.
        source = f"{name}:{profiles[name].read_address(address)}"
        modules.setdefault((wire.endpoint, wire.unit), []).append((device, source, wire))
    return {
        key: Target(
            start=partial(ModuleJob, center, wired),
            devices=list({device.id: device for device, _, _ in wired}.values()),
            gateway=str(wired[0][2].endpoint),
            loud=any(device.kind != "equipment" for device, _, _ in wired),
            shares_line=wired[0][2].endpoint.scheme != "tcp",
        )
        for key, wired in modules.items()
    }
