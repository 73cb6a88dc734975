"""What generators and UPS units add to readiness."""

from functools import partial

from adapters.generator.forecaster import Forecaster
from adapters.generator.pages import in_a_line
from alarmd.bus.sweeps import Unhurried
from alarmd.center import Center
from alarmd.readiness.shift import ShiftSources


def add_parts(center: Center) -> None:
    center.part(ShiftSources).power = partial(in_a_line, center)
    center.sweeps.append(Unhurried(Forecaster(center).sweep, center.bus.in_storm))
