"""The faults. Each breaks something, checks what must hold meanwhile, and puts it right."""

import json
import socket
import time
from contextlib import ExitStack, contextmanager, suppress
from datetime import UTC, datetime

from tests.support.waiting import until

# It only ends a hung run.
LIMIT = 90
_WRITER = """
    SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid)
    WHERE locktype = 'advisory' AND granted AND objsubid = 1 AND datname = current_database()
    AND state = 'idle in transaction' AND clock_timestamp() - state_change > '0.15s'
"""


def press_gets_through(load, routes="AD", record="acknowledged"):
    """A press that is first sent from now on."""
    since = time.monotonic()
    for route in routes:
        until(
            lambda r=route: any(n[0] == r and load.sent[n] > since for n in list(getattr(load, record))),
            LIMIT,
        )


def storage_is(load, *states):
    until(lambda: load.status.get("storage") in states, LIMIT)


def kill(rig, load, chance):
    node = chance.choice(rig.nodes)
    node.kill()
    if chance.random() < 0.15:
        node.launch()
        time.sleep(chance.uniform(0.1, 1))
        node.kill()
        rig.injected["kill while starting"] += 1
    node.start()


def kill_leader(rig, load, chance):
    leader = until(lambda: rig.leader, LIMIT)
    leader.kill()
    _time_duties(rig, rig.other(leader), "after a kill")
    leader.start()


def freeze_leader(rig, load, chance):
    leader = until(lambda: rig.leader, LIMIT)
    leader.freeze()
    _replace_and_thaw(rig, leader, chance, "after a freeze")


def freeze_in_a_write(rig, load, chance):
    leader = until(lambda: rig.leader, LIMIT)
    store = leader.store
    store.close()

    def caught():
        # A signal makes it write, and the freeze comes a moment later.
        with socket.create_connection(("127.0.0.1", leader.port)) as link:
            body = json.dumps({"device": "G", "condition": "check_in"})
            head = f"Host: x\r\nAuthorization: Bearer {leader.token}\r\nContent-Length: {len(body)}"
            link.sendall(f"POST /api/v1/signals HTTP/1.1\r\n{head}\r\n\r\n{body}".encode())
            time.sleep(chance.uniform(0, 0.008))
            leader.freeze()
        time.sleep(0.25)
        with store.read() as connection:
            return connection.exec_driver_sql(_WRITER).scalar() or leader.thaw() or time.sleep(0.2)

    until(caught, LIMIT)
    _replace_and_thaw(rig, leader, chance, "after a freeze in a write", already=0.25)


def _replace_and_thaw(rig, leader, chance, when, already=0):
    _time_duties(rig, rig.other(leader), when, already)
    time.sleep(chance.uniform(0, 2))
    leader.thaw()
    until(lambda: not leader.leading, LIMIT)


def _time_duties(rig, survivor, when, already=0):
    """Until the survivor has sent to CAD, heard the broker and polled, each seen from outside."""
    began, turn = time.monotonic() - already, sum(rig.injected.values()) % 9 + 1
    volts, fuel = 125 + turn, 40 + turn
    rig.generator.put({1029: [volts]})
    rig.broker.publish("buttons/B00001", {"condition": "check_in", "battery": fuel})
    time.sleep(0.2)  # What the leader had already sent has arrived.
    posts = len(rig.cad.posts)

    def reading(device, name):
        reply = survivor.http.get(f"/api/v1/devices/{device}")
        return reply.is_success and reply.json()["readings"].get(name, {}).get("value")

    duties = {
        "outbox": lambda: len(rig.cad.posts) > posts,
        "MQTT": lambda: reading("B00001", "battery_pct") == fuel,
        "polling": lambda: reading("G", "battery_v") == volts / 10,
    }
    while duties:
        assert time.monotonic() - began < LIMIT, f"{list(duties)} never moved"
        for duty in [duty for duty, moved in duties.items() if moved()]:
            rig.figures[f"seconds to move {duty} {when}"].append(time.monotonic() - began)
            del duties[duty]
        time.sleep(0.1)


def freeze(rig, load, chance):
    node = chance.choice(rig.nodes)
    node.freeze()
    time.sleep(chance.uniform(1, 8))
    node.thaw()


def restart_postgres(rig, load, chance):
    rig.postgres.crash()
    try:
        storage_is(load, "spooling")
        press_gets_through(load)
        time.sleep(chance.uniform(0, 2))
    finally:
        rig.postgres.start()


def start_with_postgres_down(rig, load, chance):
    """A power cut, after which alarmd is the first to come up."""
    for node in rig.nodes:
        node.kill()
    rig.postgres.crash()
    try:
        for node in rig.nodes:
            node.start()
        press_gets_through(load)
        press_gets_through(load, "AB", "seen")
    finally:
        rig.postgres.start()


def start_with_sqlite_gone(rig, load, chance):
    node = rig.nodes[0]
    node.kill()
    node.store.close()
    files = list(node.folder.glob("alarmd.db*"))
    for path in files:
        path.rename(path.with_name(f"away-{path.name}"))
    node.start()
    press_gets_through(load)
    press_gets_through(load, "AB", "seen")
    # The file itself comes last, since that is what the server is waiting for.
    for path in sorted(files, key=lambda path: path.name == "alarmd.db"):
        path.with_name(f"away-{path.name}").rename(path)


