"""Passing sign-outs straight to the other nodes, while the database cannot."""

from collections.abc import Callable
from contextlib import suppress

from alarmd.accounts.directory import Accounts

PATH, HEADER = "/sign-in/ticket", "x-signed-out"


class SignOutRelay:
    def __init__(self, accounts: Accounts, other_nodes: Callable[[], list[str]]) -> None:
        self._accounts, self._other_nodes = accounts, other_nodes
        self._told: set[tuple[str, str]] = set()

    def sweep(self) -> None:
        owed = {(url, notice) for notice in self._accounts.sign_out_notices() for url in self._other_nodes()}
        self._told &= owed
        silent = set()
        for url, notice in owed - self._told:
            if url not in silent and _tell(url, notice):
                self._told.add((url, notice))
            else:
                silent.add(url)


def _tell(url: str, notice: str) -> bool:
    import httpx

    with suppress(httpx.HTTPError):
        # A notice lets nobody in, so it may go to a node whose certificate only browsers trust.
        reply = httpx.delete(url + PATH, headers={HEADER: notice}, timeout=1, trust_env=False, verify=False)
        return reply.is_success
    return False
