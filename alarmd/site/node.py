"""Which server this is, among those that share a database."""

import socket
from typing import Annotated

import msgspec
from pydantic import Field, HttpUrl

from alarmd.sections import HostPort, Section
from alarmd.site.settings import Settings


class NodeSettings(Section):
    name: Annotated[str, Field(max_length=100, pattern=r"^[\w.:-]*$")] = ""
    # How a workstation reaches this node, and no other.
    url: HttpUrl | None = None


class Node(msgspec.Struct, frozen=True):
    name: str
    url: str
    # It has run beside another. A lone server that was renamed or moved is not missed.
    paired: bool = False


def this_node(settings: Settings) -> Node:
    own, web = settings.section("node", NodeSettings) or NodeSettings(), settings.web
    host = socket.gethostname() if web.listen.host in ("0.0.0.0", "::") else web.listen.host
    url = own.url or web.public_url or f"{web.scheme}://{HostPort(host, web.listen.port)}"
    return Node(own.name or f"{socket.gethostname()}:{web.listen.port}", str(url).rstrip("/"))
