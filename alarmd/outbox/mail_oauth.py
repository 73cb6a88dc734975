"""The access token for XOAUTH2."""

from datetime import datetime, timedelta
from urllib.parse import quote_plus

import msgspec

from alarmd.helpers.clock import Clock
from alarmd.helpers.text import clean, spaced
from alarmd.outbox import NotDelivered
from alarmd.site.network import NetworkSettings, http_client
from alarmd.site.network_problems import network_problem
from alarmd.site.settings import OAuthSettings

_SECONDS = 10
# Renewed this early, so that none expires between being handed out and being used.
_MARGIN = timedelta(minutes=2)


class TokenRefused(NotDelivered):
    """Asking again at once would get the same answer."""


class _Answer(msgspec.Struct):
    access_token: str = ""
    expires_in: float = 300
    error: str = ""
    error_description: str = ""


class Tokens:
    def __init__(self, oauth: OAuthSettings, network: NetworkSettings, clock: Clock) -> None:
        self._oauth, self._network, self._clock = oauth, network, clock
        self._kept: tuple[str, datetime, timedelta] | None = None

    def kept(self) -> str | None:
        if not self._kept:
            return None
        token, since, life = self._kept
        return token if timedelta() <= self._clock() - since < life - _MARGIN else None

    def fetch(self) -> str:
        self._kept = None
        status, content = self._ask()
        try:
            # Some providers write the lifetime as text.
            answer = msgspec.json.decode(content, type=_Answer, strict=False)
        except (msgspec.DecodeError, UnicodeError):
            answer = _Answer()
        if status == 200 and answer.access_token:
            life = timedelta(seconds=answer.expires_in if 0 < answer.expires_in < 86400 else 300)
            self._kept = answer.access_token, self._clock(), life
            return answer.access_token
        said = clean(spaced(answer.error, *answer.error_description.splitlines()[:1], by=": "), 150)
        text = spaced(
            f"The token provider answered {status}, with no token.", said and f"{said.rstrip('.')}."
        )
        if status >= 500:
            raise NotDelivered(text, down=True)
        raise TokenRefused(f"{text} Check [email.oauth], and that its secret has not expired.", down=True)

    def _ask(self) -> tuple[int, bytes]:
        import httpx

        oauth, secret = self._oauth, self._oauth.client_secret.get_secret_value()
        url, form = str(oauth.token_url), {"grant_type": "client_credentials"}
        if oauth.refresh_token:
            form = {"grant_type": "refresh_token", "refresh_token": oauth.refresh_token.get_secret_value()}
        form |= {"scope": oauth.scope} if oauth.scope else {}
        try:
            with http_client(self._network, timeout=_SECONDS) as client:
                reply = client.post(url, data=form | {"client_id": oauth.client_id, "client_secret": secret})
                # Microsoft and Google document the secret in the form. RFC 6749 requires only Basic.
                if reply.status_code in (400, 401) and b"invalid_client" in reply.content:
                    basic = client.post(
                        url, data=form, auth=(quote_plus(oauth.client_id), quote_plus(secret))
                    )
                    reply = basic if basic.is_success else reply
        except httpx.HTTPError as error:
            problem = network_problem(self._network, oauth.token_url.host or "", error)
            text = spaced("The token provider of [email.oauth] cannot be reached.", problem)
            raise NotDelivered(text, down=True) from error
        return reply.status_code, reply.content
