"""`[line_checks]` in alarmd.toml, and the address of a `sip-ping:` source."""

import re
from contextlib import suppress
from datetime import UTC, datetime, time, timedelta
from ipaddress import ip_address
from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator

from alarmd.sections import Address, HostPort, Section

NIGHT = timedelta(hours=4)


class LineCheckSettings(Section):
    at: str = "01:00"
    # Where Asterisk connects for a check's audio. Port 0 takes any that is free.
    listen: Address = HostPort("127.0.0.1", 0)
    # Without it, the phone's own PJSIP endpoint is rung.
    channel: Annotated[str, Field(pattern=r"^(\w+/[^\s&]*\{extension\}[^\s&]*)?$")] = ""

    @field_validator("at", mode="before")
    @classmethod
    def _a_time_of_day(cls, value: object) -> str:
        if not (found := re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])(:00)?", str(value).strip())):
            raise ValueError(f'"{value}" should be a time of day, such as "01:00"')
        return f"{found[1]:0>2}:{found[2]}"

    @field_validator("listen")
    @classmethod
    def _one_address(cls, address: HostPort) -> HostPort:
        if address.host in ("0.0.0.0", "::"):
            raise ValueError("give the address that Asterisk reaches this machine at")
        return address

    @field_validator("channel")
    @classmethod
    def _not_through_the_dialplan(cls, channel: str) -> str:
        if channel.lower().startswith("local/"):
            raise ValueError("ring the phone directly. Through the dialplan, voicemail would pass the check")
        return channel

    @property
    def cron(self) -> str:
        at = time.fromisoformat(self.at)
        return f"{at.minute} {at.hour} * * *"

    def night_began(self, now: datetime, zone: ZoneInfo) -> datetime | None:
        """None outside the hours in which phones may be rung."""
        for days in (0, 1):
            day = now.astimezone(zone).date() - timedelta(days)
            began = datetime.combine(day, time.fromisoformat(self.at), zone).astimezone(UTC)
            if began <= now < began + NIGHT:
                return began
        return None


def read_ping_address(text: str) -> str:
    pattern = r"(?:\[([0-9a-f:.]+)\]|((?:[a-z0-9_-]{1,63}\.)*[a-z0-9_-]{1,63}))(?::([0-9]{1,5}))?"
    with suppress(ValueError):
        if (found := re.fullmatch(pattern, text.strip().lower())) and 0 < int(found[3] or 5060) < 65536:
            # A bare number, such as an extension, would be looked up as an address.
            is_numeric = found[1] or found[2].replace(".", "").isdigit()
            host = str(ip_address(found[1] or found[2])) if is_numeric else found[2]
            return str(HostPort(host, int(found[3] or 5060)))
    raise ValueError("it should be the phone's own address, such as 127.0.0.1:5060")
