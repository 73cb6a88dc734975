"""`[reports]` in alarmd.toml: who gets which report, and whether the manager sees it first."""

from typing import Annotated, Literal, NamedTuple, Self

from pydantic import Field, model_validator

from alarmd.sections import Section
from alarmd.site.settings import Mailboxes, Settings

Kind = Literal["phones", "power", "alarms"]
# A kind of report, and its campus or "" for the whole site.
Scope = tuple[Kind, str]


class Report(NamedTuple):
    title: str
    # A key of [contacts], and what to call it.
    contact: str
    reader: str
    reviewed: bool


REPORTS: dict[Kind, Report] = {
    "phones": Report("Emergency phones", "telephone_services", "Telephone Services", reviewed=True),
    "power": Report("Emergency power", "facilities", "Facilities", reviewed=False),
    "alarms": Report("Alarms and response", "manager", "the communications manager", reviewed=False),
}


class Route(Section):
    review: bool | None = None
    to: Mailboxes = []


class Campus(Section):
    """It gets a report of its own of each kind that it names recipients for."""

    name: Annotated[str, Field(min_length=1)]
    phones: Mailboxes = []
    power: Mailboxes = []
    alarms: Mailboxes = []


class ReportSettings(Section):
    automatic: bool = True
    review_days: Annotated[float, Field(gt=0, le=28)] = 3
    phones: Route = Route()
    power: Route = Route()
    alarms: Route = Route()
    campus: list[Campus] = []

    @model_validator(mode="after")
    def _one_of_each(self) -> Self:
        if len({campus.name.casefold() for campus in self.campus}) < len(self.campus):
            raise ValueError("two [[reports.campus]] sections have the same name")
        return self

    @property
    def scopes(self) -> list[Scope]:
        """Each report that the site gets."""
        parts = [(kind, campus.name) for campus in self.campus for kind in REPORTS if getattr(campus, kind)]
        return [*((kind, "") for kind in REPORTS), *parts]

    def is_reviewed(self, kind: Kind) -> bool:
        route: Route = getattr(self, kind)
        return REPORTS[kind].reviewed if route.review is None else route.review

    def addresses(self, kind: Kind, campus: str) -> list[str]:
        """Empty means those under [contacts]."""
        own = next((getattr(each, kind) for each in self.campus if each.name == campus), None)
        return list(own or getattr(self, kind).to)


def contact_of(settings: Settings) -> str:
    """Where a reader who never signs in can write. A reply would go to alarmd's own address."""
    return ", ".join(settings.contacts.manager[:2])


def settings_of(settings: Settings) -> ReportSettings:
    return settings.section("reports", ReportSettings) or ReportSettings()
