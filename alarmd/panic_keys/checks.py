"""For `alarmd doctor`: the tokens that are for one device."""

from collections.abc import AsyncIterator
from contextlib import closing
from urllib.parse import urlsplit

from alarmd.accounts.manage import names_and_roles
from alarmd.site.checks import Exam, Finding, is_loopback
from alarmd.store import Store, tables
from alarmd.web.roles import split_role

SUBJECT = "Panic keys"


async def panic_keys(exam: Exam) -> AsyncIterator[Finding]:
    if exam.lost is None:  # The database cannot be read, and that has been said.
        return
    with closing(Store(exam.site.database)) as store:
        roles = names_and_roles(store, tables.tokens)
    if not (keys := {name: own for name, role in roles if (own := split_role(role)[1])}):
        return
    for name, id in keys.items():
        device = exam.inventory.by_id.get(id)
        if not (device and (device.building or device.address)):
            text = f"The token {name} is for {id}, which has no building or address, so nobody could find it."
            yield Finding("FAIL", SUBJECT, text, "Give the device its place, or remove the token.")
        elif device.retired:
            text = f"The token {name} is for {id}, which is retired. It can still raise an alarm."
            yield Finding("note", SUBJECT, text, "Remove the token.")
    url = f"{exam.site.settings.url}/static/press.html"
    parts, fix = urlsplit(url), "Serve HTTPS, and set public_url under [web]."
    if is_loopback(parts.hostname or ""):
        yield Finding("note", SUBJECT, f"Their page is {url}, which no other computer can open.", fix)
    elif parts.scheme != "https":
        yield Finding("note", SUBJECT, f"Their page is {url}, so their tokens are sent in the clear.", fix)
    else:
        yield Finding("ok", SUBJECT, f"{len(keys):,} with a token for one device. Their page is {url}.")
