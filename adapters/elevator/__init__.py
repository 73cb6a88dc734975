"""Elevator phones, and the contacts of an elevator's controller.

policy.toml has the call types, the nature "entrapment" and its prompts. plans.toml has the monthly checklist.
Calls arrive by `adapters.phones`, and contacts by `adapters.inputs`. A make's SNMP traps go in makes/.
"""

from pathlib import Path

from alarmd.conditions import Condition
from alarmd.plugins import Kind, Registry, later

CONDITIONS = (
    Condition("alarm_bell", "Elevator alarm bell", "emergency"),
    Condition("elevator_down", "Elevator out of service", "trouble"),
    Condition("fire_service", "Elevator on fire service", "trouble", loud=True),
)
# The cars of a bank often share one line, and the operator then asks the caller which car it is.
KIND = Kind("elevator", Path(__file__).parent, is_phone=True, shares_lines=True, contact_means="alarm_bell")


def setup(registry: Registry) -> None:
    registry.add_kind(KIND)
    registry.add_conditions(CONDITIONS)
    registry.simulations.append(later("adapters.elevator.simulated:simulate"))
