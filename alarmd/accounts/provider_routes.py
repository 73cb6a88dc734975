"""Single sign-on. It ends in a cookie of alarmd's own, so a provider that fails later ends nobody's shift."""

import asyncio
import hmac
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from hashlib import sha256
from typing import Any, TypeVar
from urllib.parse import urlencode, urlsplit

from fastapi import APIRouter, Request, Response
from fastapi.responses import RedirectResponse
from itsdangerous import BadData, URLSafeSerializer

from alarmd.accounts.directory import Accounts
from alarmd.accounts.provider import CALLBACK, Attempt, Provider, ProviderFault, Refused, new_attempt, reach
from alarmd.accounts.sign_in import our_page, pass_for, replace_session, visitor_of
from alarmd.helpers.text import clean
from alarmd.web.access import address_of, center_of, get_cookie, look_again, set_cookie
from alarmd.web.render import render

log = logging.getLogger(__name__)

T = TypeVar("T")

anyone = APIRouter(include_in_schema=False)
routers = (anyone,)

_ATTEMPT_SECONDS = 15 * 60
_WAIT_SECONDS = 20
# Threads of its own, so that a provider that hangs takes none from the desk or from local sign-ins.
_callers = ThreadPoolExecutor(4, "provider")


async def _with_provider(request: Request, work: Callable[[Provider], T]) -> T:
    center = center_of(request)

    def call() -> T:
        oidc = center.part(Accounts).rules.oidc
        assert oidc, "these routes are served only with [sign_in.oidc]"
        with reach(oidc, center.settings.network) as provider:
            return work(provider)

    try:
        return await asyncio.wait_for(asyncio.wrap_future(_callers.submit(call)), _WAIT_SECONDS)
    except TimeoutError:
        raise ProviderFault("The provider is not answering.") from None


def _attempts(request: Request) -> URLSafeSerializer:
    return URLSafeSerializer(center_of(request).sign("sso"), signer_kwargs={"digest_method": sha256})


def _origin(request: Request) -> str:
    """The browser must come back to where its cookies are."""
    center = center_of(request)
    if urlsplit(center.node.url).netloc == request.headers.get("host", "").lower():
        return center.node.url
    return str(center.settings.web.public_url or request.base_url).rstrip("/")


def _page(request: Request, step: str, next: str, window: bool, status: int = 200, **values: Any) -> Response:
    again = "/sign-in/sso?" + urlencode({"window": 1} if window else {"next": next})
    return render(
        request, "provider.html", status, step=step, next=next, window=window, again=again, **values
    )


@anyone.get("/sign-in/sso")
async def leave(request: Request, next: str = "/", window: bool = False, accepted: str = "") -> Response:
    """`window` is for a second window, beside a desk that goes on sounding."""
    center, next = center_of(request), our_page(next)
    # Tied to the browser, so that a link cannot accept the notice for someone.
    acceptance = center.sign(f"notice {get_cookie(request, 'browser')}")[:16]
    if center.part(Accounts).rules.notice and accepted != acceptance:
        return _page(request, "notice", next, window, acceptance=acceptance)
    attempt = new_attempt(_origin(request) + CALLBACK)
    try:
        response = RedirectResponse(await _with_provider(request, lambda p: p.address_for(attempt)), 303)
    except ProviderFault as fault:
        log.warning("Single sign-on failed. %s", fault)
        return _page(request, "failed", next, window, 503, error=str(fault))
    set_cookie(request, response, "sso", _attempts(request).dumps([next, window, *attempt]))
    return response


@anyone.get(CALLBACK)
async def come_back(request: Request, state: str = "", code: str = "", error: str = "") -> Response:
    """Whoever is signed in at this browser stays so, unless this succeeds."""
    center, address = center_of(request), f"from {address_of(request)}"
    accounts = center.part(Accounts)
    try:
        next, window, *kept = _attempts(request).loads(get_cookie(request, "sso"))
        attempt = Attempt(*kept)
    except BadData:
        next, window, attempt = "/", False, None
    is_ours = attempt and hmac.compare_digest(state.encode(errors="replace"), attempt.state.encode())
    if not (attempt and is_ours) or time.time() - attempt.began > _ATTEMPT_SECONDS:
        accounts.failures.note("A single sign-on failed", address)
        return _page(request, "failed", next, window, 401, error="This sign-in is out of date.")
    try:
        if error or not code:
            raise ProviderFault(
                f"The provider did not sign you in: {clean(error, 60) or 'it gave no reason'}."
            )
        person = await _with_provider(request, lambda provider: provider.identify(attempt, code))
    except Refused as refusal:
        accounts.failures.note(str(refusal).removesuffix("."), address)
        response = _page(request, "failed", next, window, 403, error=str(refusal))
    except ProviderFault as fault:
        log.warning("Single sign-on failed. %s", fault)
        accounts.failures.note("A single sign-on failed", address)
        response = _page(request, "failed", next, window, 401 if error else 503, error=str(fault))
    else:
        await look_again(center)
        cookie = accounts.sign_in_from_provider(*person, visitor_of(request))
        who = accounts.by_cookie(cookie)
        response = (
            _page(request, "done", next, window, name=who.name, handed=pass_for(request, who))
            if window and who
            else RedirectResponse(next, 303)
        )
        await replace_session(request, response, cookie)
    set_cookie(request, response, "sso", "")
    return response
