"""Real processes, killed and doubled."""

import contextlib
import itertools
import random
import shutil
import threading
from collections import Counter

import httpx
from paho.mqtt.publish import multiple

from alarmd.net import free_port
from tests.support.desk import Process
from tests.support.dialler import line, replies, send, sia, token
from tests.support.waiting import until


def test_sigkill_under_load_loses_no_acknowledged_signal_and_doubles_nothing(broker, make_on_both):
    desk = make_on_both(broker.settings, process=True)
    acknowledged, numbers, stop = [], itertools.count(1), threading.Event()

    def by_dc09(n):
        with line(desk) as connection:
            connection.sendall(sia(f"NPA{n}", n % 9999 + 1, "9999"))
            return token(replies(connection)[0]) == "ACK" and f"zone:9999/{n}"

    def by_http(n):
        signal = {"device": f"H{n}", "condition": "panic", "id": n}
        return desk.http.post("/api/v1/signals", json=signal).status_code == 202 and f"device:H{n}"

    def by_mqtt(n):
        multiple([(f"zigbee2mqtt/m{n}", '{"action": "emergency"}', 1)], "127.0.0.1", broker.port)
        # The broker holds 1,000 messages for a client that is away, so this sender keeps a pace.
        stop.wait(0.02)
        return f"zigbee2mqtt:zigbee2mqtt/m{n}"

    def keep_sending(route):
        while not stop.is_set():
            n, address = next(numbers), None
            # As a real sender does, it sends the same message until it is acknowledged.
            while not address:
                with contextlib.suppress(OSError, AssertionError, httpx.TransportError):
                    address = route(n)
                address or stop.wait(0.02)
            acknowledged.append(address)

    senders = [
        threading.Thread(target=keep_sending, args=[r], daemon=True)
        for r in [by_dc09, by_http] * 3 + [by_mqtt]
    ]
    for sender in senders:
        sender.start()
    chance = random.Random(2)
    for _ in range(4):
        target = len(acknowledged) + chance.randrange(200, 400)
        until(lambda target=target: len(acknowledged) > target, 60)
        desk.kill()
        desk.start()
    stop.set()
    for sender in senders:
        sender.join()

    until(lambda: desk.get("alarms", category="emergency", limit=1)["total"] >= len(acknowledged))
    raised = Counter(signal["address"] for signal in desk.signals() if signal["outcome"] == "raised")
    assert raised == Counter(acknowledged)
    alarms = desk.emergencies()
    assert {alarm["count"] for alarm in alarms} == {1}
    assert sorted(int(alarm["cad_number"][2:]) for alarm in alarms) == list(range(1, len(acknowledged) + 1))


def test_a_spool_survives_sigkill_and_is_stored_once_even_if_it_is_read_twice(make_on_both):
    desk = make_on_both(process=True)
    with desk.locked_database():
        assert send(desk, sia("NPA12", 0), sia("NPA12", 0)) == ["ACK", "ACK"]
        alarm = desk.act(desk.emergencies()[0], "acknowledge")
        desk.kill()
    spool = (desk.folder / "alarmd-1.spool").read_bytes()
    for _ in range(2):
        (desk.folder / "alarmd-1.spool").write_bytes(spool)
        desk.start().recovered()
        assert [(a["id"], a["count"], a["state"]) for a in desk.emergencies()] == [
            (alarm["id"], 2, "acknowledged")
        ]
        desk.stop()


def test_alarmd_starts_and_shows_its_spool_while_sqlite_is_still_locked(make):
    desk = make(process=True)
    with desk.locked_database():
        send(desk, sia("NPA12"))
        desk.kill()
        desk.start()
        assert until(desk.emergencies)[0]["recorded"] is False


def test_two_processes_on_one_database_make_one_alarm_and_never_share_a_number(make_on_both, tmp_path):
    first = make_on_both(process=True)
    second = Process.__new__(Process)
    second.__dict__ |= first.__dict__ | {
        "folder": tmp_path / "second",
        "port": free_port(),
        "dc09_port": free_port(),
    }
    second.folder.mkdir()
    shutil.copy(first.folder / "secrets.toml", second.folder)
    (second.folder / "alarmd.toml").write_text(
        f'[web]\nlisten = "127.0.0.1:{second.port}"\n[dc09]\nlisten = "127.0.0.1:{second.dc09_port}"\n'
        f'[database]\nurl = "{first.store.url}"\n'
    )
    second.start()
    try:
        frames = [sia(f"NPA{n}", n, "9999") for n in range(1, 101)]
        with second.watch() as stream:
            both = [threading.Thread(target=send, args=[node, *frames]) for node in (first, second)]
            [thread.start() for thread in both], [thread.join() for thread in both]
            alarm = first.act(first.press(), "acknowledge")
            assert stream.alarm(id=alarm["id"], state="acknowledged")
    finally:
        second.stop()
    assert sorted((int(a["cad_number"][2:]), a["count"]) for a in first.alarms()) == [
        (n, 1) for n in range(1, 102)
    ]
