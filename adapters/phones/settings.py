"""The sections of alarmd.toml that are about phones."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from adapters.transports.ami.link import AmiSettings, OneLine
from alarmd.inventory.lines import Numbering
from alarmd.sections import Section


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Numbers = list[Annotated[str, BeforeValidator(_as_text)]]


class PhoneSettings(Section):
    # A call to one of these is an alarm, whoever makes it.
    emergency_numbers: Numbers = []
    # Any other call that a listed phone makes is an alarm too, unless it is to one of these.
    ordinary_numbers: Numbers = []
    # Lift phones ring one of these by themselves, to show that they work. Such a call is a check-in.
    check_numbers: Numbers = []
    region: Annotated[str, Field(pattern="^[A-Z]{2}$")] = "US"
    # With "+1 202 555", the number +1 202 555 0101 is extension 0101.
    prefixes: Numbers = []
    callback_link: Annotated[str, Field(pattern=r"^(https?|tel|sips?|callto|ciscotel):.*\{number\}")] = (
        "tel:{number}"
    )

    @model_validator(mode="after")
    def _check_numbers_are_set_aside(self) -> Self:
        line = Numbering(self.prefixes, self.region).line
        for number in self.check_numbers:
            if line(number) in map(line, self.emergency_numbers):
                raise ValueError(f"check_numbers: {number} is an emergency number. Set another aside")
        return self


class PbxSettings(AmiSettings):
    # By the name that operators see, the channel of each desk phone, such as "PJSIP/5001".
    desks: dict[str, OneLine] = {}
    context: OneLine = "from-internal"
    caller_id: OneLine = "Welfare callback"
