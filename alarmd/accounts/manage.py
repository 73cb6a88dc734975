"""Adding and removing users and tokens. Each change is journalled in its own transaction."""

import secrets
from collections.abc import Sequence
from datetime import datetime
from difflib import get_close_matches

from sqlalchemy import Connection, Table, delete, select, update

from alarmd.accounts import records
from alarmd.accounts.names import as_read, is_command, is_reserved
from alarmd.helpers.errors import Mistake, suggest
from alarmd.helpers.hashing import hash_secret, token_digest
from alarmd.rules.change import Entry
from alarmd.store import Store, insert, journal, tables
from alarmd.store.devices import load_inventory
from alarmd.store.entries import Entries
from alarmd.web.roles import ROLES, SENDER, TOKEN_ROLES, join_role, split_role

SHORTEST_PASSWORD = 8
# The record keeps their names, so no token may take one.
_former_users = Entries("former_users", str)


class Unknown(Mistake):
    """There is no user or token of that name."""


class Clash(Mistake):
    """The change is well formed, and does not fit the users or tokens that there are."""


def add_user(store: Store, name: str, role: str, password: str, at: datetime, by: str | None = None) -> None:
    name, hashed = _checked(name, role, ROLES), _hashed(password)
    with store.write() as connection:
        if _find(connection, tables.users, name):
            how = ' Use "alarmd user password" to change a password.' if is_command(by) else ""
            raise Clash(f'There is already a user "{name}".{how}')
        _refuse_if_taken(connection, name)
        insert(connection, tables.users, [{"name": name, "role": role, "password": hashed}])
        journal.record(connection, [Entry(at, "user_added", f"User {name} added as {role}.", by)])


def set_password(store: Store, name: str, password: str, at: datetime, by: str | None = None) -> None:
    """Also lifts a lockout, and signs the user out everywhere."""
    values = {"password": _hashed(password), "locked_until": None}
    with store.write() as connection:
        name = _existing(connection, tables.users, name)
        connection.execute(update(tables.users).where(tables.users.c.name == name), values)
        records.last_used.remove(connection, name.casefold())
        journal.record(connection, [Entry(at, "password_changed", f"Password of {name} changed.", by)])


def release(store: Store, name: str, at: datetime, by: str | None = None) -> None:
    """Lifts a lockout, and enables an account that stood idle. It signs nobody out."""
    with store.write() as connection:
        name = _existing(connection, tables.users, name)
        connection.execute(update(tables.users).where(tables.users.c.name == name), {"locked_until": None})
        key = name.casefold()
        records.releases.save(connection, key, records.releases.all(connection).get(key, 0) + 1)
        records.last_used.save(connection, key, at)
        journal.record(connection, [Entry(at, "user_released", f"User {name} released.", by)])


def set_second_factor(
    store: Store, name: str, factor: records.SecondFactor | None, at: datetime, by: str | None = None
) -> None:
    """With None, the user signs in by password alone, and can set up another."""
    with store.write() as connection:
        name = _existing(connection, tables.users, name)
        if factor:
            records.second_factors.save(connection, name.casefold(), factor)
        elif not records.second_factors.remove(connection, name.casefold()):
            raise Clash(f"{name} has no second factor.")
        text = f"Second factor of {name} {'set up' if factor else 'reset'}."
        journal.record(connection, [Entry(at, "user_second_factor", text, by)])


def enrol_position(store: Store, browser: str, name: str, at: datetime, by: str | None = None) -> None:
    with store.write() as connection:
        records.positions.save(connection, browser, name)
        journal.record(connection, [Entry(at, "sign_in_position", f"Dispatch position {name} enrolled.", by)])


def remove_position(store: Store, browser: str, at: datetime, by: str | None = None) -> None:
    with store.write() as connection:
        if (name := records.positions.all(connection).get(browser)) is None:
            raise Unknown("There is no such dispatch position.")
        records.positions.remove(connection, browser)
        journal.record(connection, [Entry(at, "sign_in_position", f"Dispatch position {name} removed.", by)])


def set_role(store: Store, table: Table, name: str, role: str, at: datetime, by: str | None = None) -> None:
    noun = table.name.removesuffix("s")
    _checked(name, role, ROLES if table is tables.users else TOKEN_ROLES)
    with store.write() as connection:
        name = _existing(connection, table, name)
        before = connection.scalar(select(table.c.role).where(table.c.name == name))
        if device := split_role(before or "")[1]:
            raise Clash(f"{name} is only for {device}, and its role cannot change. Make another token.")
        if before == role:
            return
        _keep_an_admin(connection, table, name)
        connection.execute(update(table).where(table.c.name == name), {"role": role})
        text = f"{noun.capitalize()} {name} changed from {before} to {role}."
        journal.record(connection, [Entry(at, f"{noun}_changed", text, by)])


