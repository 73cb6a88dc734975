"""Which devices would work now, failures that are coming, the idle desk and the handover."""

from alarmd.conditions import Condition
from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    registry.add_conditions([Condition("sound_check_failed", "Alarm sound not heard", "trouble")])
    registry.add_pages("alarmd.readiness", "routes")
    registry.parts.append(later("alarmd.readiness.wiring:add_parts"))
