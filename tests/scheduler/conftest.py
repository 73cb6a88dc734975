from sqlalchemy import select

from alarmd.outbox.mail import read_mail
from alarmd.store import tables
from tests.generator.conftest import (
    field,  # noqa: F401
    watching,  # noqa: F401
)
from tests.phones.conftest import pbx, phones, proxy  # noqa: F401

DAY = 86400


def listed(desk, device=None, **params):
    return desk.get("tests", limit=10_000, **({"device": device} if device else {}), **params)["items"]


def due(desk, device="P-101"):
    return next(test for test in listed(desk, device) if test["status"] in ("due", "running"))


def attempt(desk, test, action, **body):
    return desk.http.post(f"/api/v1/tests/{test['id']}/{action}", json=body or None)


def do(desk, test, action, **body):
    reply = attempt(desk, test, action, **body)
    assert reply.status_code == 200, reply.text
    return reply.json()


def begin(desk, device="P-101", tester="Unit 236"):
    return do(desk, due(desk, device), "start", tester=tester)


def mails(desk):
    with desk.store.read() as connection:
        found = map(read_mail, connection.scalars(select(tables.outbox.c.body).order_by(tables.outbox.c.id)))
        return [(mail.contact, mail.subject.removeprefix("[Test Campus] ")) for mail in found]
