"""What one device's observations mean: its state, and its faults. Nothing here does I/O."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import NamedTuple

from adapters.generator.decoding import Observation
from adapters.generator.profiles import FACTS
from adapters.generator.settings import PowerSettings
from adapters.polling.confirm import Confirmer
from adapters.polling.settings import PollingSettings
from alarmd.store.runs import LOADED_KW
from alarmd.text import spaced

RUNNING = ("running", "exercising", "cooling")
_TURNING_RPM = 500
# The longest routine test is four hours. After this, someone has left the switch at test.
_LONGEST_TEST = timedelta(hours=5)


class State(NamedTuple):
    engine: str | None = None
    mode: str | None = None
    loaded: bool | None = None
    utility: bool | None = None
    on_battery: bool | None = None
    # An exercise, or a self-test, that the device itself declares.
    testing: bool = False


class News(NamedTuple):
    # "notice" for what is only logged.
    condition: str
    active: bool = True
    detail: str = ""


def state_of(seen: Observation, settings: PowerSettings) -> State:
    engine, rpm, volts = seen.engine, seen.number("rpm"), seen.number("utility_v")
    turning = _any(seen.flag("running"), None if rpm is None else rpm > _TURNING_RPM)
    # Some controllers leave the state word at zero, so a turning engine overrules "stopped".
    if turning is not None and (engine is None or (engine == "stopped" and turning)):
        engine = "running" if turning else "stopped"
    loaded = seen.flag("loaded")
    if loaded is None and (kw := seen.number("kw")) is not None:
        loaded = kw > LOADED_KW
    # The kW figure can linger after the load has gone.
    if engine in ("stopped", "starting", "cooling"):
        loaded = False
    lost = _any(seen.flag("utility_lost"), None if volts is None else volts < settings.utility_low_v)
    testing = bool(engine == "exercising" or seen.mode == "test" or seen.flag("self_test"))
    return State(
        engine, seen.mode, loaded, None if lost is None else not lost, seen.flag("on_battery"), testing
    )


def _any(*answers: bool | None) -> bool | None:
    """None only if nothing is known."""
    known = [answer for answer in answers if answer is not None]
    return any(known) if known else None


class Judge:
    def __init__(self, settings: PowerSettings, polling: PollingSettings, has_engine: bool) -> None:
        self._settings, self._has_engine = settings, has_engine
        self.confirmer = Confirmer(polling.confirm_seconds, polling.stale_seconds)
        self._lost_since: datetime | None = None
        self._testing_since: datetime | None = None
        self._self_testing = False
        self._is_24_volt: bool | None = None
        self._was_low: dict[str, bool] = {}

    def judge(self, seen: Observation, state: State, at: datetime) -> Iterator[News]:
        if not self._has_engine:
            if state.testing and not self._self_testing:
                yield News("notice", detail="Self-test.")
            self._self_testing = state.testing
        dipping = self.confirmer.is_pending("utility_lost") and not self.confirmer.confirmed.get(
            "utility_lost"
        )
        if dipping and state.utility:
            yield News("notice", detail="The utility dipped, too briefly to be an outage.")
        faults = self._generator_faults(seen, state, at) if self._has_engine else _ups_faults(seen, state)
        flagged = {name: bool(texts) for name, texts in seen.flags.items() if name not in FACTS}
        for name, present in (flagged | faults).items():
            # A controller has already applied its own delay to an alarm that it flags.
            quick = name in flagged and name not in ("utility_lost", "on_battery", "not_in_auto")
            news = self.confirmer.see(name, present, at, quick=quick and flagged[name] == present)
            if news is not None:
                yield News(name, news, self._detail(name, seen))

    def _generator_faults(self, seen: Observation, state: State, at: datetime) -> dict[str, bool | None]:
        settings, fuel, volts = self._settings, seen.number("fuel_pct"), seen.number("battery_v")
        lost = None if state.utility is None else not state.utility
        self._lost_since = (self._lost_since or at) if lost else None
        overdue = self._lost_since is not None and at - self._lost_since >= timedelta(
            seconds=settings.start_seconds
        )
        # The margins keep a reading that hovers at its limit from coming and going.
        low_fuel = settings.low_fuel_pct + 3 * self.confirmer.confirmed.get("low_fuel", False)
        low_volts = settings.low_battery_v + 0.4 * self.confirmer.confirmed.get("low_battery", False)
        # Cranking pulls any battery down, and not every controller says that it is starting.
        cranking = state.engine == "starting" or 0 < (seen.number("rpm") or 0) <= _TURNING_RPM
        flat = None if volts is None or cranking else volts < low_volts * self._batteries(volts)
        self._testing_since = (self._testing_since or at) if state.mode == "test" else None
        left_at_test = at - (self._testing_since or at) >= _LONGEST_TEST
        not_auto = None if state.mode is None else state.mode in ("manual", "off") or left_at_test
        stopped = None if state.engine is None else state.engine not in RUNNING
        return {
            "not_in_auto": _any(seen.flag("not_in_auto"), not_auto),
            "low_fuel": self._low("low_fuel", seen, None if fuel is None else fuel < low_fuel),
            "low_battery": self._low("low_battery", seen, flat),
            # An exercise does not take the utility away, so a loss during one is as real as any.
            "utility_lost": lost,
            "on_load": state.loaded and not (state.testing and not lost),
            "no_power": (overdue and stopped)
            if lost and (overdue or not stopped)
            else None
            if lost
            else lost,
        }

    def _batteries(self, volts: float) -> int:
        """Remembered, since a 24 V pair that has run right down reads like a good 12 V battery."""
        if self._is_24_volt is None or volts >= 24:
            self._is_24_volt = volts > 17
        return 2 if self._is_24_volt or volts > 17 else 1

    def _low(self, name: str, seen: Observation, reads_low: bool | None) -> bool | None:
        """A fault that a reading raised is not ended by losing that reading."""
        if reads_low is not None:
            self._was_low[name] = reads_low
        elif self._was_low.get(name):
            return seen.flag(name) or None
        return _any(seen.flag(name), reads_low)

    def _detail(self, name: str, seen: Observation) -> str:
        reading, form = _FIGURES.get(name, ("", ""))
        figure = form.format(number) if (number := seen.number(reading)) is not None else ""
        mode = f"Its switch is at {seen.mode}." if name == "not_in_auto" and seen.mode else ""
        return spaced(*(f"{text}." for text in dict.fromkeys(seen.flags.get(name, ())) if text), mode, figure)


_FIGURES = {
    "low_fuel": ("fuel_pct", "Fuel is at {:.0f}%."),
    "low_battery": ("battery_v", "The starting battery is at {:.1f} V."),
    "on_load": ("kw", "It is carrying {:.0f} kW."),
    "on_battery": ("minutes_left", "About {:.0f} minutes are left."),
    "ups_low": ("minutes_left", "About {:.0f} minutes are left."),
}


def _ups_faults(seen: Observation, state: State) -> dict[str, bool | None]:
    # The "self-test" cause can stay set after a test, so a real loss of input is never excused by it.
    excused = state.testing and state.utility is not False
    return {"on_battery": state.on_battery and not excused}
