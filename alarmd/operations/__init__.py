"""Running a site: checking it, watching it and backing it up."""

from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    pass
