"""What `alarmd doctor` asks the provider. It signs nobody in."""

from collections.abc import Iterator
from contextlib import suppress
from email.utils import parsedate_to_datetime
from urllib.parse import parse_qs, urlsplit

from alarmd.accounts.provider import (
    CALLBACK,
    LEEWAY_SECONDS,
    Provider,
    ProviderFault,
    error_in,
    new_attempt,
    reach,
)
from alarmd.accounts.settings import OidcSettings
from alarmd.helpers.clock import system_clock
from alarmd.helpers.text import clean
from alarmd.site import Site
from alarmd.site.checks import Finding
from alarmd.site.node import this_node

_SSO = "Single sign-on"


def check_provider(site: Site, oidc: OidcSettings) -> Iterator[Finding]:
    try:
        with reach(oidc, site.settings.network) as provider:
            back = this_node(site.settings).url + CALLBACK
            found = [*_keys_and_clock(provider), *_client(provider, back), *_return(provider, back)]
    except ProviderFault as fault:
        found = [Finding("FAIL", _SSO, str(fault), "Check issuer under [sign_in.oidc], and [network].")]
    good = "The provider knows this client, its secret and its return address. Roles show only at a sign-in."
    yield from found or [Finding("ok", _SSO, good)]


def _keys_and_clock(provider: Provider) -> Iterator[Finding]:
    if not provider.fetch_jwk_set().get("keys"):
        yield Finding("FAIL", _SSO, "The provider publishes no keys.", "Have it sign ID tokens with RS256.")
    with suppress(ValueError, TypeError):
        apart = abs((system_clock() - parsedate_to_datetime(provider.date)).total_seconds())
        if apart > LEEWAY_SECONDS:
            yield Finding(
                "FAIL", _SSO, f"The provider's clock is {apart:.0f} s from ours.", "Use NTP on both."
            )


def _client(provider: Provider, back: str) -> Iterator[Finding]:
    """A provider looks at the client before the code, so a made-up code tests the secret."""
    reply = provider.exchange(new_attempt(back), "alarmd-doctor")
    if (error := error_in(reply)) in ("invalid_client", "unauthorized_client") or reply.status_code == 401:
        fix = "Check client_id and client_secret under [sign_in.oidc]. The secret may have expired."
        yield Finding("FAIL", _SSO, f"The provider refused this client: {error or 401}.", fix)
    elif error != "invalid_grant":
        text = f"The secret could not be checked: the provider answered {error or reply.status_code}."
        yield Finding("FAIL" if reply.is_server_error else "note", _SSO, text, "Try a sign-in.")


def _return(provider: Provider, back: str) -> Iterator[Finding]:
    """Told not to ask anyone, a provider sends the browser straight back, if it knows the address."""
    reply = provider.ask("GET", provider.address_for(new_attempt(back), prompt="none"))
    sent_to, fix = reply.headers.get("location", ""), f"Register {back} with the provider."
    if reply.is_error:
        yield Finding("FAIL", _SSO, f"The provider refused to begin a sign-in: {reply.status_code}.", fix)
    elif not sent_to.startswith(back):
        yield Finding("note", _SSO, "The provider did not say whether it knows the return address.", fix)
    elif not (error := parse_qs(urlsplit(sent_to).query).get("error", [""])[0]).endswith("_required"):
        text = f"The provider refused to begin a sign-in: {clean(error, 60)}."
        yield Finding("FAIL", _SSO, text, "Allow this client the code flow, and the scopes that it asks for.")
