"""What `alarmd doctor` says about `[sign_in]`."""

from collections.abc import Iterator
from datetime import datetime

from alarmd.accounts.passwords import banned_list
from alarmd.accounts.records import records_in
from alarmd.accounts.settings import CJIS, SignInSettings
from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.site import Site
from alarmd.site.checks import Finding
from alarmd.store.last_known import LastKnown
from alarmd.web.roles import Principal


def check_sign_in(site: Site) -> Iterator[Finding]:
    if not (rules := site.settings.section("sign_in", SignInSettings)):
        return
    if rules.cjis and (off := [key for key in CJIS if not getattr(rules, key)]):
        yield Finding("note", "Sign-in", f"cjis is on, but not its {', '.join(off)}.")
    yield from _passwords(rules)
    yield from _people(site, rules)
    if rules.oidc:
        # Only a site with a provider pays for loading Authlib.
        from alarmd.accounts.provider_checks import check_provider

        yield from check_provider(site, rules.oidc)
        if rules.second_factor_from and not rules.oidc.require:
            text = "alarmd does not check that the provider asked for a second factor."
            yield Finding("note", "Second factor", text, 'Set require = { amr = "mfa" }, or what it sends.')


def _passwords(rules: SignInSettings) -> Iterator[Finding]:
    subject, fix = "Banned passwords", "Name a text file, one password to a line, in banned_passwords."
    if rules.banned_passwords:
        try:
            yield Finding("ok", subject, f"{len(banned_list(rules.banned_passwords))} are listed.")
        except Mistake as error:
            yield Finding("FAIL", subject, f"{error} No password can be set meanwhile.", fix)
    elif rules.refuse_common_passwords:
        yield Finding("note", subject, "Only the plainest are refused, since there is no list.", fix)


def _people(site: Site, rules: SignInSettings) -> Iterator[Finding]:
    """From the copy that a start with no database would use."""
    people, now = LastKnown(site.folder).people(), system_clock()
    known = records_in(people.entries)

    def can_sign_in(name: str, locked_until: datetime | None) -> bool:
        idle = rules.disable_after and now - known.last_used.get(name.casefold(), now) >= rules.disable_after
        return not (idle or (locked_until and locked_until > now))

    free = {user["name"] for user in people.users if can_sign_in(user["name"], user["locked_until"])}
    admins = {user["name"] for user in people.users if user["role"] == "admin"}
    if held := sorted({user["name"] for user in people.users} - free):
        text = f"Locked out or disabled: {', '.join(held)}."
        yield Finding(
            "FAIL" if admins and not admins & free else "note", "Accounts", text, "alarmd user release NAME"
        )
    operators = {user["name"] for user in people.users if Principal("", user["role"]).may("operator")}
    if rules.oidc and not operators & free:
        text = "With the provider down, nobody could sign in to handle alarms."
        yield Finding("note", "Local accounts", text, "alarmd user add NAME --role operator")
    if least := rules.second_factor_from:
        bound = [user["name"] for user in people.users if Principal("", user["role"]).may(least)]
        if without := [name for name in bound if name.casefold() not in known.second_factors]:
            text = f"Limited to the desk until they set one up: {', '.join(without)}."
            yield Finding("note", "Second factor", text, "Each signs in, and follows the page.")
    if (rules.idle_lock or rules.admin_release or rules.disable_after) and not known.positions:
        text = "None is enrolled, so locks and lockouts apply at the desks too."
        yield Finding("note", "Dispatch positions", text, "Enrol each under Set up, Signed in now.")
