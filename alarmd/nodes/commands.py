"""`alarmd node`."""

import typer

from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake, suggest
from alarmd.nodes import members
from alarmd.rules.change import Entry
from alarmd.site.options import SiteOption, find_site
from alarmd.store import journal
from alarmd.store.locks import running

app = typer.Typer(name="node", help="The servers that share a PostgreSQL database.", no_args_is_help=True)


@app.command("list")
def list_nodes(site: SiteOption = None) -> None:
    """Print each node's name, address and state."""
    with find_site(site).open_store() as store, store.read() as connection:
        nodes = members.stored.all(connection)
        if not nodes:
            typer.echo("None is listed. Nodes are the servers that share a PostgreSQL database.", err=True)
        for node in nodes.values():
            is_up = store.is_shared and node.name in running(connection, nodes)
            typer.echo(f"{node.name}\t{node.url}\t{'running' if is_up else 'not running'}")


@app.command()
def remove(name: str, site: SiteOption = None) -> None:
    """Forget a node that is gone for good, which ends its alarm."""
    with find_site(site).open_store() as store, store.write() as connection:
        known = members.stored.all(connection)
        if not members.stored.remove(connection, name):
            raise Mistake(f'There is no node "{name}". {suggest(name, known) if known else ""}')
        journal.record(connection, [Entry(system_clock(), "node_removed", f"Node {name} removed.")])
    typer.echo(f"Removed {name}.")
