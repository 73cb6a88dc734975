"""Where an input module keeps each channel's level and counter."""

from pathlib import Path
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from adapters.polling.settings import split_options
from adapters.transports.modbus import Endpoint, read_address
from alarmd.helpers.errors import suggest
from alarmd.plugins import installed
from alarmd.sections import Section, load_folders


class Spot(Section):
    """Channel n is at `address + n * step`."""

    function: Literal[1, 2, 3, 4]
    address: Annotated[int, Field(ge=0, le=65535)] = 0
    step: Annotated[int, Field(ge=0)] = 1
    words: Literal[1, 2] = 1
    word_order: Literal["high first", "low first"] = "high first"

    def of(self, channel: int) -> "Spot":
        return self.model_copy(update={"address": self.address + channel * self.step})


class Wire(NamedTuple):
    """One contact, on one channel."""

    endpoint: Endpoint
    unit: int
    channel: int
    level: Spot | None
    counter: Spot | None
    counting: Spot | None
    normally_closed: bool
    means: str

    def is_active(self, level: int | None) -> bool | None:
        return None if level is None else bool(level) != self.normally_closed


class Profile(Section):
    sourced: str
    channels: Annotated[int, Field(gt=0, le=65536)]
    level: Spot | None = None
    counter: Spot | None = None
    # A bit that is on while the counter runs.
    counting: Spot | None = None

    def wire(self, address: str) -> Wire:
        address, options = split_options(address, ("wiring", "means", "counter"))
        endpoint, unit, rest = read_address(address)
        if len(rest) != 1 or rest[0] >= self.channels:
            raise ValueError(f"end with /UNIT/INPUT, where the input is 0 to {self.channels - 1}")
        wiring, means = options.get("wiring", "no").lower(), options.get("means", "").lower()
        if wiring not in ("no", "nc"):
            raise ValueError("wiring is no (normally open) or nc (normally closed)")
        raising = [
            name for name, condition in installed().conditions.items() if condition.category != "notice"
        ]
        if (means and means not in raising) or means == "out_of_service":
            hint = 'Did you mean "elevator_down"?' if means == "out_of_service" else suggest(means, raising)
            raise ValueError(f'means: unknown condition "{means}". {hint}')
        level, counter, counting = (
            spot and spot.of(rest[0]) for spot in (self.level, self.counter, self.counting)
        )
        if "counter" in options:
            if not options["counter"].isdecimal() or int(options["counter"]) > 65535:
                raise ValueError("counter is the address of a 16-bit input register")
            counter, counting = Spot(function=4, address=int(options["counter"])), None
        return Wire(endpoint, unit, rest[0], level, counter, counting, wiring == "nc", means)

    def read_address(self, address: str) -> str:
        """Without its options, so that two devices cannot claim one input in different words."""
        wire = self.wire(address)
        return f"{wire.endpoint}/{wire.unit}/{wire.channel}"


def load_profiles(site_folder: Path) -> dict[str, Profile]:
    return load_folders(Profile, Path(__file__).parent / "makes", site_folder / "profiles" / "inputs")
