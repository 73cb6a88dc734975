"""`alarmd.toml`: the core's sections, and those that features and adapters register."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypeVar, cast
from urllib.parse import SplitResult, urlsplit
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    HttpUrl,
    SecretStr,
    field_validator,
    model_validator,
)
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from alarmd.helpers.errors import Mistake, suggest
from alarmd.plugins import installed
from alarmd.policy import DEFAULT, Policy
from alarmd.policy.loading import load_policy
from alarmd.sections import (
    Address,
    HostPort,
    Mailbox,
    Secret,
    Section,
    SiteFile,
    key_names,
    read_toml,
    validate,
)
from alarmd.sections import Mailboxes as Mailboxes
from alarmd.site.network import DIRECT, NetworkSettings, is_loopback

T = TypeVar("T")


class SiteSettings(Section):
    name: str = "alarmd"
    timezone: str = "UTC"
    policy: str = DEFAULT

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (KeyError, ValueError, OSError):
            hint = suggest(name, available_timezones())
            hint = hint if hint.startswith("Did") else 'Use a name such as "America/Chicago".'
            raise ValueError(f'unknown time zone "{name}". {hint}') from None
        return name


class DatabaseSettings(Section):
    url: Secret = SecretStr("sqlite:///alarmd.db")

    @field_validator("url")
    @classmethod
    def _supported(cls, secret: SecretStr) -> SecretStr:
        try:
            url = make_url(secret.get_secret_value())
        except (ArgumentError, ValueError):
            raise ValueError("this is not a database URL") from None
        if url.get_backend_name() not in ("sqlite", "postgresql", "postgres"):
            raise ValueError("the database must be sqlite:///FILE or postgresql+psycopg://...")
        if url.get_backend_name() == "sqlite" and url.database in (None, "", ":memory:"):
            raise ValueError("name a file, since a database in memory would lose every alarm")
        return secret

    def located(self, folder: Path) -> URL:
        url = make_url(self.url.get_secret_value())
        if url.get_backend_name() != "sqlite":
            return url
        return url.set(database=str(folder / (url.database or "")))


class WebSettings(Section):
    listen: Address = HostPort("127.0.0.1", 8470)
    # What browsers use, where a proxy in front changes the host name.
    public_url: HttpUrl | None = None
    # PEM files, for HTTPS with no proxy.
    certificate: SiteFile | None = None
    key: SiteFile | None = None
    # The addresses whose X-Forwarded-For and X-Forwarded-Proto are believed.
    trusted_proxies: list[str] = ["127.0.0.1", "::1"]

    @property
    def scheme(self) -> str:
        return "https" if self.certificate else "http"


class OAuthSettings(Section):
    token_url: HttpUrl
    client_id: str
    client_secret: Secret
    scope: str = ""
    # For Google, which has no client credentials grant.
    refresh_token: Secret | None = None

    @field_validator("token_url")
    @classmethod
    def _is_private(cls, url: HttpUrl) -> HttpUrl:
        if url.scheme == "http" and not is_loopback((url.host or "").strip("[]")):
            raise ValueError("the secret must not cross the network in the clear. Use https://")
        return url


class EmailSettings(Section):
    url: Secret
    sender: Mailbox = "alarmd@localhost"
    username: str = ""
    password: Secret | None = None
    ca_file: SiteFile | None = None
    # With this, no password is sent.
    oauth: OAuthSettings | None = None

    @property
    def parts(self) -> SplitResult:
        return urlsplit(self.url.get_secret_value())

    @model_validator(mode="after")
    def _usable(self) -> Self:
        url = self.parts
        if url.scheme not in ("smtp", "smtp+starttls", "smtps") or not url.hostname or url.port == 0:
            raise ValueError('the url should be like "smtp://127.0.0.1:25", or smtp+starttls:// or smtps://')
        local = url.hostname in ("localhost", "::1") or url.hostname.startswith("127.")
        if url.scheme == "smtp" and (self.username or url.username or self.oauth) and not local:
            raise ValueError(
                "a password or token must not cross the network in the clear. Use smtp+starttls:// or smtps://"
            )
        return self


class Contacts(Section):
    manager: Mailboxes = []
    facilities: Mailboxes = []
    telephone_services: Mailboxes = []
    service_desk: Mailboxes = []
    shift: Mailboxes = []


@dataclass(frozen=True)
class Settings:
    site: SiteSettings
    database: DatabaseSettings
    web: WebSettings
    # Their features give this and the other untyped sections a type, as `cads_of` does.
    cad: Any
    email: EmailSettings | None
    contacts: Contacts
    repairs: Any
    policy: Policy
    escalation: Any
    twilio: Any
    _adapters: Mapping[str, Any]

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone)

    @property
    def url(self) -> str:
        """For links in email."""
        return str(self.web.public_url or f"{self.web.scheme}://{self.web.listen}").rstrip("/")

    @property
    def network(self) -> NetworkSettings:
        return self.section("network", NetworkSettings) or DIRECT

    def section(self, name: str, shape: type[T]) -> T | None:
        """An adapter's section, or None when the file has none and the feed is off."""
        return cast(T | None, self._adapters.get(name))


def load_settings(path: Path, adapter_sections: Mapping[str, Any]) -> Settings:
    values, features = read_toml(path), installed()
    shapes: dict[str, Any] = {
        "site": SiteSettings,
        "database": DatabaseSettings,
        "web": WebSettings,
        "email": EmailSettings,
        "contacts": Contacts,
        "policy": Policy,
        **{name: features.sections[name] for name in ("cad", "repairs", "escalation", "twilio")},
        **adapter_sections,
    }
    for name, value in values.items():
        homes = [section for section, shape in shapes.items() if name in key_names(shape)]
        if homes and not isinstance(value, dict | list):
            raise Mistake(f'{path}: "{name}" belongs under [{"] or [".join(homes)}].')
        if name not in shapes:
            raise Mistake(f'{path}: unknown key "{name}". {suggest(name, shapes)}')

    def section(name: str, absent: Any) -> Any:
        return validate(shapes[name], values.get(name, absent), path, under=name)

    site, overrides = section("site", {}), values.get("policy", {})
    if not isinstance(overrides, dict):
        raise Mistake(f"{path}: write [policy] with single brackets.")
    settings = Settings(
        site,
        section("database", {}),
        section("web", {}),
        section("cad", []),
        section("email", None) if "email" in values else None,
        section("contacts", {}),
        section("repairs", {}),
        load_policy(site.policy, overrides, path),
        section("escalation", {}),
        section("twilio", None) if "twilio" in values else None,
        {name: section(name, None) for name in adapter_sections if name in values},
    )
    for check in features.settings_checks:
        if problem := check(settings):
            raise Mistake(f"{path}: {problem}")
    return settings
