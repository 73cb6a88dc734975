import pytest

from alarmd.demo.twilio import Twilio
from tests.support.cad import Cad
from tests.support.desk import Clock
from tests.support.waiting import until

SERGEANT, CHIEF = "+12025550111", "+12025550122"


@pytest.fixture
def cad():
    with Cad() as server:
        yield server


@pytest.fixture
def twilio():
    with Twilio(Clock()) as server:
        yield server


def boss(desk):
    if not hasattr(desk, "boss"):
        desk.boss = desk._resources.enter_context(desk.client(desk.add_token("boss", "supervisor")))
    return desk.boss


def add_contact(desk, name, groups, **fields):
    reply = boss(desk).post("/api/v1/contacts", json={"name": name, "groups": groups, **fields})
    assert reply.status_code == 201, reply.text
    return reply.json()


@pytest.fixture
def staffed(make, twilio):
    """A site with Twilio, a sergeant and a chief."""

    def start(settings="", make=make, attended=True, **options):
        desk = make(twilio.settings + settings, clock=twilio.clock, **options)
        desk.sergeant = add_contact(
            desk, "Sgt Sample", "Supervisor", mobile="(202) 555-0111", home="202 555 0199"
        )
        add_contact(desk, "Chief Example", ["command"], mobile=CHIEF)
        if attended:
            desk.center.node_sweeps.insert(0, lambda: desk.center.attendance.heard("a workstation"))
            desk.center.attendance.heard("a workstation")
        return desk

    return start


def messages(desk, destination=""):
    """Oldest first, and without the email about faults that waits at a site with no mail server."""
    found = desk.get("messages", destination=destination, limit=1000)["items"][::-1]
    return [m for m in found if m["destination"] != "Email" or desk.site.settings.email]


def settle(desk, seconds=0):
    """Moves the clock, and waits until nothing more can be sent."""
    desk.advance(seconds)
    until(lambda: not [m for m in messages(desk) if m["state"] == "waiting" and not m["attempts"]])
    desk.center.bus.flush().result(20)


def texts(twilio, to=SERGEANT):
    return [m["body"] for m in twilio.records["Messages"] if m["to"] == to]


def calls(twilio, to=SERGEANT):
    return [c["twiml"] for c in twilio.records["Calls"] if c["to"] == to]
