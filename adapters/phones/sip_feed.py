"""Calls offered to the silent member of the ring group. It learns that a call began, and nothing after."""

from ipaddress import ip_address

from sipmessage import Request

from adapters.phones.directory import Directory, is_hidden
from adapters.transports.ami.link import AmiLink
from adapters.transports.sip import messages
from adapters.transports.sip.member import SipMember
from adapters.transports.sip.settings import SipSettings
from alarmd.bus import Bus
from alarmd.bus.feeds import FeedInfo, Feeds
from alarmd.bus.refusals import Refusals, flooding
from alarmd.signals import CallReport, refused


def sip_feed(
    settings: SipSettings,
    directory: Directory,
    bus: Bus,
    feeds: Feeds,
    ami: AmiLink | None = None,
) -> SipMember:
    """`ami` may be following the same PBX's calls."""
    refusals = Refusals(bus)

    def is_followed(sender: str | None) -> bool:
        pbx = ami.peer if ami else None
        if not (pbx and sender):
            return False
        # A PBX on this machine may be managed over loopback, yet send calls from the machine's address.
        return sender == pbx or (ip_address(pbx).is_loopback and sender == settings.listen.host)

    async def invited(invite: Request, raw: bytes) -> None:
        callers, called = messages.callers(invite.headers), messages.called(invite.headers)
        listed = [caller for caller in callers if directory.phones(caller.number)]
        shown = [caller for caller in callers if not is_hidden(caller.number)]
        number, name = next(iter(listed + shown), ("", ""))
        directory.note_check_call(number, called)
        # Many PBXs put the member's own name where the dialled number was. Then the group is all we know.
        to_us = not called or directory.line(called[0]) == directory.line(settings.username)
        unknown = to_us or not directory.settings.emergency_numbers
        if directory.is_emergency(number, called) or (unknown and not listed):
            offer = is_followed(invite.headers.get(messages.SENDER))
            if ami and offer and not listed:
                # The dialplan may have hidden or rewritten the number, and only its events say whose it is.
                await ami.catch_up()
            report = CallReport(
                route="SIP", id=messages.call_id(invite), number=number, name=name, offer=offer
            )
            await bus.store(directory.signal(report, raw))

    def refuse(host: str, reason: str, raw: bytes) -> None:
        # Only the first line is kept, since the rest may be about someone's ordinary call.
        refusals.count(refused("sip", *_sender(host), reason, raw.partition(b"\n")[0][:200]))

    def overflowed(host: str) -> None:
        refusals.count(flooding("sip", *_sender(host)))

    place = (
        f"Phone system at {settings.registrar}"
        if settings.registrar
        else f"Phone calls, on {settings.listen}"
    )
    report = feeds.add(FeedInfo("sip", place, directory.is_phone, supervised=bool(settings.registrar)))
    return SipMember(settings, invited, refuse, overflowed, report)


def _sender(host: str) -> tuple[str, str]:
    return f"sip:{host}", f"Phone messages from {host}"
