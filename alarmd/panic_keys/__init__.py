"""Panic keys on computers and phones: the press page. Its monthly test is in scheduler/self_tests.py."""

from alarmd.plugins import Registry


def setup(registry: Registry) -> None:
    registry.add_pages("alarmd.panic_keys", "routes")
    registry.checks.append("alarmd.panic_keys.checks:panic_keys")
