"""The faults that each source has reported, kept so that a run can say how it went."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from alarmd.devices import Device
from alarmd.store.runs import SHUTDOWNS, Fault

# These say why a generator is running, and nothing against it.
_NOT_FAULTS = ("notice", "utility_lost", "on_load")


@dataclass
class _Source:
    device: Device
    polled_at: datetime
    # By condition: its detail, and when it was last reported.
    confirmed: dict[str, tuple[str, datetime]] = field(default_factory=dict)
    # Shutdowns in the latest poll, confirmed or not.
    flagged: list[Fault] = field(default_factory=list)


class RunFaults:
    """Shared by all sources, since a run is logged from one and another may see its faults."""

    def __init__(self) -> None:
        self._sources: dict[tuple[str, str], _Source] = {}

    def see(
        self,
        device: Device,
        address: str,
        at: datetime,
        news: Iterable[Sequence[object]],
        flags: Mapping[str, Sequence[str]],
    ) -> None:
        """One poll. Each of `news` begins with a condition, whether it is active, and its detail."""
        source = self._sources.setdefault((device.id, address), _Source(device, at))
        source.device, source.polled_at = device, at
        for condition, active, detail, *_ in news:
            if active:
                source.confirmed[str(condition)] = str(detail), at
            else:
                source.confirmed.pop(str(condition), None)
        source.flagged = [
            Fault(name, " ".join(f"{text}." for text in dict.fromkeys(flags[name]) if text))
            for name in SHUTDOWNS
            if flags.get(name)
        ]

    def _polled(self, since: datetime) -> list[_Source]:
        return [source for source in self._sources.values() if source.polled_at >= since]

    def of(self, device: str, since: datetime, run_started_at: datetime, stopped: bool) -> Iterator[Fault]:
        """What the sources polled `since` then hold against a run.

        One poll's word for a shutdown is enough if the engine has `stopped`. A shutdown that was reset just
        before the run takes some seconds to clear, so it counts only if it is reported again.
        """
        for source in self._polled(since):
            if source.device.id != device:
                continue
            for name, (detail, at) in source.confirmed.items():
                if name not in _NOT_FAULTS and (name not in SHUTDOWNS or at >= run_started_at):
                    yield Fault(name, detail)
            yield from source.flagged if stopped else ()

    def outage_in_building(self, device: str, since: datetime) -> bool:
        sources = self._polled(since)
        ours = {(s.device.campus, s.device.building) for s in sources if s.device.id == device}
        return any(
            "utility_lost" in s.confirmed
            and s.device.building
            and (s.device.campus, s.device.building) in ours
            for s in sources
        )
