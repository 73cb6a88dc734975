"""`[sign_in]` in alarmd.toml. With no such section, every control is off."""

from datetime import timedelta
from functools import cached_property
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from alarmd.helpers.durations import read_duration
from alarmd.helpers.hashing import token_digest
from alarmd.sections import Secret, Section, SitePath
from alarmd.site.network import is_loopback
from alarmd.site.settings import Settings

NOTICE = (
    "This is a restricted system, for authorized users only. Its use may be monitored, recorded and audited. "
    "Unauthorized use is forbidden, and may bring criminal and civil penalties. "
    "By using it you consent to that monitoring and recording."
)
# What `cjis = true` stands for.
CJIS = {
    "notice": NOTICE,
    "second_factor_from": "viewer",
    "again_after": "12 h",
    "idle_lock": "30 min",
    "admin_release": True,
    "refuse_common_passwords": True,
    "disable_after": "90 d",
    "record_failures": True,
}


def _span(value: Any) -> timedelta | None:
    span = None if value is False else read_duration(str(value))
    if span and span < timedelta(minutes=2):
        raise ValueError(f'"{value}" is too short to work in. Give 2 min or more, or false')
    return span


def protected_url(url: str) -> str:
    parts = urlsplit(url)
    if not (parts.hostname and parts.port != 0 and parts.scheme in ("https", "http")) or url.split() != [url]:
        raise ValueError('it should be an address that begins with "https://"')
    if parts.scheme == "http" and not is_loopback(parts.hostname):
        raise ValueError('plain HTTP is allowed on loopback only. Use "https://"')
    return url


Role = Literal["viewer", "tester", "operator", "supervisor", "admin"]
Span = Annotated[timedelta | None, BeforeValidator(_span)]
Text = Annotated[str, Field(min_length=1)]


class OidcSettings(Section):
    issuer: Annotated[str, AfterValidator(protected_url)]
    client_id: Text
    client_secret: Secret
    role_claim: Text = "groups"
    # A value of that claim, and the role that it gives.
    roles: Annotated[dict[str, Role], Field(min_length=1)]
    # Asked for besides openid and profile.
    scopes: list[str] = []
    # Claims that must hold these values, such as { amr = "mfa" }.
    require: dict[str, str] = {}

    @field_validator("issuer")
    @classmethod
    def _without_discovery_path(cls, issuer: str) -> str:
        """Providers show the longer address more often than the issuer itself."""
        return issuer.removesuffix("/.well-known/openid-configuration")

    def digest_of(self, group: str) -> str:
        """Short enough for a cookie. The same name at another provider is another group."""
        return token_digest(f"{self.issuer.rstrip('/')} {self.role_claim} {group}")[:12]

    @cached_property
    def roles_by_digest(self) -> dict[str, Role]:
        return {self.digest_of(group): role for group, role in self.roles.items()}


class SignInSettings(Section):
    cjis: Annotated[bool, Field(strict=True)] = False
    notice: Annotated[str, BeforeValidator(lambda v: NOTICE if v is True else "" if v is False else v)] = ""
    # This role, and those above it.
    second_factor_from: Annotated[Role | None, BeforeValidator(lambda v: None if v is False else v)] = None
    again_after: Span = None
    idle_lock: Span = None
    admin_release: bool = False
    refuse_common_passwords: bool = False
    # A list that has gone missing must not keep the server from starting.
    banned_passwords: SitePath | None = None
    disable_after: Span = None
    record_failures: bool = False
    oidc: OidcSettings | None = None

    @model_validator(mode="before")
    @classmethod
    def _fill_in_cjis(cls, values: Any) -> Any:
        return CJIS | values if isinstance(values, dict) and values.get("cjis") is True else values


ALL_OFF = SignInSettings()


def sign_in_of(settings: Settings) -> SignInSettings:
    return settings.section("sign_in", SignInSettings) or ALL_OFF
