"""Users, tokens and signing in."""

from alarmd.plugins import Registry, later


def setup(registry: Registry) -> None:
    from alarmd.accounts.commands import tokens, users
    from alarmd.accounts.settings import SignInSettings

    registry.commands += [users, tokens]
    registry.sections["sign_in"] = SignInSettings
    registry.add_pages("alarmd.accounts", "sign_in", "routes", "code_routes", "session_routes")
    registry.pages.append(later("alarmd.accounts.wiring:provider_pages"))
    registry.parts.append(later("alarmd.accounts.wiring:add_parts"))
