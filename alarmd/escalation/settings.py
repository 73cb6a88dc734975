"""`[escalation]` and `[twilio]` in alarmd.toml."""

import re
from datetime import datetime, time, timedelta
from functools import cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BeforeValidator, Field, HttpUrl, field_validator, model_validator

from alarmd.alarms import Alarm
from alarmd.helpers.errors import suggest
from alarmd.plugins import installed
from alarmd.sections import Secret, Section, read_toml, validate
from alarmd.site.settings import Settings

Channel = Literal["text", "voice", "email"]
Seconds = Annotated[float, Field(ge=0, le=86400)]
_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _in_full(number: str) -> str:
    if not re.fullmatch(r"\+[1-9][0-9]{6,14}", digits := re.sub(r"[ ().-]", "", number)):
        raise ValueError(f'"{number}" should be a whole number, such as "+1 202 555 0100"')
    return digits


def _hours(value: Any) -> Any:
    found = re.fullmatch(r"(\d\d?):(\d\d) *[-\u2013] *(\d\d?):(\d\d)", str(value).strip())
    if not found or max(int(found[1]), int(found[3])) > 24 or max(int(found[2]), int(found[4])) > 59:
        raise ValueError(f'"{value}" should be like "22:00-06:00"')
    return time(int(found[1]) % 24, int(found[2])), time(int(found[3]) % 24, int(found[4]))


def _day(name: str) -> str:
    if name.lower()[:3] not in _DAYS:
        raise ValueError(f'"{name}" should be one of {", ".join(_DAYS)}')
    return name.lower()[:3]


Number = Annotated[str, AfterValidator(_in_full)]


class Step(Section):
    groups: Annotated[list[Annotated[str, AfterValidator(str.casefold)]], Field(min_length=1)]
    by: Annotated[list[Channel], Field(min_length=1)] = ["text", "voice", "email"]
    # Until the next step. The last one repeats.
    wait_seconds: Annotated[Seconds, Field(ge=30)] = 120


class Ladder(Section):
    name: str
    # "emergency" stands for all of them. A trouble climbs only while it is loud, unless `quiet_too`.
    conditions: Annotated[list[str], Field(min_length=1)]
    quiet_too: bool = False
    # When the alarm began to sound. Hours that pass midnight belong to the day they began.
    days: list[Annotated[str, AfterValidator(_day)]] = list(_DAYS)
    hours: Annotated[tuple[time, time], BeforeValidator(_hours)] = (time(), time())
    after_seconds: Seconds = 60
    # Instead, while no workstation is live.
    unattended_seconds: Seconds = 0
    until: Literal["acknowledged", "dispatched"] = "acknowledged"
    # It goes on until someone is reached, even if the alarm was acknowledged.
    always: bool = False
    # How long "I have it" holds the ladder.
    pause_seconds: Seconds = 120
    steps: Annotated[list[Step], Field(min_length=1)]

    def fits(self, alarm: Alarm, local: datetime) -> bool:
        # A refused message is loud only if it may have been an emergency.
        emergency = alarm.category == "emergency" or (alarm.loud and alarm.condition == "bad_input")
        named = alarm.condition in self.conditions or (emergency and "emergency" in self.conditions)
        start, end = (timedelta(hours=at.hour, minutes=at.minute) for at in self.hours)
        since_start = local.replace(tzinfo=None) - start
        length = (end - start) % timedelta(days=1) or timedelta(days=1)
        on_duty = since_start - datetime.combine(since_start, time()) < length
        return (
            named
            and (emergency or alarm.loud or self.quiet_too)
            and on_duty
            and _DAYS[since_start.weekday()] in self.days
        )


class _Defaults(Section):
    ladders: list[Ladder]


@cache
def _default_ladders() -> list[Ladder]:
    path = Path(__file__).parent / "ladders.toml"
    return validate(_Defaults, read_toml(path), path).ladders


class EscalationSettings(Section):
    ladders: list[Ladder] = []
    default_ladders: bool = True
    # For each person. The first message of an emergency goes regardless.
    texts_per_hour: Annotated[int, Field(ge=1)] = 20
    calls_per_hour: Annotated[int, Field(ge=1)] = 10
    home_numbers_role: Literal["operator", "supervisor", "admin"] = "supervisor"
    # For numbers on the contact list that have no country code.
    region: Annotated[str, Field(pattern="^[A-Z]{2}$")] = "US"

    @field_validator("ladders")
    @classmethod
    def _name_what_exists(cls, ladders: list[Ladder]) -> list[Ladder]:
        known = {"emergency", *installed().conditions}
        for name in {name for ladder in ladders for name in ladder.conditions} - known:
            raise ValueError(f'unknown condition "{name}". {suggest(name, known)}')
        every = [*ladders, *_default_ladders()]
        if len({ladder.name for ladder in every}) < len(every):
            raise ValueError("each ladder needs a name of its own")
        return ladders

    @property
    def in_force(self) -> list[Ladder]:
        return [*self.ladders, *(_default_ladders() if self.default_ladders else ())]


class TwilioSettings(Section):
    auth_token: Secret | None = None
    # For sending, in place of the auth token.
    api_key: Annotated[str, Field(pattern="^SK[0-9a-fA-F]{32}$")] | None = None
    api_secret: Secret | None = None
    # The secrets of the shared keys that Twilio signs its requests with, in place of the auth token.
    shared_keys: list[Secret] = []
    # alarmd's address as Twilio reaches it. Calls are watched through this, or else through that of [web].
    public_url: HttpUrl | None = None

    # For sending. Nothing leaves the site until its address is written out.
    account_sid: Annotated[str, Field(pattern="^AC[0-9a-fA-F]{32}$")] | None = None
    number: Number | None = None
    api_url: HttpUrl | None = None

    # For the welfare callback: each position's phone, by the name that operators see.
    desks: dict[str, Number] = {}
    # How an extension is reached from outside: directly, behind these digits; or through a switchboard.
    extension_prefix: Annotated[str, Field(pattern=r"^(\+[0-9 -]+)?$")] = ""
    switchboard: Number | None = None

    @field_validator("account_sid", mode="before")
    @classmethod
    def _is_no_key(cls, sid: Any) -> Any:
        if str(sid).startswith("SK"):
            raise ValueError("this is an API key. Give it as api_key, with api_secret, and the AC... id here")
        return sid

    @property
    def credentials(self) -> tuple[str, str]:
        secret = self.api_secret if self.api_key else self.auth_token
        return self.api_key or self.account_sid or "", secret.get_secret_value() if secret else ""

    @property
    def signing_secrets(self) -> list[str]:
        return [each.get_secret_value() for each in (self.auth_token, *self.shared_keys) if each]

    @model_validator(mode="after")
    def _can_send_or_not(self) -> Self:
        if bool(self.api_key) != bool(self.api_secret):
            raise ValueError("give api_key and api_secret together")
        if self.account_sid and not self.credentials[1]:
            raise ValueError("auth_token is required to send, or else api_key and api_secret")
        if not self.signing_secrets and (self.public_url or not self.account_sid):
            raise ValueError("auth_token is required to check Twilio's signatures, or else shared_keys")
        given = (self.account_sid, self.number, self.api_url)
        if (any(given) or self.desks) and not all(given):
            raise ValueError('to send, give account_sid, number and api_url = "https://api.twilio.com"')
        return self


def escalation_of(settings: Settings) -> EscalationSettings:
    return cast(EscalationSettings, settings.escalation)


def twilio_of(settings: Settings) -> TwilioSettings | None:
    return cast(TwilioSettings | None, settings.twilio)
