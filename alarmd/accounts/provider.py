"""The campus's OpenID Connect provider: the code flow with PKCE, by way of `[network]`."""

import secrets
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple
from urllib.parse import quote, urlencode, urlsplit

import httpx
from authlib.integrations.base_client import OpenIDMixin
from authlib.oauth2 import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri
from authlib.oauth2.rfc7636 import create_s256_code_challenge

from alarmd.accounts.settings import OidcSettings, protected_url
from alarmd.helpers.errors import Mistake
from alarmd.helpers.hashing import token_digest
from alarmd.helpers.text import clean
from alarmd.site.network import NetworkSettings, http_client
from alarmd.site.network_problems import network_problem
from alarmd.web.roles import ROLES

CALLBACK = "/sign-in/sso/callback"
# How far the provider's clock may be from ours.
LEEWAY_SECONDS = 120
_PATIENCE_SECONDS = 5


class ProviderFault(Mistake):
    """The provider cannot be reached, or its answer cannot be used."""


class Refused(Mistake):
    """The provider knows the person, and they may not come in."""

    def __init__(self, name: str, why: str) -> None:
        self.name = clean(name, 64)
        super().__init__(f"{self.name} cannot sign in: {why}.")


class Attempt(NamedTuple):
    """What the browser keeps, signed, while it is at the provider."""

    state: str
    nonce: str
    verifier: str
    redirect_uri: str
    # By the real clock, which is the one that the provider's times are checked against.
    began: float


def new_attempt(redirect_uri: str) -> Attempt:
    state, nonce, verifier = (secrets.token_urlsafe(32) for _ in range(3))
    return Attempt(state, nonce, verifier, redirect_uri, time.time())


class Person(NamedTuple):
    subject: str
    name: str
    role: str
    # As in `Proof.groups`.
    groups: str


def claim_values(claims: Mapping[str, Any], name: str) -> list[str]:
    """A claim may be one value or a list, and may be nested, as in "realm_access.roles"."""
    found: Any = claims
    for part in [name] if name in claims else name.split("."):
        found = found.get(part) if isinstance(found, Mapping) else None
    return [
        str(each) for each in (found if isinstance(found, list) else [found]) if isinstance(each, str | int)
    ]


def person_in(claims: Mapping[str, Any], oidc: OidcSettings) -> Person:
    if not any(claim_values(claims, "sub")):
        raise ProviderFault("The provider did not say who signed in.")
    keys = ("preferred_username", "email", "name", "sub")
    name = next(each for key in keys for each in claim_values(claims, key) if each)
    for claim, wanted in oidc.require.items():
        if wanted not in claim_values(claims, claim):
            raise Refused(
                name, f'this site needs "{claim}" to be "{wanted}", and the provider did not say so'
            )
    held = claim_values(claims, oidc.role_claim)
    if mapped := {group: role for group, role in oidc.roles.items() if group in held}:
        subject = token_digest(f"{oidc.issuer.rstrip('/')} {claims['sub']}")
        return Person(
            subject, name, max(mapped.values(), key=ROLES.index), " ".join(map(oidc.digest_of, mapped))
        )
    if oidc.role_claim in (claims.get("_claim_names") or ()):
        raise Refused(name, f'they have too many "{oidc.role_claim}" for the provider to send. Use app roles')
    sent = f'none of their "{oidc.role_claim}" has a role here' if held else ""
    raise Refused(
        name, sent or f'the provider sent no "{oidc.role_claim}" for them, so they have no role here'
    )


