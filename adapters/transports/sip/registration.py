"""Staying registered with the PBX."""

import asyncio
import hashlib
import re
import secrets
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress

from sipmessage import Response

from adapters.transports.redial import hang_up
from adapters.transports.sip.settings import SipSettings

RETRY_SECONDS = 5
# A wrong password tried again and again gets the address banned by many PBXs.
REFUSED_RETRY_SECONDS = 120
_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}
_PARAMETER = re.compile(r'([\w-]++)\s*=\s*(?:"((?:[^"\\]|\\.)*+)"|([^\s,]*))')


def _parameters(challenge: str) -> dict[str, str]:
    """sipmessage splits at commas inside quotes, and so cannot read the usual qop="auth,auth-int"."""
    found = _PARAMETER.findall(challenge[:4096])
    return {name.lower(): re.sub(r"\\(.)", r"\1", quoted) or bare for name, quoted, bare in found}


def credentials(challenge: Mapping[str, str], username: str, password: str, uri: str, cnonce: str) -> str:
    """The answer to a digest challenge for REGISTER."""
    algorithm = challenge.get("algorithm", "MD5")

    def digest(*parts: str) -> str:
        return hashlib.new(_HASHES[algorithm.upper()], ":".join(parts).encode()).hexdigest()

    realm, nonce = challenge["realm"], challenge["nonce"]
    with_qop = "auth" in challenge.get("qop", "").replace(" ", "").split(",")
    middle = (nonce, "00000001", cnonce, "auth") if with_qop else (nonce,)
    response = digest(digest(username, realm, password), *middle, digest("REGISTER", uri))
    quoted = {"username": username, "realm": realm, "nonce": nonce, "uri": uri, "response": response}
    quoted |= {"opaque": challenge["opaque"]} if "opaque" in challenge else {}
    escaped = {name: re.sub(r'(["\\])', r"\\\1", value) for name, value in quoted.items()}
    parts = [f'{name}="{value}"' for name, value in escaped.items()] + [f"algorithm={algorithm}"]
    return "Digest " + ", ".join(
        [*parts, "qop=auth", "nc=00000001", f'cnonce="{cnonce}"'] if with_qop else parts
    )


class Refused(Exception):
    pass


class Registration:
    def __init__(
        self,
        settings: SipSettings,
        send: Callable[[bytes], Awaitable[None]],
        report: Callable[[str | None], object],
    ) -> None:
        self._settings, self._send, self._report = settings, send, report
        self._call_id, self._sequence = secrets.token_hex(12), 0
        self._domain = settings.domain or str(settings.registrar).rpartition(":")[0]
        self._address = settings.contact or settings.listen
        self._replies: asyncio.Queue[Response] = asyncio.Queue(20)
        self._renew, self._tried = asyncio.Event(), asyncio.Event()
        self._task: asyncio.Task[None] | None = None
        self._registered = False

    async def start(self) -> None:
        if self._settings.registrar:
            self._tried.clear()
            self._task = asyncio.create_task(self._keep_up())
            with suppress(TimeoutError):
                await asyncio.wait_for(self._tried.wait(), 1)

    async def stop(self) -> None:
        if self._task:
            await hang_up(self._task)
        if self._registered:
            self._registered = False
            with suppress(OSError, Refused):
                await asyncio.wait_for(self._register(0), 2)

    def renew_now(self) -> None:
        self._renew.set()

    def answered(self, response: Response) -> None:
        if (
            response.code >= 200
            and response.headers.get("Call-ID") == self._call_id
            and not self._replies.full()
        ):
            self._replies.put_nowait(response)

    async def _keep_up(self) -> None:
        while True:
            self._renew.clear()
            try:
                # Renewing also shows that the PBX is there, so it is done at least twice a minute.
                reason, wait = None, min(30, await self._register(self._settings.expires) / 2)
            except (OSError, UnicodeError) as error:
                reason, wait = (
                    f"Cannot reach the phone system: {getattr(error, 'strerror', None) or 'no answer'}.",
                    RETRY_SECONDS,
                )
            except Refused as error:
                reason, wait = f"The phone system refused to register alarmd: {error}.", REFUSED_RETRY_SECONDS
                wait = RETRY_SECONDS if str(error).startswith("5") else wait
            self._registered = reason is None
            self._report(reason)
            self._tried.set()
            await asyncio.sleep(0.5)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await (self._renew.wait() if self._registered else asyncio.Future())

    async def _register(self, expires: int) -> int:
        """How long the PBX granted."""
        proofs: dict[str, str] = {}
        for _ in range(4):
            response = await self._exchange(expires, proofs)
            try:
                if response.code < 300:
                    return min(max(self._granted(response, expires), 1), 86400)
                if response.code == 423:
                    expires = response.min_expires or 2 * expires
                elif response.code not in (401, 407) or not self._answer_challenge(response, proofs):
                    break
            except (ValueError, LookupError):
                raise Refused("its reply could not be read") from None
        raise Refused(f"{response.code} {response.phrase.strip()}")

    def _answer_challenge(self, response: Response, proofs: dict[str, str]) -> bool:
        settings = self._settings
        asked, answer = ("WWW-Authenticate", "Authorization")
        if response.code == 407:
            asked, answer = "Proxy-Authenticate", "Proxy-Authorization"
        offers = map(_parameters, response.headers.getlist(asked))
        challenge = next((o for o in offers if o.get("algorithm", "MD5").upper() in _HASHES), None)
        if (
            not challenge
            or not settings.password
            or (answer in proofs and challenge.get("stale", "").lower() != "true")
        ):
            return False
        username, password = settings.auth_username or settings.username, settings.password.get_secret_value()
        proofs[answer] = credentials(
            challenge, username, password, f"sip:{self._domain}", secrets.token_hex(8)
        )
        return True

    def _granted(self, response: Response, asked: int) -> int:
        # The reply lists every contact of the account, each with its own time.
        with suppress(ValueError):
            for contact in response.contact:
                ours = (contact.uri.host.strip("[]"), contact.uri.port or 5060) == self._address
                if ours and (seconds := contact.parameters.get("expires")):
                    return int(seconds)
        return response.expires or asked

    async def _exchange(self, expires: int, proofs: dict[str, str]) -> Response:
        settings = self._settings
        self._sequence += 1
        branch = f"z9hG4bK{secrets.token_hex(8)}"
        account = f"<sip:{settings.username}@{self._domain}>"
        lines = [
            f"REGISTER sip:{self._domain} SIP/2.0",
            f"Via: SIP/2.0/{settings.transport.upper()} {self._address};rport;branch={branch}",
            "Max-Forwards: 70",
            f"From: {account};tag={self._call_id[:8]}",
            f"To: {account}",
            f"Call-ID: {self._call_id}",
            f"CSeq: {self._sequence} REGISTER",
            f"Contact: <sip:{settings.username}@{self._address};transport={settings.transport}>",
            f"Expires: {expires}",
            *(f"{name}: {proof}" for name, proof in proofs.items()),
            "User-Agent: alarmd",
            "Content-Length: 0",
        ]
        for patience in (0.5, 1, 2, 2) if settings.transport == "udp" else (5,):
            with suppress(TimeoutError):
                async with asyncio.timeout(patience):
                    await self._send("\r\n".join([*lines, "", ""]).encode())
                    while True:
                        response = await self._replies.get()
                        if (response.headers.get("CSeq") or "").split()[:1] == [str(self._sequence)]:
                            return response
        raise TimeoutError
