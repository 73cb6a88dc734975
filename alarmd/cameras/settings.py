"""`[[cameras]]` in alarmd.toml: where snapshots may be fetched from, and how to sign in there."""

from typing import Annotated, cast
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field

from alarmd.sections import Secret, Section, SiteFile, as_list
from alarmd.site.network import host_matches, read_hosts
from alarmd.site.settings import Settings


class CameraSettings(Section):
    # Names, each with all that are under it; addresses; and ranges.
    hosts: Annotated[list[str], BeforeValidator(as_list), Field(min_length=1), AfterValidator(read_hosts)]
    username: str = ""
    password: Secret | None = None
    # Added to each address, for a camera that takes its secret there, as in "token=...".
    query: Secret | None = None
    # Trusted in place of the system's CAs and the campus's.
    ca_file: SiteFile | None = None


def settings_for(settings: Settings, url: str) -> CameraSettings | None:
    """The first section that covers the address. With none it is not fetched, so no password goes astray."""
    host, sections = (
        urlsplit(url).hostname or "",
        cast(list[CameraSettings], settings.section("cameras", list)),
    )
    return next((each for each in sections or () if any(host_matches(one, host) for one in each.hosts)), None)