def add_token(
    store: Store, name: str, role: str, at: datetime, by: str | None = None, device: str | None = None
) -> str:
    name, token = _checked(name, role, TOKEN_ROLES), f"alarmd_{secrets.token_hex(24)}"
    if device is not None:
        role = join_role(role, _listed_device(store, role, device.strip()))
    with store.write() as connection:
        if _find(connection, tables.tokens, name):
            raise Clash(f'There is already a token "{name}". Remove it first, or choose another name.')
        _refuse_if_taken(connection, name)
        if former := _former_users.all(connection).get(as_read(name)):
            raise Clash(f'The record still names the former user "{former}". Choose another name.')
        insert(connection, tables.tokens, [{"name": name, "role": role, "digest": token_digest(token)}])
        journal.record(connection, [Entry(at, "token_added", f"Token {name} added as {role}.", by)])
    return token


def _listed_device(store: Store, role: str, device: str) -> str:
    if role != SENDER:
        raise Mistake(f'Only a token with the role "{SENDER}" can be for one device.')
    with store.read() as connection:
        listed = load_inventory(connection).by_id
    if device not in listed:
        hint = suggest(device, near) if (near := get_close_matches(device, listed)) else "List it first."
        raise Mistake(f'There is no device "{device}". {hint}')
    return device


def remove(store: Store, table: Table, name: str, at: datetime, by: str | None = None) -> None:
    noun = table.name.removesuffix("s")
    with store.write() as connection:
        name = _existing(connection, table, name)
        _keep_an_admin(connection, table, name)
        connection.execute(delete(table).where(table.c.name == name))
        if table is tables.users:
            _former_users.save(connection, as_read(name), name)
            records.second_factors.remove(connection, name.casefold())
            records.last_used.remove(connection, name.casefold())
        journal.record(connection, [Entry(at, f"{noun}_removed", f"{noun.capitalize()} {name} removed.", by)])


def _refuse_if_taken(connection: Connection, name: str) -> None:
    if is_reserved(name):
        raise Clash(f'alarmd uses names like "{name}" in the record. Choose another name.')
    for noun, table in (("user", tables.users), ("token", tables.tokens)):
        for known in connection.scalars(select(table.c.name)).all():
            if as_read(known) == as_read(name):
                raise Clash(f'The record could not tell that from the {noun} "{known}". Choose another name.')
    for known in records.provider_names.all(connection).values():
        if as_read(known) == as_read(name):
            raise Clash(
                f'"{known}" signs in by single sign-on. Choose another name, such as "{known}.local".'
            )


def _keep_an_admin(connection: Connection, table: Table, leaving: str) -> None:
    """An admin from the provider does not count, since the provider may be down."""
    admins = select(table.c.name).where(table.c.role == "admin")
    if table is tables.users and connection.scalars(admins).all() == [leaving]:
        raise Clash(f"{leaving} is the only admin. Make someone else an admin first.")


def names_and_roles(store: Store, table: Table) -> list[tuple[str, str]]:
    with store.read() as connection:
        return sorted(connection.execute(select(table.c.name, table.c.role)).all())


def _checked(name: str, role: str, roles: Sequence[str]) -> str:
    name = name.strip()
    if not 0 < len(name) <= 64 or not name.isprintable():
        raise Mistake("A name must be 1 to 64 printable characters.")
    if role not in roles:
        raise Mistake(f'Unknown role "{role}". The roles are: {", ".join(roles)}.')
    return name


def _hashed(password: str) -> str:
    if len(password) < SHORTEST_PASSWORD:
        raise Mistake(f"A password needs at least {SHORTEST_PASSWORD} characters.")
    return hash_secret(password)


def _find(connection: Connection, table: Table, name: str) -> str | None:
    names: Sequence[str] = connection.scalars(select(table.c.name)).all()
    return next((known for known in names if known.casefold() == name.strip().casefold()), None)


def _existing(connection: Connection, table: Table, name: str) -> str:
    if found := _find(connection, table, name):
        return found
    known = connection.scalars(select(table.c.name)).all()
    raise Unknown(
        f'There is no {table.name.removesuffix("s")} "{name}". {suggest(name, known) if known else ""}'
    )
