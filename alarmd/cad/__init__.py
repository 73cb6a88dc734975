"""Sending each call to the agency's own CAD, in its format, and hearing back."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    from alarmd.cad.settings import Cads, misfit

    registry.sections["cad"] = Cads
    registry.settings_checks.append(misfit)
    registry.add_pages("alarmd.cad", "routes")
    registry.parts.append(later("alarmd.cad.wiring:add_parts"))
