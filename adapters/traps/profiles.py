"""The form of a trap profile. adapters/codeblue/makes/zenitel.toml is an example."""

from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from alarmd.plugins import ConditionName, installed
from alarmd.sections import Section, load_folders

Oid = Annotated[str, Field(pattern=r"^\.?\d+(\.\d+)+$"), AfterValidator(lambda oid: oid.lstrip("."))]


class Value(Section):
    oid: Oid
    equals: int | str


class Meaning(Section):
    oid: Oid
    # One or more of: a trouble or emergency; troubles that are over; something about a call.
    raises: ConditionName | None = None
    restores: list[ConditionName] = []
    call: Literal["ringing", "abandoned"] | None = None
    # Where a device can have several troubles of one condition, which this is.
    part: str = ""
    # It has this meaning only with this value.
    when: Value | None = None
    text: str = ""


class Profile(Section):
    # With this value, a trap that would raise a trouble restores it instead.
    cleared: Value | None = None
    # The value that holds the device's own words, and the one that holds its address.
    text: Oid | None = None
    host: Oid | None = None
    traps: list[Meaning] = []


def read_host(address: str) -> str:
    try:
        return str(ip_address(address))
    except ValueError:
        raise ValueError("give the IP address that the device sends from") from None


def load_profiles(site_folder: Path) -> dict[str, Profile]:
    shipped = [Path(__file__).parent / "makes", *installed().kind_files("makes")]
    return load_folders(Profile, *shipped, site_folder / "profiles" / "snmp")
