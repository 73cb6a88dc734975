"""Whether a generator's starting battery is 12 V or 24 V. Nothing here does I/O.

A 24 V battery that has run right down reads like a good 12 V one, so one reading cannot say.
"""

from datetime import datetime, timedelta

# No charger or alternator takes a 12 V battery above this.
_MOST_FOR_12_V = 17
# A 12 V battery floats below this, even in the cold. A boost charge goes higher, for some hours.
_MOST_ON_FLOAT, _LONGEST_BOOST = 15, timedelta(hours=48)
# Smaller sets are built with either voltage.
_ALWAYS_24_V_FROM_KW = 400
# A junk reading must not be remembered for good.
_LEARN_AFTER = timedelta(minutes=1)


class StartingBattery:
    def __init__(
        self, stated_v: int | None = None, rated_kw: float | None = None, learned_24_v: bool = False
    ) -> None:
        self._stated_v, self._rated_kw, self.learned_24_v = stated_v, rated_kw or 0, learned_24_v
        self._seen_24_v: bool | None = None
        self._high_since: datetime | None = None
        self._boosted_since: datetime | None = None
        # Why it counts as 24 V, while its reading would suit a 12 V battery.
        self.detail = ""

    def nominal_v(self, volts: float, at_rest: bool, at: datetime) -> int:
        """Takes in one reading, which is not from a crank."""
        is_high = volts > _MOST_FOR_12_V
        if self._seen_24_v is None or volts >= 24:
            self._seen_24_v = is_high
        self._high_since = (self._high_since or at) if is_high else None
        self._boosted_since = (self._boosted_since or at) if at_rest and volts > _MOST_ON_FLOAT else None
        if self._high_since and at - self._high_since >= _LEARN_AFTER:
            self.learned_24_v = True
        self.detail = ""
        if self._stated_v or is_high:
            return self._stated_v or 24
        if why := self._why_24_v(at):
            self.detail = f"It counts as 24 V, since {why}. If it is 12 V, add battery_v=12 to its source."
        return 24 if why else 12

    def _why_24_v(self, at: datetime) -> str:
        if self.learned_24_v or self._seen_24_v:
            return "it has read like one before"
        if self._rated_kw >= _ALWAYS_24_V_FROM_KW:
            return f"the set is rated at {self._rated_kw:g} kW"
        if self._boosted_since and at - self._boosted_since >= _LONGEST_BOOST:
            return "no 12 V battery rests so high for days unless its charger is faulty"
        return ""
