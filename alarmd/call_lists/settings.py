"""`[call_lists]` in alarmd.toml."""

from typing import Annotated

from pydantic import Field

from alarmd.sections import Section
from alarmd.site.settings import Settings


class CallListSettings(Section):
    # A list that nobody has changed or confirmed for this long is stale.
    confirm_days: Annotated[int, Field(ge=1, le=3650)] = 365


def call_lists_of(settings: Settings) -> CallListSettings:
    return settings.section("call_lists", CallListSettings) or CallListSettings()
