"""Accounts answer from memory, with no database."""

import pytest
from sqlalchemy import URL

from alarmd.accounts.directory import Accounts
from alarmd.helpers.hashing import hash_secret, token_digest
from alarmd.store import Store
from tests.support.desk import PASSWORD, Clock

USERS = [{"name": "Dana", "role": "operator", "password": hash_secret(PASSWORD), "locked_until": None}]
TOKENS = [{"name": "panel", "role": "sender", "digest": token_digest("alarmd_1")}]


@pytest.fixture
def offline(tmp_path):
    def start():
        store = Store(URL.create("sqlite", database=str(tmp_path / "absent" / "alarmd.db")))
        accounts = Accounts(store, "s" * 32, Clock(), lambda *remark: None)
        accounts.load(USERS, TOKENS)
        return accounts

    return start


def test_plain_rows_are_enough_to_sign_in_and_to_know_a_token(offline):
    accounts = offline()
    accounts.look_again()
    assert accounts.by_cookie(accounts.sign_in("dana", PASSWORD))[:2] == ("Dana", "operator")
    assert accounts.by_token("alarmd_1").role == "sender"
