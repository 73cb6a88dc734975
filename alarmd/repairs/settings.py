"""`[repairs]` in alarmd.toml."""

from typing import Annotated, cast

from pydantic import (
    Field,
)

from alarmd.sections import Mailboxes as Mailboxes
from alarmd.sections import (
    Section,
)
from alarmd.site.settings import Settings


class RepairSettings(Section):
    digest_seconds: Annotated[float, Field(ge=0, le=86400)] = 60
    remind_days: Annotated[float, Field(gt=0, le=365)] = 3


def repairs_of(settings: Settings) -> RepairSettings:
    return cast(RepairSettings, settings.repairs)
