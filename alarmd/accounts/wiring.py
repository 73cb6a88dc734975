"""What accounts add to a running center."""

from functools import partial

from sqlalchemy.exc import DBAPIError

from alarmd.accounts.directory import Accounts
from alarmd.accounts.sign_out_relay import SignOutRelay
from alarmd.center import Center
from alarmd.nodes.peers import Peers
from alarmd.store.last_known import LastKnown


def add_parts(center: Center) -> None:
    accounts = Accounts(center.store, center.site.secret(), center.clock, center.bus.remark)
    center.parts["accounts"] = accounts
    accounts.sign_outs.open_file(center.site.folder)
    center.on_start.append(partial(_load, accounts, center.last_known))
    center.node_sweeps.append(accounts.refresh)
    if center.store.is_shared:
        center.node_sweeps.append(SignOutRelay(accounts, lambda: center.part(Peers).urls).sweep)


def _load(accounts: Accounts, last_known: LastKnown) -> None:
    try:
        accounts.refresh()
    except DBAPIError:
        known = last_known.people()
        accounts.load(known.users, known.tokens)
