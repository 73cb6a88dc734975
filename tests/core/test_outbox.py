"""Guarantee 8: outgoing messages are sent at least once, in order, under one key."""

import json
import threading
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from standardwebhooks import Webhook

from tests.support.desk import Clock
from tests.support.waiting import until

SECRET = "whsec_MDEyMzQ1Njc4OUFCQ0RFRjAxMjM0NTY3"


class Cad(ThreadingHTTPServer):
    def __init__(self):
        self.status, self.posts, self.awake = 200, [], threading.Event()
        self.awake.set()
        super().__init__(("127.0.0.1", 0), Handler)
        self.settings = f'[[cad]]\nurl = "http://127.0.0.1:{self.server_port}/in"\nsecret = "{SECRET}"\n'
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()

    def types(self, status=200):
        return [json.loads(body)["type"] for answered, _, body in self.posts if answered == status]


class Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers["content-length"]))
        self.server.awake.wait()
        status = self.server.status
        self.server.posts.append((status, dict(self.headers), body))
        self.send_response(status)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def cads():
    servers = Cad(), Cad()
    yield servers
    for server in servers:
        server.awake.set(), server.shutdown(), server.server_close()


def test_each_change_to_the_cad_event_is_sent_signed_and_troubles_are_not(cads, make_on_both):
    cad = cads[0]
    desk = make_on_both(cad.settings, clock=Clock(datetime.now(UTC)))
    desk.press(condition="low_battery")
    alarm = desk.act(desk.press(), "acknowledge")
    desk.finish(desk.act(alarm, "dispatch", units=["236"]))
    until(lambda: "cad_event.cleared" in cad.types())
    assert cad.types() == ["cad_event.created", "cad_event.updated", "cad_event.cleared"]
    _, headers, body = cad.posts[-1]
    assert Webhook(SECRET).verify(body, headers)["data"] == desk.cad(alarm)


def test_a_failing_cad_is_a_trouble_and_gets_everything_in_order_after_a_restart(cads, make_on_both):
    cad = cads[0]
    cad.status = 503
    desk = make_on_both(cad.settings)
    desk.finish(desk.press())
    until(lambda: cad.posts)
    until(lambda: desk.advance(10) or "503" in str(desk.troubles("undelivered")))
    assert set(cad.types(503)) == {"cad_event.created"}
    desk.restart()
    cad.status = 200
    until(lambda: desk.advance(10) or desk.troubles("undelivered")[0]["state"] == "returned")
    assert cad.types() == ["cad_event.created", "cad_event.cleared"]
    assert len({headers["webhook-id"] for _, headers, _ in cad.posts}) == 2


def test_a_hung_destination_delays_no_other(cads, make):
    hung, working = cads
    hung.awake.clear()
    desk = make(hung.settings + working.settings)
    desk.press()
    assert until(working.types) == ["cad_event.created"]
    assert hung.posts == []
    hung.awake.set()
