"""Bringing a database up to this version's format."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection

from alarmd.errors import Mistake
from alarmd.store import Store


def _config() -> Config:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    return config


@cache
def formats() -> list[str]:
    """Those that this version knows, oldest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()][::-1]


def format_of(connection: Connection) -> str | None:
    """None for an empty database. A format that this version does not know is refused."""
    current = MigrationContext.configure(connection).get_current_revision()
    if current and current not in formats():
        raise Mistake(
            f"This database (format {current}) was written by a newer alarmd; this one reads up to "
            f"{formats()[-1]}. Upgrade alarmd, or restore the backup that was made before the upgrade."
        )
    return current


def upgrade(connection: Connection, to: str = "head") -> None:
    """Call inside `Store.write`."""
    config = _config()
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
