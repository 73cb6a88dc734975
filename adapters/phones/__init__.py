"""The routes by which alarmd learns of calls. Code Blue and elevator phones share them."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from adapters.phones.directory import Directory
from adapters.phones.settings import PbxSettings, PhoneSettings
from adapters.transports.sip.settings import SipSettings
from alarmd.bus.dialling import Dialling
from alarmd.bus.feeds import FeedInfo
from alarmd.conditions import Condition
from alarmd.escalation.settings import twilio_of
from alarmd.helpers.errors import Mistake
from alarmd.plugins import Feed, Registry

if TYPE_CHECKING:
    from fastapi import APIRouter

    from alarmd.center import Center

CONDITIONS = (
    Condition("stuck_button", "Button stuck", "trouble"),
    Condition("sound_test_failed", "Sound test failed", "trouble"),
    Condition("power_lost", "Power lost", "trouble"),
    Condition("phone_fault", "Phone fault", "trouble"),
)


def setup(registry: Registry) -> None:
    registry.add_conditions(CONDITIONS)
    registry.sections |= {
        "phones": PhoneSettings,
        "ami": PbxSettings,
        "sip": SipSettings,
    }
    registry.feeds.append(_feeds)
    registry.pages.append(_pages)
    registry.checks.append("adapters.phones.checks:phones")


def _feeds(center: Center) -> Iterator[Feed]:
    from adapters.phones.ami_feed import AmiFeed
    from adapters.phones.sip_feed import sip_feed

    directory = Directory(center)
    center.dialling = Dialling(link=directory.settings.callback_link)
    feed = None
    if ami := center.settings.section("ami", PbxSettings):
        feed = AmiFeed(ami, directory, center)
        if ami.desks:
            center.dialling = Dialling(feed.dialler)
        yield from (feed.link, feed)
    if sip := center.settings.section("sip", SipSettings):
        yield sip_feed(sip, directory, center.bus, center.feeds, feed.link if feed else None)
    twilio = twilio_of(center.settings)
    if twilio and twilio.desks and not center.dialling.dialler:
        from adapters.phones.twilio_dialler import TwilioDialler

        region, network = directory.settings.region, center.settings.network
        center.dialling = Dialling(TwilioDialler(twilio, region, center.clock, network))
    if twilio and (twilio.public_url or center.settings.web.public_url):
        center.feeds.add(FeedInfo("twilio", "Twilio", directory.is_phone, supervised=False))


def _pages(center: Center) -> Iterator[APIRouter]:
    if not (twilio := twilio_of(center.settings)):
        return
    if public := twilio.public_url or center.settings.web.public_url:
        from adapters.phones.twilio_feed import twilio_router

        yield twilio_router(str(public), Directory(center), center.bus)
    elif not twilio.number:
        raise Mistake('[twilio] needs "public_url": the address that Twilio posts to, which it signs.')