def fail_over_to_a_stale_replica(rig, load, chance):
    rig.postgres.copy_as_replica()
    press_gets_through(load, "ABCD")
    time.sleep(chance.uniform(0, 2))
    rig.postgres.fail_over()
    rig.went_back = True
    until(lambda: any(alarm["condition"] == "storage_behind" for alarm in list(load.screen.values())), LIMIT)


def restart_mosquitto(rig, load, chance):
    rig.broker.restart(pause=chance.uniform(0, 2))
    press_gets_through(load, "B", "seen")


def lock_database(rig, load, chance):
    rig.nodes[0].store.close()
    with rig.nodes[0].locked_database():
        storage_is(load, "spooling")
        press_gets_through(load)
        press_gets_through(load, "A", "seen")
        if chance.random() < 0.5 and not rig.postgres:
            rig.nodes[0].kill(), rig.nodes[0].start()
            rig.injected["kill while locked"] += 1


@contextmanager
def _no_room(rig):
    if not rig.small_disk:
        rig.nodes[0].limit_files(1)
        yield
        rig.nodes[0].limit_files()
        return
    filler = rig.small_disk / "filler"
    with filler.open("wb", buffering=0) as file, suppress(OSError):
        while True:
            file.write(bytes(1 << 16))
    # SQLite reuses its log's room until a reader keeps it from starting again.
    with rig.nodes[0].store.read() as connection:
        connection.exec_driver_sql("SELECT count(*) FROM counters")
        yield
    filler.unlink()


def fill_disk(rig, load, chance):
    with _no_room(rig):
        storage_is(load, "blocked")
        # The senders are stuck on presses that nobody has acknowledged, and the desk shows those.
        until(lambda: {n[0] for n in list(load.seen) if n not in load.acknowledged} >= {"A", "D"}, LIMIT)
        time.sleep(chance.uniform(0, 2))


def _tamper(node, device):
    node.http.post("/api/v1/signals", json={"device": device, "condition": "tamper"}).raise_for_status()
    return next(alarm for alarm in node.troubles("tamper") if device in alarm["location"])


def step_clock(rig, load, chance):
    """An hour one way, and later back again. After each, a deadline must be met and an email must go."""
    node, step = rig.nodes[0], chance.choice([3600, -3600])
    for seconds, offset in ((step, step), (-step, 0)):
        node.step_clock(seconds)
        mails = len(rig.inbox.mails)
        alarm = _tamper(node, f"Clock-{time.monotonic_ns()}")
        assert (
            abs((datetime.fromisoformat(alarm["raised_at"]) - datetime.now(UTC)).total_seconds() - offset)
            < 60
        )
        node.act(alarm, "shelve", reason="For a second.", hours=1 / 3600)
        until(lambda alarm=alarm: node.alarm(alarm)["state"] != "shelved", LIMIT)
        node.finish(alarm)
        press_gets_through(load, "ABD", "seen")
        until(lambda mails=mails: len(rig.inbox.mails) > mails, LIMIT)


def hang_cad(rig, load, chance):
    rig.cad.awake.clear()
    mails = len(rig.inbox.mails)
    until(lambda: any(alarm["condition"] == "undelivered" for alarm in list(load.screen.values())), LIMIT)
    until(lambda: len(rig.inbox.mails) > mails, LIMIT)
    press_gets_through(load, "ABD", "seen")
    rig.cad.awake.set()


def hang_mail(rig, load, chance):
    rig.inbox.awake.clear()
    press_gets_through(load, "C")
    time.sleep(chance.uniform(2, 4))
    posts = len(rig.cad.posts)
    until(lambda: len(rig.cad.posts) > posts, LIMIT)
    rig.inbox.awake.set()


def _deaf_workstation(node):
    deaf = socket.socket()
    deaf.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 2048)
    deaf.connect(("127.0.0.1", node.port))
    head = f"Host: x\r\nAuthorization: Bearer {node.token}\r\nConnection: Upgrade\r\nUpgrade: websocket"
    key = "Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13"
    deaf.sendall(f"GET /api/v1/stream HTTP/1.1\r\n{head}\r\n{key}\r\n\r\n".encode())
    assert b" 101 " in deaf.recv(20)
    return deaf


def stop_reading(rig, load, chance, workstations=10, changes=3000):
    """Workstations that read nothing, while one fault changes so often that its news would fill memory."""
    node, noise = rig.nodes[0], {"device": "Noisy", "condition": "tamper", "text": "x" * 2000}
    alarm = _tamper(node, "Noisy")
    with ExitStack() as stack:
        for _ in range(workstations):
            stack.enter_context(_deaf_workstation(node))
        before = node.megabytes
        for _ in range(changes):
            node.http.post("/api/v1/signals", json=noise).raise_for_status()
        press_gets_through(load, "ABD", "seen")
        grown = node.megabytes - before
    unread = workstations * changes * len(json.dumps(load.screen[alarm["id"]])) / 2**20
    rig.figures["MB of news for deaf workstations"].append(unread)
    rig.figures["MB of growth meanwhile"].append(grown)
    assert grown < unread / 3, (grown, unread)
