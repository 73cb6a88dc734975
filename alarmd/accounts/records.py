"""What is stored about people beside the `users` table. A node keeps all of it in `last-known/`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime

import pyotp
from msgspec import Struct

from alarmd.store.entries import Entries

Lists = Mapping[str, Mapping[str, str]]


class SecondFactor(Struct, frozen=True):
    secret: str
    # The digests of the recovery codes, used or not.
    recovery: tuple[str, ...] = ()


# These three are by the user's name, case folded.
second_factors = Entries("second_factors", SecondFactor)
# How often an admin has released the user. Each node drops its count of failures when this grows.
releases = Entries("releases", int)
last_used = Entries("last_used", datetime)
# The name of each dispatch position, by the digest of its browser's cookie.
positions = Entries("positions", str)
# The name in the record of each person from the provider, by the digest of issuer and subject.
provider_names = Entries("provider_names", str)


@dataclass
class Records:
    second_factors: dict[str, SecondFactor] = field(default_factory=dict)
    releases: dict[str, int] = field(default_factory=dict)
    last_used: dict[str, datetime] = field(default_factory=dict)
    positions: dict[str, str] = field(default_factory=dict)
    provider_names: dict[str, str] = field(default_factory=dict)


def records_in(lists: Lists) -> Records:
    factors = second_factors.recall(lists)
    # A damaged record must not turn the second factor off. No code fits this one, until it is reset.
    for name in lists.get("second_factors", {}).keys() - factors.keys():
        factors[name] = SecondFactor(pyotp.random_base32())
    return Records(
        factors,
        releases.recall(lists),
        last_used.recall(lists),
        positions.recall(lists),
        provider_names.recall(lists),
    )
