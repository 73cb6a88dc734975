"""What one device's observations mean: its state, and its faults. Nothing here does I/O."""

from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

from adapters.generator.battery import StartingBattery
from adapters.generator.decoding import Observation, Value
from adapters.generator.profiles import FACTS
from adapters.generator.settings import PowerSettings
from adapters.generator.utility import Utility
from adapters.polling.confirm import Confirmer
from adapters.polling.settings import PollingSettings
from alarmd.helpers.text import spaced
from alarmd.store.runs import LOADED_KW

RUNNING = ("running", "exercising", "cooling")
_TURNING_RPM = 500
# The longest routine test is four hours. After this, someone has left the switch at test.
_LONGEST_TEST_SECONDS = 5 * 3600
# Three tries with their rests take 75 seconds.
_LONGEST_CRANK_SECONDS = 120
# A UPS tests itself for 10 to 60 seconds. A longer discharge uses up the time that an outage would need.
_LONGEST_SELF_TEST_SECONDS = 120
_LOW_CHARGE_PCT, _LOW_MINUTES = 20, 2
# A raw value that keeps changing must not fill the record.
_MOST_CAUSES = 40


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


class Supply(NamedTuple):
    """One source's evidence of whether a running generator powers the building. The greatest is believed."""

    # 3 for measured power, 2 for measured volts, and 1 for a contact or a status bit.
    weight: int
    powered: bool
    why_not: str = ""


def state_of(seen: Observation, settings: PowerSettings, utility: Utility | None = None) -> State:
    engine, rpm, kw = seen.engine, seen.number("rpm"), seen.number("kw")
    turning = any_known(seen.flag("running"), None if rpm is None else rpm > _TURNING_RPM)
    # Some controllers leave the state word at zero, so a turning engine overrules "stopped".
    if turning is not None and (engine is None or (engine == "stopped" and turning)):
        engine = "running" if turning else "stopped"
    loaded = any_known(seen.flag("loaded"), None if kw is None else kw > LOADED_KW)
    # The kW figure can linger after the load has gone.
    if engine in ("stopped", "starting", "cooling"):
        loaded = False
    low = (utility or Utility(settings.utility_low_v)).is_lost(
        seen.utility_phases or [seen.number("utility_v")]
    )
    lost = any_known(seen.flag("utility_lost"), seen.flag("input_bad") or None, low)
    testing = bool(engine == "exercising" or seen.mode == "test" or seen.flag("self_test"))
    return State(
        engine, seen.mode, loaded, None if lost is None else not lost, seen.flag("on_battery"), testing
    )


def supply_of(seen: Observation, settings: PowerSettings) -> Supply | None:
    kw, volts, loaded = seen.number("kw"), seen.number("output_v"), seen.flag("loaded")
    # A controller's own word for "on load" may mean only that it has told the switch to transfer.
    if kw is not None and kw > (0 if loaded else LOADED_KW):
        return Supply(3, True)
    if volts is not None and volts < settings.utility_low_v:
        return Supply(2 if kw is None else 3, False, "The engine is running, with no output.")
    if kw is None and loaded is None:
        return None
    why_not = "The engine is running, and the load has not transferred."
    return Supply(1, bool(loaded), why_not) if kw is None else Supply(3, False, why_not)


def any_known(*answers: bool | None) -> bool | None:
    """None only if nothing is known."""
    known = [answer for answer in answers if answer is not None]
    return any(known) if known else None


