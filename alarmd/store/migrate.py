"""Bringing a database up to this version's format."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from sqlalchemy import Connection, inspect

from alarmd.helpers.errors import Mistake
from alarmd.store import Store

_FOLDER = Path(__file__).parent / "migrations"


@cache
def formats() -> list[str]:
    """Those that this version knows, oldest first. A migration's file is named for its format."""
    return sorted(path.name[:4] for path in _FOLDER.glob("versions/[0-9]*.py"))


def format_of(connection: Connection) -> str | None:
    """None for an empty database. A format that this version does not know is refused."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    current: str | None = connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()
    if current and current not in formats():
        raise Mistake(
            f"This database (format {current}) was written by a newer alarmd; this one reads up to "
            f"{formats()[-1]}. Upgrade alarmd, or restore the backup that was made before the upgrade."
        )
    return current


def upgrade(connection: Connection, to: str = "head") -> None:
    """Call inside `Store.write`."""
    # Alembic is slow to load, and most starts have nothing to migrate.
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_FOLDER).replace("%", "%%"))
    config.attributes["connection"] = connection
    command.upgrade(config, to)


def migrate(store: Store, back_up: Callable[[], object] | None = None) -> None:
    """`back_up` is called first, if there is an older database to change."""
    # Reading first lets alarmd start while something else holds the write lock.
    with store.read() as connection:
        current = format_of(connection)
    if current == formats()[-1]:
        return
    if current and back_up:
        back_up()
    with store.write(slow=True) as connection:
        upgrade(connection)
