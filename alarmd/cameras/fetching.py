"""One JPEG from one camera, within a limit of time and of size."""

import logging
import socket
import ssl
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import httpx

from alarmd.cameras.settings import CameraSettings
from alarmd.site.network import NetworkSettings, http_client, ssl_context
from alarmd.site.network_problems import certificate_problem

SECONDS = 5.0
LARGEST = 4 << 20

# httpx would log each address, with the secret that `query` adds to it.
logging.getLogger("httpx").setLevel(logging.WARNING)


class NoPicture(Exception):
    """Its words are for the dispatcher, and hold nothing that the camera sent."""


class WrongPassword(NoPicture):
    pass


def fetch(url: str, camera: CameraSettings, network: NetworkSettings) -> bytes:
    try:
        tls = _tls(network.ca_file, camera.ca_file) if url.lower().startswith("https") else None
        with http_client(network, tls, timeout=SECONDS) as client, _deadline() as trace:
            headers = {"accept": "image/jpeg", "accept-encoding": "identity", "cache-control": "no-cache"}
            request = client.build_request(
                "GET", _with_query(url, camera), headers=headers, extensions={"trace": trace}
            )
            response = client.send(request, stream=True)
            if response.status_code == 401 and camera.username:
                response.close()
                response = client.send(_signed(request, response, camera), stream=True)
            with closing(response):
                return _jpeg(response)
    except (httpx.HTTPError, httpx.InvalidURL, OSError, UnicodeError) as error:
        untrusted = certificate_problem(error)
        raise NoPicture("Its certificate is not trusted." if untrusted else "It does not answer.") from None


def _with_query(url: str, camera: CameraSettings) -> str:
    if not camera.query:
        return url
    address = url.partition("#")[0]
    return f"{address}{'&' if '?' in address else '?'}{camera.query.get_secret_value().lstrip('?&')}"


@lru_cache
def _tls(campus: Path | None, own: Path | None) -> ssl.SSLContext:
    """Loading the system's certificates is too slow to do for each picture."""
    return ssl_context(NetworkSettings.model_construct(ca_file=campus), own)


@contextmanager
def _deadline() -> Iterator[Callable[[str, dict[str, Any]], None]]:
    """httpx times each read alone, so a camera that sends a byte now and then would never time out."""
    links: list[socket.socket] = []
    over = threading.Event()

    def cut() -> None:
        over.set()
        for link in links:
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def trace(event: str, details: dict[str, Any]) -> None:
        if event.endswith("connect_tcp.complete"):
            # A copy, since TLS takes the original over.
            links.append(details["return_value"].get_extra_info("socket").dup())
            if over.is_set():
                cut()

    timer = threading.Timer(SECONDS, cut)
    timer.daemon = True
    timer.start()
    try:
        yield trace
    finally:
        timer.cancel()
        for link in links:
            link.close()


def _signed(request: httpx.Request, challenge: httpx.Response, camera: CameraSettings) -> httpx.Request:
    """As the camera asks, so that one which takes Digest is never sent the password itself."""
    pair = camera.username, camera.password.get_secret_value() if camera.password else ""
    offers = challenge.headers.get_list("www-authenticate")
    schemes = {offer.partition(" ")[0].lower() for offer in offers}
    # httpx's own flow would read the refusal's body, however long.
    with suppress(NotImplementedError, KeyError, ValueError, StopIteration, httpx.ProtocolError):
        if "digest" in schemes:
            flow = httpx.DigestAuth(*pair).auth_flow(request)
            next(flow)
            return flow.send(challenge)
        if "basic" in schemes and "digest " not in " ".join(offers).lower():
            return next(httpx.BasicAuth(*pair).auth_flow(request))
    raise WrongPassword("It asks for a kind of sign-in that alarmd does not have.")


def _jpeg(response: httpx.Response) -> bytes:
    if response.status_code in (401, 403):
        raise WrongPassword("It refused alarmd's user name and password.")
    # A redirect is not followed, since it may lead anywhere.
    if response.status_code != 200:
        raise NoPicture(f"It answered {response.status_code}, with no picture.")
    picture = bytearray()
    for part in response.iter_raw():
        picture += part
        if not b"\xff\xd8\xff".startswith(picture[:3]):
            raise NoPicture("What it sent is not a JPEG snapshot.")
        if len(picture) > LARGEST:
            raise NoPicture(f"Its picture is larger than {LARGEST >> 20} MB.")
    # The end marker follows the last scan. An earlier one may be a thumbnail's.
    if picture.rfind(b"\xff\xd9") <= picture.rfind(b"\xff\xda"):
        raise NoPicture("Its picture was cut short.")
    return bytes(picture)
