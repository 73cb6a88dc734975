"""Reaching a person when the desk does not answer."""

from alarmd.conditions import Condition
from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    from alarmd.escalation.settings import EscalationSettings, TwilioSettings

    registry.add_conditions([Condition("opted_out", "Contact has stopped texts", "trouble")])
    registry.sections |= {"escalation": EscalationSettings, "twilio": TwilioSettings}
    registry.add_pages("alarmd.escalation", "contact_routes", "twilio_routes")
    registry.parts.append(later("alarmd.escalation.wiring:add_parts"))
