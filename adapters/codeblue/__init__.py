"""Code Blue and other blue-light phones.

policy.toml has the call type and the natures that these phones add. plans.toml has the monthly checklist, and
makes/ what each make's SNMP traps mean. Calls arrive by `adapters.phones`, which has the faults of any phone.
"""

from pathlib import Path

from adapters import line_checks
from alarmd.plugins import Kind, Registry, later

# Each phone stands alone, so its line names its place. A wired contact is its call button.
KIND = Kind("codeblue", Path(__file__).parent, is_phone=True, contact_means="call")


def setup(registry: Registry) -> None:
    registry.add_kind(KIND)
    line_checks.setup(registry)  # For elevator phones too.
    registry.simulations.append(later("adapters.codeblue.simulated:simulate"))
