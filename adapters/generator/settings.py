from typing import Annotated, Literal

from pydantic import Field

from alarmd.sections import Section
from alarmd.site.settings import Settings

Positive = Annotated[float, Field(ge=0)]


class PowerSettings(Section):
    units: Literal["us", "metric"] = "us"
    # A phase below this is lost, whatever its nominal voltage.
    utility_low_v: Positive = 80
    # With the utility lost for this long, a generator should be running.
    start_seconds: Positive = 15
    low_fuel_pct: Positive = 25
    # For a 12 V starting battery. It is doubled for a 24 V one.
    low_battery_v: Positive = 11.8


def power_settings(settings: Settings) -> PowerSettings:
    return settings.section("power", PowerSettings) or PowerSettings()
