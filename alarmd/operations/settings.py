"""The sections of alarmd.toml that are about running a site."""

from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, SecretStr, field_validator, model_validator

from alarmd.helpers.durations import read_duration
from alarmd.sections import Secret, Section
from alarmd.site.settings import Settings

# By way of text, since `true` would otherwise be read as one day.
Days = Annotated[int, Field(ge=1, le=36500), BeforeValidator(str)]


def _public_key(text: str) -> str:
    # Only a site that encrypts pays for loading the library.
    from alarmd.operations.encryption import public_key

    return public_key(text)


class BackupSettings(Section):
    every: Annotated[timedelta, BeforeValidator(lambda value: read_duration(str(value)))] = timedelta(days=1)
    # This counts the scheduled backups. Others are never deleted.
    keep: Annotated[int, Field(ge=1)] = 14
    folder: Path = Path("backups")
    encrypt_to: Annotated[
        list[Annotated[str, AfterValidator(_public_key)]],
        BeforeValidator(lambda value: [value] if isinstance(value, str) else value),
    ] = []

    def located(self, site_folder: Path) -> Path:
        return site_folder / self.folder.expanduser()


class RetentionSettings(Section):
    # Raw signals, except those of open alarms.
    signals_days: Days | None = None
    # Delivered and discarded messages, except the emails of archived reports.
    messages_days: Days | None = None
    # Cleared alarms and their CAD events, counted from their last entry, unless a repair is open.
    # A monthly report is made from the month's alarms, and may be corrected later.
    alarms_days: Annotated[int, Field(ge=90, le=36500)] | None = None
    # The start of the journal, up to the first entry of any alarm that remains. An alarm's timeline stays
    # until then, and a head from the removed part can no longer be checked.
    journal_days: Days | None = None

    @model_validator(mode="after")
    def _journal_outlasts_alarms(self) -> Self:
        if self.journal_days and not (self.alarms_days and self.alarms_days <= self.journal_days):
            raise ValueError(
                "journal_days needs alarms_days, and no longer: the journal vouches for each alarm"
            )
        return self


class MonitoringSettings(Section):
    self_test_seconds: Annotated[float, Field(ge=1, le=3600)] = 60
    # Whoever knows it can keep the outside monitor quiet.
    heartbeat_url: Secret | None = None

    @field_validator("heartbeat_url")
    @classmethod
    def _is_http(cls, url: SecretStr) -> SecretStr:
        parts = urlsplit(url.get_secret_value())
        if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
            raise ValueError('it should be like "http://127.0.0.1:8000/ping/KEY", or https://')
        return url


class LogSettings(Section):
    # "auto" is text at a terminal, and JSON anywhere else.
    format: Literal["auto", "json", "text"] = "auto"
    level: Literal["debug", "info", "warning", "error"] = "info"


def backup_settings(settings: Settings) -> BackupSettings:
    return settings.section("backup", BackupSettings) or BackupSettings()


def monitoring_settings(settings: Settings) -> MonitoringSettings:
    return settings.section("monitoring", MonitoringSettings) or MonitoringSettings()
