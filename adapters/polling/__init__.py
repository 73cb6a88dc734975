"""What every polled device shares: the schedule, noticing silence, and the options in its source."""

from adapters.polling.settings import PollingSettings
from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    registry.sections["polling"] = PollingSettings