class Judge:
    def __init__(
        self,
        settings: PowerSettings,
        polling: PollingSettings,
        has_engine: bool,
        utility: Utility | None = None,
        patience_seconds: float = _LONGEST_CRANK_SECONDS,
        battery: StartingBattery | None = None,
    ) -> None:
        """`patience_seconds` is the wait on a fault that a working device may show in passing."""
        self._settings, self._has_engine, self._patience = settings, has_engine, patience_seconds
        self._utility = utility or Utility(settings.utility_low_v)
        self._battery = battery or StartingBattery()
        self.confirmer = Confirmer(polling.confirm_seconds, polling.stale_seconds)
        self._since: dict[str, datetime] = {}
        self._self_testing = self._had_battery = False
        self._live_outputs, self._seconds_on_mains = 0, 0.0
        # By open fault, the causes that have been reported.
        self._causes: dict[str, set[str]] = {}
        self._was_low: dict[str, bool] = {}

    def judge(
        self, seen: Observation, state: State, at: datetime, supply: Supply | None = None
    ) -> Iterator[News]:
        """`supply` is the best evidence of all the device's sources, if it has several."""
        if not self._has_engine:
            if state.testing and not self._self_testing:
                yield News("notice", detail="Self-test.")
            self._self_testing = state.testing
        dipping = self.confirmer.is_pending("utility_lost") and not self.confirmer.confirmed.get(
            "utility_lost"
        )
        if dipping and state.utility:
            yield News("notice", detail="The utility dipped, too briefly to be an outage.")
        flagged = {name: seen.flag(name) for name in seen.flags if name not in FACTS}
        # A controller has already applied its own delay to an alarm that it flags.
        quick = flagged.keys() - seen.unconfirmed - {"utility_lost", "on_battery", "not_in_auto"}
        for name in flagged:
            if (lasted := self._lasted(f"passing {name}", name in seen.may_pass, at)) >= 0:
                flagged[name] = lasted >= self._patience or None
                quick.add(name)
        details: dict[str, str] = {}
        faults = (
            self._generator_faults(seen, state, at, supply or supply_of(seen, self._settings), details)
            if self._has_engine
            else self._ups_faults(seen, state, at, details)
        )
        if "on_battery" in details:  # A self-test that has outlasted its excuse has waited long enough.
            quick.add("on_battery")
        for name, present in (flagged | faults).items():
            news = self.confirmer.see(name, present, at, quick=name in quick and flagged[name] == present)
            causes = {details.get(name, "")} if name == "no_power" else set(seen.flags.get(name, ()))
            if self._has_new_cause(name, causes if present else set()):
                news = True
            if news is not None:
                yield News(name, news, spaced(self._detail(name, seen), details.get(name, "") * news))

    def _has_new_cause(self, name: str, causes: set[str]) -> bool:
        """A new cause of a fault that is already open is reported at once."""
        if not self.confirmer.confirmed.get(name):
            self._causes.pop(name, None)
            return False
        told = self._causes.setdefault(name, causes)
        if causes <= told or len(told) > _MOST_CAUSES:
            return False
        told |= causes
        return True

    def _lasted(self, what: str, holds: object, at: datetime) -> float:
        """For how many seconds it has held without a break, or -1 if it does not."""
        if not holds:
            self._since.pop(what, None)
            return -1
        return abs(at - self._since.setdefault(what, at)).total_seconds()

    def _generator_faults(
        self, seen: Observation, state: State, at: datetime, supply: Supply | None, details: dict[str, str]
    ) -> dict[str, bool | None]:
        settings, fuel, volts = self._settings, seen.number("fuel_pct"), seen.number("battery_v")
        lost = None if state.utility is None else not state.utility
        # The margins keep a reading that hovers at its limit from coming and going.
        low_fuel = settings.low_fuel_pct + 3 * self.confirmer.confirmed.get("low_fuel", False)
        low_volts = settings.low_battery_v + 0.4 * self.confirmer.confirmed.get("low_battery", False)
        # Cranking pulls any battery down, and not every controller says that it is starting.
        cranking = state.engine == "starting" or 0 < (seen.number("rpm") or 0) <= _TURNING_RPM
        cranking = 0 <= self._lasted("cranking", cranking, at) < _LONGEST_CRANK_SECONDS
        flat = None
        if volts is not None and not cranking:
            flat = volts < low_volts * (self._battery.nominal_v(volts, state.engine == "stopped", at) / 12)
            details["low_battery"] = self._battery.detail if flat else ""
        left_at_test = self._lasted("at test", state.mode == "test", at) >= _LONGEST_TEST_SECONDS
        not_auto = None if state.mode is None else state.mode in ("manual", "off") or left_at_test
        # A reading that goes missing in an outage does not start the wait again.
        outage = lost or (lost is None and "outage" in self._since)
        overdue = self._lasted("outage", outage, at) >= settings.start_seconds
        dark = None if state.engine is None else state.engine not in RUNNING
        if supply and not supply.powered and dark is False:
            dark, details["no_power"] = True, supply.why_not
        elif state.engine == "cooling" and not (supply and supply.weight):
            dark, details["no_power"] = True, "The engine is cooling down, with no load."
        elif dark:
            details["no_power"] = "The engine is not running."
        details["utility_lost"] = self._utility.detail
        faults = {
            "not_in_auto": any_known(seen.flag("not_in_auto"), not_auto),
            "low_fuel": self._low("low_fuel", seen, None if fuel is None else fuel < low_fuel),
            "low_battery": self._low("low_battery", seen, flat),
            # An exercise does not take the utility away, so a loss during one is as real as any.
            "utility_lost": lost,
            "on_load": state.loaded and not (state.testing and not lost),
            "no_power": lost if not outage else dark if overdue or not dark else None,
        }
        if lost is None and self._utility.learned and seen.utility_phases and not seen.flag("cannot_tell"):
            faults["cannot_tell"], details["cannot_tell"] = True, "The utility's voltage cannot be read."
        return faults

    def _ups_faults(
        self, seen: Observation, state: State, at: datetime, details: dict[str, str]
    ) -> dict[str, bool | None]:
        charge, minutes = seen.number("charge_pct"), seen.number("minutes_left")
        # A card can go on saying "testing" after a test, and the utility can fail during one.
        tested_for = max(self._lasted("testing", state.testing, at), self._seconds_on_battery(seen, state))
        excused = state.testing and state.utility is not False and tested_for <= _LONGEST_SELF_TEST_SECONDS
        if state.testing and tested_for > _LONGEST_SELF_TEST_SECONDS:
            details["on_battery"] = "It says that it is testing, but no self-test lasts so long."
        on_battery = state.on_battery and not excused
        # Whatever its card says, a UPS that gives power with a dead input is using its battery.
        dead_input = self._utility.learned and state.utility is False and seen.number("utility_v") == 0
        if dead_input and not (state.on_battery or seen.flag("ups_off")):
            on_battery, details["on_battery"] = True, "Its input is at 0 V, though it does not say so."
        flat = None if charge is None else charge < _LOW_CHARGE_PCT
        nearly_out = bool(on_battery and (flat or (minutes is not None and 0 < minutes <= _LOW_MINUTES)))
        # Some cards give 0 for what they do not measure, so only a fall to nothing counts.
        outputs = seen.output_phases
        self._live_outputs = max(self._live_outputs, sum(map(bool, outputs)))
        if dead := 0 in outputs and len(outputs) - outputs.count(0) < self._live_outputs:
            details["ups_off"] = f"{'A phase of its' if any(outputs) else 'Its'} output is at 0 V."
        battery = seen.values.get("battery_v", Value(None, "unavailable"))
        self._had_battery |= bool(battery.number)
        if no_battery := self._had_battery and battery.quality == "implausible":
            details["ups_fault"] = "Its battery's voltage has fallen to nothing, or makes no sense."
        if overloaded := (load := seen.number("load_pct") or 0) > 100:
            details["ups_fault"] = f"Its load is {load:.0f}% of its rating."
        # A large UPS can run on two phases without going to its battery.
        if single_phasing := self._utility.is_partly_lost and not state.on_battery:
            details["ups_fault"] = spaced("A phase of its input is lost.", self._utility.detail)
        if flat:
            details["low_battery"] = f"Its battery is charged to {charge:.0f}%."
        low = nearly_out or any_known(seen.flag("ups_low"), None if flat is None else False)
        return {
            "on_battery": on_battery,
            "ups_low": low,
            "ups_off": dead or seen.flag("ups_off"),
            "ups_fault": overloaded or single_phasing or no_battery or seen.flag("ups_fault"),
            "low_battery": any_known(seen.flag("low_battery"), flat and not low),
        }

    def _seconds_on_battery(self, seen: Observation, state: State) -> float:
        """Some cards go on giving the length of the last outage."""
        seconds = seen.number("seconds_on_battery") or 0
        if state.on_battery is False:
            self._seconds_on_mains = seconds
        return 0 if seconds == self._seconds_on_mains else seconds

    def _low(self, name: str, seen: Observation, reads_low: bool | None) -> bool | None:
        """A fault that a reading raised is not ended by losing that reading."""
        if reads_low is not None:
            self._was_low[name] = reads_low
        elif self._was_low.get(name):
            return seen.flag(name) or None
        return any_known(seen.flag(name), reads_low)

    def _detail(self, name: str, seen: Observation) -> str:
        reading, form = _FIGURES.get(name, ("", ""))
        if name == "low_battery" and not self._has_engine:
            reading = ""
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
