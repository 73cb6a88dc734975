"""Bringing a database up to this version's format."""

from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from alarmd.errors import Mistake
from alarmd.store import Store


def migrate(store: Store) -> None:
    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent / "migrations").replace("%", "%%"))
    scripts = ScriptDirectory.from_config(config)
    # Reading first lets alarmd start while something else holds the write lock.
    with store.read() as connection:
        current = MigrationContext.configure(connection).get_current_revision()
    if current == scripts.get_current_head():
        return
    if current and current not in {script.revision for script in scripts.walk_revisions()}:
        raise Mistake(f"This database (format {current}) was written by a newer alarmd. Upgrade alarmd.")
    with store.write() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
