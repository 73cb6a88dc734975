"""The sections of alarmd.toml that are about phones."""

from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from adapters.transports.ami.link import AmiSettings, OneLine
from alarmd.sections import Section


def _as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Numbers = list[Annotated[str, BeforeValidator(_as_text)]]


class PhoneSettings(Section):
    # A call to one of these is an alarm, whoever makes it.
    emergency_numbers: Numbers = []
    # Any other call that a listed phone makes is an alarm too, unless it is to one of these.
    ordinary_numbers: Numbers = []
    region: Annotated[str, Field(pattern="^[A-Z]{2}$")] = "US"
    # With "+1 202 555", the number +1 202 555 0101 is extension 0101.
    prefixes: Numbers = []
    callback_link: Annotated[str, Field(pattern=r"^(https?|tel|sips?|callto|ciscotel):.*\{number\}")] = (
        "tel:{number}"
    )


class PbxSettings(AmiSettings):
    # By the name that operators see, the channel of each desk phone, such as "PJSIP/5001".
    desks: dict[str, OneLine] = {}
    context: OneLine = "from-internal"
    caller_id: OneLine = "Welfare callback"
