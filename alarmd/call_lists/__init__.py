"""Who owns a device, and whom to phone about it, in order."""

from alarmd.conditions import WORKED_BY_PHONE
from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    from alarmd.call_lists.settings import CallListSettings

    registry.add_conditions(WORKED_BY_PHONE)
    registry.sections["call_lists"] = CallListSettings
    registry.add_pages("alarmd.call_lists", "card_routes", "review_routes")
