"""Looking into a site that a command made."""

import shutil
from contextlib import contextmanager

from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import select

from alarmd.operations.copying import tables_in
from alarmd.site import Site
from tests.support.desk import Desk
from tests.support.peers import CASES

FIRST_FORMAT = CASES / "format-0001.sqlite"


def rows_of(store):
    with store.read() as connection:
        return {
            table.name: [
                dict(row) for row in connection.execute(select(table).order_by(*table.primary_key)).mappings()
            ]
            for table in tables_in(connection)
        }


def rows_at(folder):
    with Site(folder).open_store() as store:
        return rows_of(store)


def first_format_site(folder):
    folder.mkdir()
    (folder / "alarmd.toml").write_text('[web]\nlisten = "127.0.0.1:0"\n[reports]\nautomatic = false\n')
    shutil.copyfile(FIRST_FORMAT, folder / "alarmd.db")
    return folder


@contextmanager
def serving_again(folder, original):
    """A restored site, on the ports and with the token of the stopped one that it came from."""
    desk = Desk.__new__(Desk)
    desk.folder, desk.site, desk.url, desk.clock = folder, Site(folder), original.url, original.clock
    with desk.start().client(original.token) as desk.http:
        try:
            yield desk
        finally:
            desk.stop()


def gauges(desk):
    reply = desk.http.get("/metrics").raise_for_status()
    return {
        ":".join([sample.name.removeprefix("alarmd_"), *sample.labels.values()]): sample.value
        for family in text_string_to_metric_families(reply.text)
        for sample in family.samples
    }
