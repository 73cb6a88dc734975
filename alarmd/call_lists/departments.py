"""Which department owns a device, or its building."""

import re
from functools import lru_cache

from alarmd.devices import Device

_OWNER = re.compile(r"(building|bldg)?(?:owning|owner|responsible)?(?:department|dept)(?:name)?")


@lru_cache(maxsize=4096)
def _owner_column(header: str) -> str:
    found = _OWNER.fullmatch(re.sub(r"[\W_]", "", header.casefold()))
    return "" if not found else "building" if found[1] else "device"


def department(device: Device, of: str = "device") -> str:
    """It is one of the details, so a list that was imported with such a column needs no second import."""
    return next((text for header, text in device.details.items() if _owner_column(header) == of), "")
