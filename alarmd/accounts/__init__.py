"""Users, tokens and signing in."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    from alarmd.accounts.commands import tokens, users

    registry.commands += [users, tokens]
    registry.add_pages("alarmd.accounts", "sign_in", "routes")
    registry.parts.append(later("alarmd.accounts.wiring:add_parts"))
