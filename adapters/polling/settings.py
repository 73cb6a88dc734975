from collections.abc import Collection
from typing import Annotated, Self
from urllib.parse import parse_qsl

from pydantic import Field, model_validator

from alarmd.helpers.errors import suggest
from alarmd.sections import Secret, Section
from alarmd.site.settings import Settings


class PollingSettings(Section):
    seconds: Annotated[float, Field(gt=0, le=3600)] = 2
    # With no answer for this long, its readings are stale and the device is lost.
    stale_seconds: Annotated[float, Field(gt=0)] = 30
    timeout_seconds: Annotated[float, Field(gt=0, le=30)] = 1
    # A fault must last this long to be raised, and be gone this long to be over.
    confirm_seconds: Annotated[float, Field(ge=0, le=3600)] = 5
    # By "HOST:PORT", for devices whose community is not that of [snmp].
    communities: dict[str, Secret] = {}

    @model_validator(mode="after")
    def _stale_after_a_poll(self) -> Self:
        if self.stale_seconds <= self.seconds:
            raise ValueError("stale_seconds must be longer than seconds")
        return self


def polling_settings(settings: Settings) -> PollingSettings:
    return settings.section("polling", PollingSettings) or PollingSettings()


def split_options(address: str, known: Collection[str]) -> tuple[str, dict[str, str]]:
    """`HOST/UNIT?wiring=nc&means=fire_service`."""
    address, _, query = address.partition("?")
    options = {
        name.strip().lower(): value.strip() for name, value in parse_qsl(query, keep_blank_values=True)
    }
    for name in options.keys() - set(known):
        raise ValueError(
            f'unknown option "{name}". {suggest(name, known)}' if known else "it takes no options"
        )
    return address.strip(), options
