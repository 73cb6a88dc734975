"""`[tests]` in alarmd.toml: the plans, and the numbers that tests are judged by."""

from __future__ import annotations

from functools import cache, reduce
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from alarmd.devices import KINDS, Device
from alarmd.helpers.errors import suggest
from alarmd.plugins import installed
from alarmd.sections import Section, merge, read_toml
from scheduler.periods import read_appointment

if TYPE_CHECKING:
    from alarmd.site.settings import Settings

Minutes = Annotated[float, Field(gt=0, le=10_000)]
Percent = Annotated[float, Field(ge=0, le=100)]
Days = Annotated[float, Field(ge=0, le=366)]


class Plan(Section):
    name: str
    enabled: bool = True
    # Only under these policy presets. Empty means any.
    policies: list[str] = []
    kinds: list[str] = []
    devices: list[str] = []
    # With no device to match, the site as a whole has one test.
    site_wide: bool = False
    interval: Literal["weekly", "monthly", "quarterly", "yearly", "36 months", "as needed"] = "monthly"
    owner: Literal["shift", "facilities", "telephone_services", "manager"] = "shift"
    checklist: list[str] = []
    appointment: str = ""
    grace_hours: Annotated[float, Field(ge=0, le=1000)] = 2
    rule: Literal["", "run", "monthly", "load_bank", "long_run"] = ""

    @model_validator(mode="after")
    def _check(self) -> Self:
        for kind in set(self.kinds) - set(KINDS):
            raise ValueError(f'kinds: unknown kind "{kind}". {suggest(kind, KINDS)}')
        if not (self.kinds or self.devices or self.site_wide or self.interval == "as needed"):
            raise ValueError("give kinds, devices, or site_wide = true")
        if self.appointment:
            read_appointment(self.appointment)
        return self

    def covers(self, device: Device) -> bool:
        return not device.retired and (
            device.id in self.devices if self.devices else device.kind in self.kinds
        )


class TestSettings(Section):
    __test__ = False  # For pytest, which takes the name for its own.

    confirm_seconds: Annotated[float, Field(gt=0, le=120)] = 30
    expire_minutes: Annotated[float, Field(gt=0, le=15)] = 5
    # Days before a period ends, but at most a third of the period, or a seventh for the manager. 0 is off.
    remind_owner_days: Days = 10
    remind_manager_days: Days = 4
    # The monthly run: this long without a break, at this share of `rated_kw`.
    generator_loaded_minutes: Minutes = 30
    generator_load_pct: Percent = 30
    # The weekly run, which needs no load, and the 36-month run.
    generator_run_minutes: Minutes = 5
    generator_long_minutes: Minutes = 240
    # Each stage's least load, and its minutes.
    generator_load_bank: Annotated[list[tuple[Percent, Minutes]], Field(min_length=1)] = [(50, 30), (75, 60)]
    # A longer time between two samples is a gap, which proves nothing.
    generator_gap_seconds: Annotated[float, Field(gt=0)] = 30
    # A slower transfer is a finding.
    generator_transfer_seconds: Annotated[float, Field(gt=0)] = 10
    # An engine that runs this long past its test, with no outage seen, raises `still_running`.
    generator_overrun_minutes: Minutes = 30
    # What the site's generators should give. Without these, it is worked out from the readings.
    generator_volts: list[Annotated[float, Field(gt=0, le=15_000)]] = []
    generator_hz: Literal[50, 60] | None = None
    # Farther from nominal, for most of a run or for 10 seconds on load, is a finding.
    generator_volts_pct: Percent = 10
    generator_hz_pct: Percent = 5
    # The least and most days between tests, such as [20, 40]. A breach is a finding.
    generator_spacing_days: tuple[Days, Days] | None = None
    plans: dict[str, Plan] = Field({}, validate_default=True)

    @field_validator("plans", mode="before")
    @classmethod
    def _over_the_shipped_plans(cls, plans: Any) -> Any:
        files = [*installed().kind_files("plans.toml"), Path(__file__).with_suffix(".toml")]
        return reduce(merge, [*map(read_toml, files), plans]) if isinstance(plans, dict) else plans

    def in_force(self, policy: str) -> dict[str, Plan]:
        return {k: p for k, p in self.plans.items() if p.enabled and (not p.policies or policy in p.policies)}


@cache
def _defaults() -> TestSettings:
    return TestSettings()


def settings_of(settings: Settings) -> TestSettings:
    return settings.section("tests", TestSettings) or _defaults()
