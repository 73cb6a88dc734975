"""The readings that a profile can give: their names, units and plausible ranges."""

from collections.abc import Callable
from typing import NamedTuple


class Quantity(NamedTuple):
    label: str
    unit: str
    low: float
    high: float
    decimals: int = 0


QUANTITIES = {
    "kw": Quantity("Load", "kW", -50, 10_000, 1),
    "kva": Quantity("Apparent load", "kVA", 0, 12_000, 1),
    "load_pct": Quantity("Share of rating", "%", -10, 200),
    "output_v": Quantity("Output", "V", 0, 700),
    "amps": Quantity("Current", "A", 0, 20_000, 1),
    "hz": Quantity("Frequency", "Hz", 0, 80, 1),
    "utility_v": Quantity("Utility", "V", 0, 700),
    "rpm": Quantity("Speed", "rpm", 0, 5000),
    "oil_kpa": Quantity("Oil pressure", "kPa", 0, 1400),
    "coolant_c": Quantity("Coolant", "°C", -45, 150),
    "battery_v": Quantity("Battery", "V", 0, 40, 1),
    "fuel_pct": Quantity("Fuel", "%", 0, 130),
    "run_hours": Quantity("Hour meter", "h", 0, 300_000, 1),
    "lifetime_hours": Quantity("Hours in all", "h", 0, 1e6, 1),
    "starts": Quantity("Starts", "", 0, 1e6),
    "charge_pct": Quantity("Charge", "%", 0, 100),
    "minutes_left": Quantity("Time left", "min", 0, 20_000),
    "seconds_on_battery": Quantity("On battery for", "s", 0, 1e7),
    "uptime_hours": Quantity("Up for", "h", 0, 1e6, 1),
}

# From what a device sends to what alarmd keeps.
CONVERSIONS: dict[str, Callable[[float], float]] = {
    "": lambda value: value,
    "F": lambda value: (value - 32) / 1.8,
    "psi": lambda value: value * 6.894757,
    "W": lambda value: value / 1000,
    "s": lambda value: value / 3600,
    "ticks": lambda value: value / 6000,  # Hundredths of a second, to minutes.
}
_US = {"°C": ("°F", 1.8, 32), "kPa": ("psi", 1 / 6.894757, 0)}


def in_units(name: str, value: float, units: str) -> tuple[float, str]:
    unit = QUANTITIES[name].unit
    shown, factor, offset = _US.get(unit, (unit, 1, 0)) if units == "us" else (unit, 1, 0)
    return value * factor + offset, shown


def written(name: str, value: float, units: str) -> str:
    shown, unit = in_units(name, value, units)
    return f"{shown:z,.{QUANTITIES[name].decimals}f}{'' if unit == '%' else ' '}{unit}".strip()
