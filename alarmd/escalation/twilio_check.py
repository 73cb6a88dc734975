"""For `alarmd doctor`: whether this Twilio account could reach the contact list."""

from typing import Any

from alarmd.escalation.settings import TwilioSettings
from alarmd.escalation.twilio_link import TwilioLink
from alarmd.helpers.clock import Clock
from alarmd.outbox import NotDelivered
from alarmd.outbox.checks import Unproven
from alarmd.site.network import NetworkSettings


def check_account(settings: TwilioSettings, texts: bool, network: NetworkSettings, clock: Clock) -> None:
    link = TwilioLink(settings, clock, network)
    with link.use() as twilio:
        twilio.messages.list(limit=1)
    # A standard API key may not read the account. The auth token may, and signatures need it to be right.
    owner = (
        TwilioLink(settings.model_copy(update={"api_key": None}), clock, network)
        if settings.auth_token
        else link
    )
    try:
        with owner.use() as twilio:
            account = twilio.api.v2010.account.fetch()
    except NotDelivered:
        if settings.auth_token:
            raise
        account = None
    if account and account.status in ("suspended", "closed"):
        raise NotDelivered(f"The Twilio account is {account.status}. Mend that in Twilio's console.")
    if account and account.type == "Trial":
        raise NotDelivered("This is a trial account, which reaches only verified numbers. Upgrade it.")
    # A call may come from a verified number that the account does not own. A text may not.
    if texts and (owned := _numbers(link, settings)) is not None:
        if not owned:
            raise NotDelivered(f"The Twilio account has no number {settings.number} to text from.")
        if (owned[0].capabilities or {}).get("sms") is False:
            raise NotDelivered(f"{settings.number} cannot send texts.")
    if not account:
        raise Unproven("The API key works, but cannot show whether this is a trial account.")


def _numbers(link: TwilioLink, settings: TwilioSettings) -> list[Any] | None:
    """None for a restricted key, which may not list them."""
    try:
        with link.use() as twilio:
            return list(twilio.incoming_phone_numbers.list(phone_number=settings.number, limit=1))
    except NotDelivered:
        return None
