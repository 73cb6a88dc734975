"""`[[cad]]` in alarmd.toml: one destination for CAD events."""

import base64
import binascii
import re
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    HttpUrl,
    SecretStr,
    field_validator,
    model_validator,
)

from alarmd.helpers.errors import suggest
from alarmd.policy import Policy
from alarmd.sections import (
    Mailbox,
    Secret,
    Section,
    SiteFile,
    SitePath,
)
from alarmd.sections import Mailboxes as Mailboxes
from alarmd.site.settings import Settings

Kind = Literal["created", "updated", "cleared"]
Escape = Literal["json", "xml", "csv", "form", "text"]
Code = Annotated[str, BeforeValidator(lambda value: str(value) if type(value) is int else value)]

_NEEDS = {"webhook": ("url", "secret"), "http": ("url",), "email": ("to",), "file": ("folder",)}
_HEADER = re.compile(r"[\w-]+: [ -~]*", re.ASCII)


class CadSettings(Section):
    type: Literal["webhook", "http", "email", "file"] = "webhook"
    name: Annotated[str, Field(min_length=1)] = "CAD"
    format: Literal["json", "eido", "cap", "template"] = "json"
    events: list[Kind] = ["created", "updated", "cleared"]
    # False for a destination that dispatchers do not type into.
    by_hand: bool = True
    # The most messages that may be in flight: else 32 over HTTP, and 1 by email or to a folder. Each one in
    # flight adds a second to the next one's `timeout_seconds`.
    at_once: Annotated[int, Field(ge=1, le=256, strict=True)] | None = None

    url: HttpUrl | None = None
    method: Literal["POST", "PUT"] = "POST"
    timeout_seconds: Annotated[float, Field(ge=1, le=120)] = 12
    secret: Secret | None = None
    bearer: Secret | None = None
    headers: dict[str, Secret] = {}
    ca_file: SiteFile | None = None
    # With `key`, for mutual TLS.
    certificate: SiteFile | None = None
    key: SiteFile | None = None
    # Finds the CAD's own number in its answer, as the first group. If not set, answers.py reads the JSON.
    number_pattern: re.Pattern[str] = re.compile(
        r'"(?:cad_|incident_)?number"\s*:\s*"?(?!null)([^",}\s][^",}]*)'
    )
    to: Mailbox | None = None
    # It must exist. Each file is synced and then renamed from .NAME.tmp, and the names sort in order.
    folder: SitePath | None = None

    template: SiteFile | None = None
    # Else as the template's file name ends.
    escape: Escape | None = None
    # Characters that divide the fields of a text template, and so may not appear in a value.
    separators: str = ""

    # The agency's own codes.
    types: dict[str, Code] = {}
    priorities: dict[Literal["0", "1", "2", "3"], Code] = {}
    dispositions: dict[str, Code] = {}

    # For EIDO and CAP.
    agency: Annotated[str, Field(pattern=r"^[A-Za-z0-9]([A-Za-z0-9.-]*[A-Za-z0-9])?$")] = "alarmd.localhost"
    country: Annotated[str, Field(pattern="^[A-Z]{2}$")] = "US"
    state: str = ""
    city: str = ""
    # "Draft" is for a system that would launch a campus alert from each message.
    cap_status: Literal["Actual", "Draft"] = "Actual"

    @model_validator(mode="before")
    @classmethod
    def _template_is_the_format(cls, values: Any) -> Any:
        return (
            {"format": "template"} | values if isinstance(values, dict) and "template" in values else values
        )

    @field_validator("secret")
    @classmethod
    def _is_base64(cls, secret: SecretStr) -> SecretStr:
        _signing_key(secret)
        return secret

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for name in _NEEDS[self.type]:
            if not getattr(self, name):
                raise ValueError(f'"{name}" is required when the type is "{self.type}"')
        if (self.format == "template") != bool(self.template):
            raise ValueError('give either "format" or "template"')
        if self.key and not self.certificate:
            raise ValueError('"key" needs "certificate"')
        if not all(_HEADER.fullmatch(f"{name}: {value}") for name, value in self.own_headers.items()):
            raise ValueError("a header or bearer token must be plain ASCII on one line")
        if not self.number_pattern.groups:
            raise ValueError('"number_pattern" needs brackets around the number: "Event ([0-9]+)"')
        return self

    @property
    def signing_key(self) -> bytes:
        return _signing_key(self.secret) if self.secret else b""

    @property
    def own_headers(self) -> dict[str, str]:
        bearer = {"authorization": f"Bearer {self.bearer.get_secret_value()}"} if self.bearer else {}
        return bearer | {name.lower(): value.get_secret_value() for name, value in self.headers.items()}

    def problem(self, policy: Policy, has_mail: bool) -> str | None:
        """What does not fit the rest of the site's settings."""
        for key, known in (("types", policy.call_types), ("dispositions", policy.dispositions)):
            for name in getattr(self, key).keys() - known.keys():
                return f'{key} names the unknown "{name}". {suggest(name, known)}'
        return "it is sent by email, so add [email]." if self.type == "email" and not has_mail else None


def _signing_key(secret: SecretStr) -> bytes:
    encoded = secret.get_secret_value().removeprefix("whsec_").rstrip("=")
    try:
        key = base64.b64decode(encoded + "=" * (-len(encoded) % 4), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if not key:
        raise ValueError('it should be "whsec_" followed by base64')
    return key


def _numbered(cads: list[CadSettings]) -> list[CadSettings]:
    """Each CAD needs a lane of its own. Those with no name are CAD, CAD 2 and so on."""
    return [
        cad.model_copy(update={"name": f"CAD {n}"}) if n > 1 and "name" not in cad.model_fields_set else cad
        for n, cad in enumerate(cads, 1)
    ]


Cads = Annotated[list[CadSettings], AfterValidator(_numbered)]


def cads_of(settings: Settings) -> list[CadSettings]:
    return cast(list[CadSettings], settings.cad)


def misfit(settings: Settings) -> str | None:
    cads = cads_of(settings)
    if len({"Email", "Text", "Voice", *(cad.name for cad in cads)}) < len(cads) + 3:
        return "each [[cad]] section needs a name of its own, other than Email, Text or Voice."
    for cad in cads:
        if problem := cad.problem(settings.policy, has_mail=settings.email is not None):
            return f'[[cad]] "{cad.name}": {problem}'
    return None