class Provider(OpenIDMixin):  # type: ignore[misc]
    """For one exchange. Nothing is kept between them, so new keys and addresses are followed at once."""

    def __init__(self, oidc: OidcSettings, network: NetworkSettings, http: httpx.Client) -> None:
        self._oidc, self._network, self._http, self.client_id = oidc, network, http, oidc.client_id
        reply = self.ask("GET", f"{oidc.issuer.rstrip('/')}/.well-known/openid-configuration")
        self.metadata, self.date = _object_in(reply), reply.headers.get("date", "")
        if (issuer := str(self.metadata.get("issuer"))).rstrip("/") != oidc.issuer.rstrip("/"):
            raise ProviderFault(f'The provider calls itself "{clean(issuer, 200)}". Make that the issuer.')
        for key in ("authorization_endpoint", "token_endpoint", "jwks_uri"):
            self._address(key)

    def _address(self, key: str) -> str:
        try:
            return protected_url(str(self.metadata.get(key)))
        except ValueError as error:
            raise ProviderFault(f"The provider's {key} cannot be used: {error}.") from None

    def ask(self, method: str, url: str, **options: Any) -> httpx.Response:
        try:
            return self._http.request(method, url, **options)
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            host = urlsplit(url).hostname or ""
            why = network_problem(self._network, host, error) or ""
            raise ProviderFault(f"The provider at {host} cannot be reached. {why}".strip()) from error

    def load_server_metadata(self) -> dict[str, Any]:
        # An ID token must be signed with one of the provider's own keys.
        offered = self.metadata.get("id_token_signing_alg_values_supported") or ()
        signed = [each for each in offered if each.startswith(("RS", "PS", "ES", "Ed"))]
        return self.metadata | {"id_token_signing_alg_values_supported": signed or ["RS256"]}

    def fetch_jwk_set(self, force: bool = False) -> dict[str, Any]:
        return _object_in(self.ask("GET", self._address("jwks_uri")))

    def address_for(self, attempt: Attempt, prompt: str = "login") -> str:
        """It always asks afresh. Else the provider would hand back the outgoing dispatcher without a word."""
        supported = self.metadata.get("scopes_supported") or ()
        scopes = ["openid", "profile", *(s for s in ("email", self._oidc.role_claim) if s in supported)]
        return str(
            prepare_grant_uri(
                self._address("authorization_endpoint"),
                self.client_id,
                "code",
                attempt.redirect_uri,
                list(dict.fromkeys([*scopes, *self._oidc.scopes])),
                attempt.state,
                nonce=attempt.nonce,
                code_challenge=create_s256_code_challenge(attempt.verifier),
                code_challenge_method="S256",
                prompt=prompt,
                max_age="0" if prompt == "login" else None,
            )
        )

    def exchange(self, attempt: Attempt, code: str) -> httpx.Response:
        methods = self.metadata.get("token_endpoint_auth_methods_supported") or ["client_secret_basic"]
        id, secret = self.client_id, self._oidc.client_secret.get_secret_value()
        if "client_secret_basic" in methods:
            # RFC 6749 2.3.1 wants these encoded, and Authlib sends them as they are.
            client = ClientAuth(quote(id, safe=""), quote(secret, safe=""), "client_secret_basic")
        else:
            client = ClientAuth(id, secret, "client_secret_post")
        form = {"grant_type": "authorization_code", "code": code, "code_verifier": attempt.verifier}
        url, headers, body = client.prepare(
            "POST",
            self._address("token_endpoint"),
            {"content-type": "application/x-www-form-urlencoded"},
            urlencode(form | {"redirect_uri": attempt.redirect_uri}),
        )
        return self.ask("POST", url, headers=headers, content=body)

    def identify(self, attempt: Attempt, code: str) -> Person:
        token = _object_in(self.exchange(attempt, code))
        wanted = {"iss": self.metadata["issuer"], "aud": self.client_id}
        options = {claim: {"essential": True, "value": value} for claim, value in wanted.items()}
        try:
            claims = dict(self.parse_id_token(token, attempt.nonce, options, leeway=LEEWAY_SECONDS))
        except ProviderFault:
            raise
        except Exception as error:  # Authlib and its JOSE library have no one class for a bad token.
            raise ProviderFault(
                f"The provider's ID token cannot be trusted: {clean(str(error), 200)}"
            ) from error
        if not claims.get("auth_time"):
            raise ProviderFault(
                'The provider does not say when the person signed in. Have it send "auth_time".'
            )
        # Both times are by the provider's clock, so it does not matter how far that is from ours.
        if claims["iat"] - claims["auth_time"] > time.time() - attempt.began + 5:
            raise ProviderFault("The provider did not ask who is there, and named whoever signed in before.")
        return person_in(self._userinfo(token, claims) | claims, self._oidc)

    def _userinfo(self, token: Mapping[str, Any], claims: Mapping[str, Any]) -> dict[str, Any]:
        """Some providers give the groups or the name only here."""
        has_roles = bool(claim_values(claims, self._oidc.role_claim))
        if not self.metadata.get("userinfo_endpoint") or (has_roles and "preferred_username" in claims):
            return {}
        try:
            headers = {"authorization": f"Bearer {token.get('access_token')}"}
            found = _object_in(self.ask("GET", self._address("userinfo_endpoint"), headers=headers))
        except ProviderFault:
            if has_roles:
                return {}
            raise
        if found.get("sub") != claims["sub"]:
            raise ProviderFault("The provider's two answers are about different people.")
        return found


def error_in(reply: httpx.Response) -> str:
    try:
        return clean(str(reply.json()["error"]), 60)
    except (ValueError, LookupError, TypeError):
        return ""


def _object_in(reply: httpx.Response) -> dict[str, Any]:
    try:
        found = reply.json()
    except ValueError:
        found = None
    if reply.is_success and isinstance(found, dict):
        return found
    said = error_in(reply) or (
        "something that is not JSON" if reply.is_success else f"status {reply.status_code}"
    )
    raise ProviderFault(f"The provider answered {reply.url.path} with {said}.")


@contextmanager
def reach(oidc: OidcSettings, network: NetworkSettings) -> Iterator[Provider]:
    with http_client(network, timeout=_PATIENCE_SECONDS, headers={"accept": "application/json"}) as http:
        yield Provider(oidc, network, http)
