"""Whether the utility is there: each phase against its nominal voltage. Nothing here does I/O."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from statistics import median_low
from typing import NamedTuple

# A transfer switch commonly drops the utility at about this share of nominal, and takes it back higher.
_DROPOUT, _PICKUP = 0.85, 0.88
_STANDARD_VOLTS = (120, 208, 220, 230, 240, 277, 347, 380, 400, 415, 480, 600)
_TOLERANCE = 0.1
_ROOT_3 = math.sqrt(3)
# A swell or a junk reading must not become the standard that the utility is held to.
_RELEARN_AFTER = timedelta(minutes=10)


class Service(NamedTuple):
    volts: float
    phases: int
    # On a 120/240 V delta service, one phase is at 208 V to neutral. This is its place, from 0.
    high_leg: int | None = None

    def stored(self) -> str:
        return " ".join(f"{part:g}" for part in self if part is not None)

    @classmethod
    def from_stored(cls, stored: str) -> "Service":
        volts, phases, *high_leg = stored.split()
        return cls(float(volts), int(phases), int(high_leg[0]) if high_leg else None)


class Utility:
    def __init__(
        self,
        floor_v: float,
        lowest_nominal_v: float = 0,
        stated_v: float | None = None,
        stated_phases: int | None = None,
        learned: Service | None = None,
    ) -> None:
        self._floor_v, self._stated_v, self._stated_phases = floor_v, stated_v, stated_phases
        self._standards = [volts for volts in _STANDARD_VOLTS if volts >= lowest_nominal_v]
        self.learned = learned
        self._better_since: datetime | None = None
        self._lost = False
        # Some phases of a known service are lost, and others are good.
        self.is_partly_lost = False
        # Why it last counted as lost.
        self.detail = ""

    def learn(self, phases: Sequence[float | None], at: datetime) -> None:
        """What is learned only ever rises, since a fall is what an outage looks like."""
        seen, known = self._healthy_service(phases), self.learned
        if seen and not known:
            self.learned = seen
        elif seen and known and _is_better(seen, known, phases):
            self._better_since = self._better_since or at
            if at - self._better_since >= _RELEARN_AFTER:
                self.learned, self._better_since = seen, None
        else:
            self._better_since = None

    def is_lost(self, phases: Sequence[float | None]) -> bool | None:
        figures = ", ".join(f"{volts:.0f}" for volts in phases if volts is not None)
        phases = _levelled(phases, self.learned.high_leg if self.learned else self._high_leg(phases))
        read = [volts for volts in phases if volts is not None]
        if not read:
            return None
        nominal = self._stated_v or (self.learned.volts if self.learned else self._guess(max(read)))
        limit = max(self._floor_v, nominal * (_PICKUP if self._lost else _DROPOUT))
        wanted = self._stated_phases or (self.learned or Service(0, self._phases_in(phases))).phases
        good = sum(volts >= limit for volts in read)
        if good and good < wanted <= good + len(phases) - len(read):
            return None  # The phases that were read are good, and the others may be.
        self._lost = good < min(wanted, len(phases))
        self.is_partly_lost = bool(self._lost and good and (self.learned or self._stated_phases))
        self.detail = f"The utility reads {figures} V, against a nominal {nominal:g} V." if max(read) else ""
        return self._lost

    def _healthy_service(self, phases: Sequence[float | None]) -> Service | None:
        high_leg = self._high_leg(phases)
        phases = _levelled(phases, high_leg)
        live = [volts for volts in phases if volts is not None and volts >= self._floor_v]
        if not live or len(live) < (self._stated_phases or self._phases_in(phases)):
            return None
        nominal = self._stated_v or self._nearest(median_low(live))
        healthy = all(abs(volts / nominal - 1) <= _TOLERANCE for volts in live)
        return Service(nominal, len(live), high_leg) if healthy else None

    def _high_leg(self, phases: Sequence[float | None]) -> int | None:
        if len(phases) != 3 or (self._stated_v or self._standards[0]) > 130:
            return None
        low, middle, high = sorted(volts or 0 for volts in phases)
        fits = all(abs(volts / 120 - 1) <= _TOLERANCE for volts in (low, middle, high / _ROOT_3))
        return phases.index(high) if fits else None

    def _nearest(self, volts: float) -> int:
        return min(self._standards, key=lambda standard: abs(volts / standard - 1))

    def _guess(self, volts: float) -> float:
        """Until a healthy utility is seen, a voltage between two standards is a brownout of the higher."""
        if self._floor_v < _STANDARD_VOLTS[0] / 2:
            return 0  # The site has lowered the floor, so it measures through a transformer.
        fitting = (standard for standard in self._standards if volts <= standard * (1.03 + _TOLERANCE))
        return next(fitting, self._standards[-1])

    def _phases_in(self, phases: Sequence[float | None]) -> int:
        """How many phases there must be, from one reading. An unused one reads zero, and comes last."""
        live = {n: volts for n, volts in enumerate(phases, 1) if volts and volts >= self._floor_v / 2}
        if not live:
            return 1
        # Only a 120/240 V service has two legs, and 277 V and 347 V are always three-phase.
        highest = self._nearest(max(live.values()))
        three_phase = highest in (277, 347) or (len(live) == 2 and highest > _STANDARD_VOLTS[0])
        return sum(volts is not None for volts in phases[: 3 if three_phase else max(live)])


def _levelled(phases: Sequence[float | None], high_leg: int | None) -> list[float | None]:
    """With a high leg scaled down, so that one nominal voltage serves for every phase."""
    return [volts / _ROOT_3 if volts and n == high_leg else volts for n, volts in enumerate(phases)]


def _is_better(seen: Service, known: Service, phases: Sequence[float | None]) -> bool:
    """A service that only runs high all night keeps its nominal, or an ordinary sag would be an outage."""
    if known.volts <= seen.volts <= 1.12 * known.volts:
        return seen.phases > known.phases
    reaches = max(volts or 0 for volts in phases) >= 0.96 * seen.volts
    return seen.volts > known.volts and seen.phases >= known.phases and reaches
