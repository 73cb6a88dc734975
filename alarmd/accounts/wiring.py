"""What accounts add to a running center."""

from functools import partial

from fastapi import APIRouter
from sqlalchemy.exc import DBAPIError

from alarmd.accounts.directory import Accounts
from alarmd.accounts.passwords import is_banned
from alarmd.accounts.settings import sign_in_of
from alarmd.accounts.sign_out_relay import SignOutRelay
from alarmd.center import Center
from alarmd.nodes.peers import Peers
from alarmd.store.last_known import LastKnown


def add_parts(center: Center) -> None:
    rules, banned = sign_in_of(center.settings), partial(is_banned, center.settings)
    accounts = Accounts(center.store, center.site.secret(), center.clock, center.bus.remark, rules, banned)
    center.parts["accounts"] = accounts
    accounts.sign_outs.open_file(center.site.folder)
    center.on_start.append(partial(_load, accounts, center.last_known))
    center.node_sweeps += [accounts.refresh, accounts.keep_records]
    if rules.record_failures:
        center.node_sweeps.append(accounts.failures.sweep)
        center.on_stop.append(partial(accounts.failures.sweep, stopping=True))
    if center.store.is_shared:
        center.node_sweeps.append(SignOutRelay(accounts, lambda: center.part(Peers).urls).sweep)


def provider_pages(center: Center) -> tuple[APIRouter, ...]:
    if not sign_in_of(center.settings).oidc:
        return ()
    # Only a site with a provider pays for loading Authlib.
    from alarmd.accounts.provider_routes import routers

    return routers


def _load(accounts: Accounts, last_known: LastKnown) -> None:
    try:
        accounts.refresh()
        accounts.sessions.sync(accounts.sign_outs)
    except DBAPIError:
        known = last_known.people()
        accounts.load(known.users, known.tokens, known.entries)
