"""Senders, a workstation and an operator that behave as real ones do, and remember what they were told.

Each press comes from a device of its own, named for its route: A (HTTP), B (MQTT) or D (DC-09), and a number.
Equipment faults, which make email, are C.
"""

import itertools
import json
import random
import re
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import httpx
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from websockets.exceptions import WebSocketException
from websockets.sync.client import connect

from tests.support.dialler import sia

NAME = re.compile(r"\b[A-D]\d{5}\b")
# Before a sender tries the other node.
PATIENCE_SECONDS = 2
# Once an alarm is cleared, the same message again is a new press. No real call ends while its device is still
# retrying, and a broker's retries cannot be seen from here, so those alarms are left open this long.
BROKER_SECONDS = 45
STEPS = {
    "acknowledge": {},
    "dispatch": {"units": ["236"]},
    "clear": {"dispositions": ["report_made"], "reason": "A drill."},
}


class Load:
    def __init__(self, rig, seed):
        self._rig, self._seed = rig, seed
        # When each signal was first sent, acknowledged and seen on the workstation.
        self.sent, self.acknowledged, self.seen = {}, {}, {}
        # The operator's actions that were answered 200, as (name, step).
        self.done, self.retries = set(), 0
        # The workstation's open alarms, and its last word on storage and the time.
        self.screen, self.status = {}, {}
        self._sending, self._working = threading.Event(), threading.Event()
        self._pool = ThreadPoolExecutor(6)

    def __enter__(self):
        self._sending.set(), self._working.set()
        self._publisher = Client(CallbackAPIVersion.VERSION2, "buttons", clean_session=False)
        self._publisher.reconnect_delay_set(1, 1)
        self._publisher.connect("127.0.0.1", self._rig.broker.port)
        self._publisher.loop_start()
        routes = {
            "A": (self._post, 0.6),
            "B": (self._publish, 1),
            "C": (lambda node, name: self._post(node, name, "low_battery"), 3),
            "D": (self._dial, 0.6),
        }
        self._senders = [self._pool.submit(self._send, letter, *route) for letter, route in routes.items()]
        self._desk = [self._pool.submit(work) for work in (self._watch, self._operate)]
        return self

    def __exit__(self, *_):
        self._sending.clear(), self._working.clear()
        self._pool.shutdown()
        self._publisher.disconnect(), self._publisher.loop_stop()
        for work in self._senders + self._desk:
            work.result()

    def stop_sending(self):
        self._sending.clear()
        for sender in self._senders:
            sender.result(60)

    def _send(self, letter, route, pace):
        chance = random.Random(f"{self._seed}{letter}")
        for n in itertools.count(1):
            time.sleep(chance.uniform(0, 2 * pace))
            if not self._sending.is_set():
                return
            name = f"{letter}{n:05}"
            self.sent[name] = time.monotonic()
            if self._insist(lambda node, name=name: route(node, name), first=n):
                self.acknowledged[name] = time.monotonic()

    def _insist(self, attempt, first=0):
        """The same message again, to each node in turn, until one answers."""
        nodes = self._rig.nodes
        turn = first
        while self._working.is_set():
            with suppress(OSError, httpx.TransportError):
                if answer := attempt(nodes[turn % len(nodes)]):
                    return answer
            turn, self.retries = turn + 1, self.retries + 1
            time.sleep(0.1)
        return None

    def _post(self, node, name, condition="panic"):
        signal = {"device": name, "condition": condition, "id": name}
        return node.http.post("/api/v1/signals", json=signal, timeout=PATIENCE_SECONDS).status_code == 202

    def _dial(self, node, name):
        with socket.create_connection(("127.0.0.1", node.dc09_port), PATIENCE_SECONDS) as line:
            line.sendall(sia("NPA1", int(name[1:]) % 9999 + 1, name))
            return b'"ACK"' in line.recv(200)

    def _publish(self, _, name):
        """The broker's PUBACK is the acknowledgment. paho sends it again after a reconnect."""
        assert int(name[1:]) <= self._rig.buttons, "the run has outlasted its buttons"
        confirmed = set()
        self._publisher.on_publish = lambda _c, _u, number, *_: confirmed.add(number)
        sent = self._publisher.publish(f"buttons/{name}", json.dumps({"condition": "panic", "id": name}), 1)
        while sent.mid not in confirmed and self._working.is_set():
            time.sleep(0.01)
        return sent.mid in confirmed

    def _watch(self):
        for node in itertools.cycle(self._rig.nodes):
            if not self._working.is_set():
                return
            url, headers = f"ws{node.url[4:]}/api/v1/stream", {"authorization": f"Bearer {node.token}"}
            options = {"proxy": None, "max_size": None, "open_timeout": 3, "close_timeout": 0}
            with (
                suppress(OSError, WebSocketException),
                connect(url, additional_headers=headers, **options) as s,
            ):
                while self._working.is_set():
                    self._show(json.loads(s.recv(5)))
            time.sleep(0.1)

    def _show(self, message):
        if "storage" in message:
            self.status = {"storage": message["storage"], "at": message["at"]}
        screen = {} if message["type"] == "snapshot" else self.screen
        for alarm in message.get("alarms") or filter(None, [message.get("alarm")]):
            screen[alarm["id"]] = alarm
            if found := NAME.search(alarm["location"]):
                alarm["name"] = found[0]
                self.seen.setdefault(found[0], time.monotonic())
            if alarm["state"] == "cleared":
                del screen[alarm["id"]]
        self.screen = screen

    def emergencies(self):
        return [alarm for alarm in list(self.screen.values()) if alarm["category"] == "emergency"]

    def _operate(self):
        self._desk_node = 0
        while self._working.is_set():
            for alarm in self.emergencies():
                if step := self._next_step(alarm):
                    self._act(alarm, step)
            time.sleep(0.05)

    def _next_step(self, alarm):
        """From what the screen shows, so that an action which was lost would be done twice, and counted."""
        name = alarm.get("name")
        if not name or self.screen.get(alarm["id"]) is not alarm or alarm.get("handled"):
            return None
        if alarm["state"] == "unacknowledged":
            return "acknowledge"
        if not alarm["units"]:
            return "dispatch"
        young = name[0] == "B" and time.monotonic() - self.seen[name] < BROKER_SECONDS
        return "clear" if name in self.acknowledged and not (young and self._sending.is_set()) else None

    def _act(self, alarm, step):
        # The note is this action's own, and the audit looks for it in the journal.
        note = f"Step {step} of {alarm['name']} at {time.monotonic_ns()}."

        def attempt(node):
            path, body = f"/api/v1/alarms/{alarm['id']}/{step}", STEPS[step] | {"note": note}
            status = node.http.post(path, json=body, timeout=PATIENCE_SECONDS).status_code
            assert status in (200, 404, 409, 503), status
            self._desk_node = self._rig.nodes.index(node)
            return status in (200, 404, 409) and status

        if (status := self._insist(attempt, self._desk_node)) == 200:
            self.done.add(note)
            alarm["handled"] = True
        elif status == 404:  # Shown from the other node's memory.
            self._desk_node += 1
