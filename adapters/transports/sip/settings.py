from ipaddress import ip_network
from typing import Annotated, Literal, Self

from pydantic import Field, IPvAnyNetwork, model_validator

from alarmd.sections import Address, HostPort, Secret, Section

Token = Annotated[str, Field(pattern=r"^[\w.+@:\[\]-]*$")]


class SipSettings(Section):
    listen: Address = HostPort("127.0.0.1", 5070)
    trusted: list[IPvAnyNetwork] = [ip_network("127.0.0.1"), ip_network("::1")]
    # Whichever the PBX does not forward the call on. Only 404 leaves Asterisk's DIALSTATUS alone: with
    # every desk down it stays CHANUNAVAIL, where 480 makes it NOANSWER and 486 makes it BUSY.
    decline: Literal[404, 480, 486] = 480
    registrar: Address | None = None
    transport: Literal["udp", "tcp"] = "udp"
    username: Token = "alarmd"
    auth_username: Token = ""
    password: Secret | None = None
    domain: Token = ""
    # Where the PBX reaches alarmd, if not at `listen`.
    contact: Address | None = None
    # Short, because a PBX goes on offering calls to a dead member until its registration ends.
    expires: Annotated[int, Field(ge=2, le=3600)] = 60

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.registrar and not self.contact and self.listen.host in ("0.0.0.0", "::"):
            raise ValueError('to register while listening on every address, give "contact"')
        return self
