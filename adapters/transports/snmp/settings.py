"""The [snmp] section. It is read at every start, so it must not import pysnmp, which is slow to load."""

import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, field_validator, model_validator

from alarmd.sections import Address, HostPort, Secret, Section


def _hex(engine_id: str) -> str:
    digits = re.sub(r"^0x|[\s:]", "", engine_id.lower())
    if engine_id and not re.fullmatch("([0-9a-f]{2}){5,32}", digits):
        raise ValueError('it should be 5 to 32 bytes in hex, such as "8000000005a1b2c3d4"')
    return digits


EngineId = Annotated[str, AfterValidator(_hex)]


class SnmpUser(Section):
    name: str
    auth: Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"] = "sha"
    auth_password: Secret | None = None
    # The longer AES keys are extended as Net-SNMP does it, and not as Cisco does.
    privacy: Literal["des", "aes", "aes192", "aes256"] = "aes"
    privacy_password: Secret | None = None
    # Takes traps from this sender alone. Without it, from any that knows the passwords.
    engine_id: EngineId = ""

    @field_validator("name")
    @classmethod
    def _fits(cls, name: str) -> str:
        if not 1 <= len(name.encode()) <= 32:
            raise ValueError("it should have 1 to 32 characters")
        return name

    @field_validator("auth_password", "privacy_password")
    @classmethod
    def _long_enough(cls, password: Secret | None) -> Secret | None:
        if password is not None and len(password) < 8:
            raise ValueError("it should have at least 8 characters")
        return password

    @model_validator(mode="after")
    def _privacy_needs_auth(self) -> Self:
        if self.privacy_password and not self.auth_password:
            raise ValueError("privacy_password needs auth_password too")
        return self

    @property
    def level(self) -> int:
        """1 is noAuthNoPriv, 2 authNoPriv and 3 authPriv."""
        return 1 + bool(self.auth_password) + bool(self.privacy_password)


class SnmpSettings(Section):
    listen: Address = HostPort("127.0.0.1", 1162)
    # Without one, versions 1 and 2c are refused.
    community: Secret | None = None
    users: list[SnmpUser] = []
    # Ours, in hex, for senders of v3 INFORMs that cannot discover it.
    engine_id: EngineId = ""

    @field_validator("community")
    @classmethod
    def _not_empty(cls, community: Secret | None) -> Secret | None:
        if community is not None and not community:
            raise ValueError("it is empty. Leave it out to refuse versions 1 and 2c")
        return community

    @field_validator("users")
    @classmethod
    def _named_once(cls, users: list[SnmpUser]) -> list[SnmpUser]:
        names = [user.name for user in users]
        if twice := [name for name in names if names.count(name) > 1]:
            raise ValueError(f'there are two users named "{twice[0]}"')
        return users
