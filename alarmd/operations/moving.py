"""Moving a site's records from SQLite to PostgreSQL."""

from contextlib import closing
from pathlib import Path

from sqlalchemy import URL

from alarmd.helpers.errors import Mistake
from alarmd.operations.backup import before_upgrade
from alarmd.operations.copying import copy_into, holds_records, sqlite_file
from alarmd.operations.presence import out_of_service, served_elsewhere
from alarmd.site import MOVED, Site
from alarmd.store import Store
from alarmd.store.migrate import format_of, migrate
from alarmd.store.verify import Verdict, verify


def move(site: Site, path: Path, url: URL) -> Verdict:
    """All or nothing. The SQLite file is then renamed, so that the record cannot go on in two places."""
    if not path.is_file():
        raise Mistake(f"There is no SQLite database {path} to move.")
    with out_of_service(site.folder):
        with sqlite_file(path) as old, closing(Store(url)) as new:
            if served_elsewhere(new):
                raise Mistake("alarmd is running on that PostgreSQL database. Nothing was changed.")
            migrate(old, lambda: before_upgrade(site, old))
            # The lock on the source keeps a command from adding what the copy would miss.
            with old.write() as source, new.write(slow=True) as target:
                if format_of(target) and holds_records(target):
                    raise Mistake(
                        "That PostgreSQL database already holds a site's records. Name an empty one."
                    )
                copy_into(source, target)
                before, verdict = verify(source), verify(target)
                if verdict.head != before.head or set(verdict.problems) != set(before.problems):
                    raise Mistake("The copy does not verify as the original does. Nothing was changed.")
        for ending in ("", "-wal", "-shm"):
            if Path(f"{path}{ending}").exists():
                Path(f"{path}{ending}").rename(f"{path}{MOVED}{ending}")
    return verdict
