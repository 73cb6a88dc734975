import asyncio
import gc
import itertools
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from types import SimpleNamespace

import pytest
import uvloop
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from adapters.transports.snmp import usm
from adapters.transports.snmp.settings import SnmpSettings, SnmpUser
from adapters.transports.snmp.traps import LARGEST, Trap, TrapListener
from alarmd.net import free_port
from tests.support.peers import need
from tests.support.waiting import until

OID, VALUE = "1.3.6.1.4.1.99999.0.1", "1.3.6.1.4.1.99999.1.1"
PRESS = ["42", OID, VALUE, "s", "Lot 4"]
V1_PRESS = ["1.3.6.1.4.1.99999", "127.0.0.9", "6", "1", "42", VALUE, "s", "Lot 4"]
V1, V2C = "-v 1 -c s3cret", "-v 2c -c s3cret"
SENDER = "-e 0x8000000001020304"
PASSWORDS = {"auth_password": "auth-secret", "privacy_password": "priv-secret"}
USERS = [{"name": "desk", **PASSWORDS}, {"name": "signed", "auth_password": "auth-secret"}, {"name": "open"}]


def v3(user="desk", level="authPriv", auth="SHA -A auth-secret", privacy="AES -X priv-secret"):
    return f"-v 3 -u {user} -l {level} -a {auth} -x {privacy}"


class Receiver:
    """A listener under uvloop on another thread, and Net-SNMP's tools pointed at it."""

    def __init__(self, folder, **options):
        self.port, self.traps, self.refusals, self.escaped = free_port(), [], [], []
        self.store = lambda trap: asyncio.sleep(0, True)
        options = {"community": "s3cret", "users": USERS, **options}
        self._settings = SnmpSettings(listen=f"127.0.0.1:{self.port}", **options)
        self._env = {**os.environ, "MIBS": "", "SNMP_PERSISTENT_DIR": folder, "SNMPCONFPATH": folder}
        self.socket = socket.socket(type=socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.settimeout(20)
        self.loop = uvloop.new_event_loop()
        self.loop.set_exception_handler(lambda _, context: self.escaped.append(context))
        self._thread = threading.Thread(target=self.loop.run_forever, daemon=True)
        self._thread.start()
        self._start()

    def _run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self.loop).result(20)

    def _start(self):
        self.listener = TrapListener(self._settings, b"seed", self._handle, self.refuse, self.escaped.append)
        self._run(self.listener.start())

    async def _handle(self, trap):
        self.traps.append(trap)
        return await self.store(trap)

    def refuse(self, host, reason):
        self.refusals.append((host, reason))

    def restart(self):
        self._run(self.listener.stop())
        self._start()

    def close(self):
        self._run(self.listener.stop())
        self.loop.call_soon_threadsafe(self.loop.stop)
        self._thread.join()
        self.loop.close()
        self.socket.close()
        assert not self.escaped

    def _launch(self, tool, options, arguments, port):
        command = [need(tool, package="snmp"), "-r", "0", "-t", "20", *options.split()]
        command += [f"127.0.0.1:{port}", *arguments]
        return subprocess.Popen(command, env=self._env, stderr=subprocess.DEVNULL)

    def run(self, tool, options, arguments=PRESS):
        return self._launch(tool, options, arguments, self.port).wait() == 0

    def trap(self, options, arguments=PRESS):
        before = len(self.traps)
        assert self.run("snmptrap", options, arguments)
        return until(lambda: self.traps[before:])[0]

    def capture(self, tool, options, arguments=PRESS):
        """The datagram that a tool would send, once it has discovered our engine if it needs to."""
        with self._launch(tool, options, arguments, self.socket.getsockname()[1]) as process:
            try:
                if "-v 3" in options and SENDER not in options:
                    discovery, sender = self.socket.recvfrom(65536)
                    self.send(discovery)
                    self.socket.sendto(self.socket.recv(65536), sender)
                return self.socket.recv(65536)
            finally:
                process.kill()

    def send(self, data):
        self.socket.sendto(data, ("127.0.0.1", self.port))

    def replies(self):
        """All that has been sent to our socket, once the listener has nothing left that it can do."""
        self._run(asyncio.sleep(0.01))
        self.socket.sendto(b"end", self.socket.getsockname())
        return list(iter(lambda: self.socket.recv(65536), b"end"))

    def refusal(self):
        """The one refusal so far, after which a good trap is the first to be taken."""
        assert [self.trap(f"{v3()} {SENDER}")] == self.traps
        ((host, reason),) = self.refusals
        assert host == "127.0.0.1"
        assert "cret" not in reason
        return reason


@pytest.fixture
def start(tmp_path):
    started = []

    def start(**options):
        started.append(Receiver(tmp_path, **options))
        return started[-1]

    yield start
    for receiver in started:
        receiver.close()


@pytest.fixture
def receiver(start):
    return start()


@pytest.mark.parametrize(
    "options",
    [
        V2C,
        f"{v3()} {SENDER}",
        f"{v3('signed', 'authNoPriv')} {SENDER}",
        f"-v 3 -u open -l noAuthNoPriv {SENDER}",
    ],
)
def test_a_trap_is_taken(receiver, options):
    assert receiver.trap(options) == Trap("127.0.0.1", OID, {VALUE: "Lot 4"}, None, "")


def test_a_v1_trap_is_translated(receiver):
    assert receiver.trap(V1, V1_PRESS) == Trap("127.0.0.1", OID, {VALUE: "Lot 4"}, None, "127.0.0.9")
    link_down = receiver.trap(V1, ["1.3.6.1.4.1.99999", "0.0.0.0", "2", "0", "42", VALUE, "a", "127.0.0.8"])
    assert link_down == Trap("127.0.0.1", "1.3.6.1.6.3.1.1.5.3", {VALUE: "127.0.0.8"}, None, "")


@pytest.mark.parametrize("options", [V2C, v3(), v3("signed", "authNoPriv"), "-v 3 -u open -l noAuthNoPriv"])
def test_an_inform_is_answered_and_its_handshake_is_no_refusal(receiver, options):
    assert receiver.run("snmpinform", options)
    assert [(trap.oid, trap.values) for trap in receiver.traps] == [(OID, {VALUE: "Lot 4"})]
    assert not receiver.refusals


def test_a_sender_that_knows_our_engine_id_may_ask_for_the_time(start):
    receiver = start(engine_id="0x80:00:00:00:05:A1:B2")
    assert receiver.run("snmpinform", f"{v3()} -e 0x8000000005a1b2 -r 1")
    assert (len(receiver.traps), receiver.refusals) == (1, [])


def test_every_authentication_and_privacy_method_works(start):
    methods = [("MD5", "DES"), ("SHA", "AES-256"), ("SHA-224", "AES-192"), ("SHA-256", "AES")]
    methods += [("SHA-384", "DES"), ("SHA-512", "AES-256")]
    ours = [[name.replace("-", "").lower() for name in pair] for pair in methods]
    receiver = start(users=[{"name": f"é{a}", "auth": a, "privacy": p, **PASSWORDS} for a, p in ours])
    for (auth, privacy), (name, _) in zip(methods, ours, strict=True):
        options = v3(f"é{name}", auth=f"{auth} -A auth-secret", privacy=f"{privacy} -X priv-secret")
        assert receiver.trap(f"{options} {SENDER}").oid == OID
        assert receiver.run("snmpinform", options)


def test_v3_traps_are_taken_from_any_engine_and_after_it_reboots(receiver):
    for engine, clock in [("aa", "7,90000"), ("bb", "1,5"), ("aa", "8,1"), ("aa", "1,1")]:
        assert receiver.trap(f"{v3()} -e 0x80000000010203{engine} -Z {clock}").oid == OID


def test_an_inform_sent_before_a_restart_is_good_after_it(receiver):
    inform = receiver.capture("snmpinform", v3())
    receiver.restart()
    receiver.send(inform)
    assert receiver.socket.recv(65536)
    assert (len(receiver.traps), receiver.refusals) == (1, [])


def test_a_sender_with_the_wrong_time_is_corrected(receiver, monkeypatch):
    now = int(time.time())
    readings = itertools.chain([now], itertools.repeat(now + 600))
    monkeypatch.setattr(usm, "time", SimpleNamespace(time=lambda: next(readings)))
    assert receiver.run("snmpinform", f"{v3()} -r 1")
    assert len(receiver.traps) == 1
    assert receiver.refusals == [("127.0.0.1", "Its message was out of date.")]


def test_an_old_inform_cannot_be_played_again(receiver, monkeypatch):
    inform = receiver.capture("snmpinform", v3())
    monkeypatch.setattr(usm, "time", SimpleNamespace(time=lambda: time.time() + 600))
    receiver.send(inform)
    assert "out of date" in receiver.refusal()


@pytest.mark.parametrize("options", [V2C, v3()])
def test_an_inform_is_answered_only_once_it_is_stored_and_holds_up_no_other(receiver, options):
    stored = asyncio.Event()
    receiver.store = lambda trap: stored.wait() if trap.identity else asyncio.sleep(0, True)
    receiver.send(receiver.capture("snmpinform", options))
    until(lambda: receiver.traps)
    assert receiver.trap(f"{v3()} {SENDER}").identity is None
    assert not receiver.replies()
    receiver.loop.call_soon_threadsafe(stored.set)
    assert receiver.socket.recv(65536)


@pytest.mark.parametrize("options", [V2C, v3()])
@pytest.mark.parametrize("store", [lambda _: asyncio.sleep(0, False), lambda _: 1 / 0], ids=["no", "raises"])
def test_an_inform_that_is_not_stored_is_not_answered(receiver, options, store):
    receiver.store = store
    receiver.send(receiver.capture("snmpinform", options))
    until(lambda: receiver.traps)
    assert (receiver.replies(), receiver.refusals) == ([], [])


@pytest.mark.parametrize("options", [V2C, v3()])
def test_a_retransmission_has_the_same_identity_and_a_new_press_does_not(receiver, options):
    receiver.store = lambda _: asyncio.sleep(0, len(receiver.traps) > 1)
    assert receiver.run("snmpinform", f"{options} -r 50 -t 0.2")
    assert receiver.run("snmpinform", options)
    first, again, *_, new = (trap.identity for trap in receiver.traps)
    assert first == again != new


def test_an_inform_larger_than_its_sender_can_receive_is_answered(receiver):
    inform = receiver.capture("snmpinform", "-v 3 -u open", [*PRESS[:-1], "x" * 900])
    receiver.send(inform.replace(b"\x02\x03\x00\xff\xe3", b"\x02\x03\x00\x01\xe4"))
    assert len(receiver.socket.recv(65536)) <= 484
    assert receiver.traps[0].values == {VALUE: "x" * 900}


def test_unanswered_informs_and_strange_engines_leave_nothing_behind(receiver):
    inform, trap = receiver.capture("snmpinform", v3()), receiver.capture("snmptrap", f"{v3()} {SENDER}")
    receiver.store = lambda _: asyncio.sleep(0, False)

    def objects_after(numbers):
        for sent, number in enumerate(numbers):
            # A socket that is full drops what comes, so the sender keeps only a little ahead.
            until(lambda sent=sent: len(receiver.refusals) > sent - 20)
            receiver.send(inform)
            receiver.send(trap.replace(b"\x01\x02\x03\x04", number.to_bytes(4)))
        until(lambda: len(receiver.refusals) == len(numbers))
        receiver.traps.clear()
        receiver.refusals.clear()
        gc.collect()
        return len(gc.get_objects())

    # The first round fills pysnmp's cache of 256 table rows.
    before = objects_after(range(260))
    assert objects_after(range(260, 460)) - before < 200


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ("-v 2c -c wrong-secret", "community"),
        (v3("nobody"), "user name"),
        (v3(auth="SHA -A wrong-secret"), "authentication password"),
        (v3(auth="SHA-256 -A auth-secret"), "authentication password"),
        (v3(privacy="AES -X wrong-secret"), "privacy password"),
        (v3(level="authNoPriv"), "security level"),
        (v3(level="noAuthNoPriv"), "security level"),
        (v3("signed", "noAuthNoPriv"), "security level"),
        (v3("signed"), "security level"),
    ],
)
def test_wrong_credentials_are_refused_for_a_trap_and_an_inform(receiver, options, reason):
    receiver.send(receiver.capture("snmpinform", options))
    assert reason in receiver.refusal()
    receiver.traps.clear()
    receiver.refusals.clear()
    receiver.run("snmptrap", f"{options} {SENDER}")
    assert reason in receiver.refusal()


def test_a_trap_with_no_user_name_is_refused(receiver):
    trap = receiver.capture("snmptrap", f"-v 3 -u open {SENDER}")
    # The name's bytes move to the next field, so every length stays right.
    receiver.send(trap.replace(b"\x04\x04open\x04\x00", b"\x04\x00\x04\x04open"))
    assert "user name" in receiver.refusal()


def test_an_inform_for_another_engine_is_refused(receiver):
    receiver.send(receiver.capture("snmpinform", f"{v3()} {SENDER}"))
    assert "another receiver" in receiver.refusal()


@pytest.mark.parametrize(("options", "arguments"), [(V1, V1_PRESS), (V2C, PRESS)])
def test_without_a_community_v1_and_v2c_are_refused(start, options, arguments):
    receiver = start(community=None)
    receiver.run("snmptrap", options, arguments)
    assert "no community" in receiver.refusal()


@pytest.mark.parametrize("options", [V1, V2C, v3()])
@pytest.mark.parametrize(("tool", "arguments"), [("snmpget", [VALUE]), ("snmpset", [VALUE, "i", "1"])])
def test_a_request_is_refused_and_not_answered(receiver, options, tool, arguments):
    receiver.send(receiver.capture(tool, options, arguments))
    assert "request" in receiver.refusal()
    assert not receiver.replies()


@pytest.mark.parametrize("data", [b"", b"hello", b"\x30\x80" * 4000, bytes(LARGEST + 1)], ids=len)
def test_what_is_not_snmp_is_refused(receiver, data):
    receiver.send(data)
    assert receiver.refusal().startswith("It sent a message that")


@pytest.mark.parametrize(("options", "head"), [(V1, V1_PRESS[:5]), (V2C, PRESS[:2]), (v3(), PRESS[:2])])
def test_values_arrive_as_plain_numbers_and_text(receiver, options, head):
    cases = [
        ("x", "Café".encode().hex(), "Café"),
        ("x", "Café".encode("latin-1").hex(), "Café"),
        ("x", b"Lot 4\x00".hex(), "Lot 4"),
        ("x", "00ff10", "00ff10"),
        ("i", "-3", -3),
        ("u", "4294967295", 4294967295),
        ("o", OID, OID),
        ("n", "", ""),
    ]
    bound = [word for n, (kind, sent, _) in enumerate(cases) for word in (f"{VALUE}.{n}", kind, sent)]
    trap = receiver.trap(f"{options} {SENDER}", [*head, *bound])
    assert list(trap.values.values()) == [expected for *_, expected in cases]


def test_a_relayed_trap_gives_its_agent_and_never_a_community(receiver):
    relayed = ["1.3.6.1.6.3.18.1.3.0", "a", "127.0.0.9", "1.3.6.1.6.3.18.1.4.0", "s", "other-secret"]
    trap = receiver.trap(V2C, [*PRESS, *relayed, f"{VALUE}.2", "s", "s3cret"])
    assert trap.agent == "127.0.0.9"
    assert "cret" not in repr(trap)


def test_a_damaged_datagram_is_refused_or_taken_once_and_stops_nothing(receiver):
    good = receiver.capture("snmptrap", V2C, ["42", f"{OID}.7.7.7.7.7.7.7.7"])
    samples = [receiver.capture("snmptrap", V1, V1_PRESS)]
    samples += [receiver.capture("snmptrap", f"{o} {SENDER}") for o in (v3(), "-v 3 -u open")]
    samples += [receiver.capture("snmpinform", options) for options in (V2C, v3(), "-v 3 -u open")]
    arrived = threading.Event()

    async def store(trap):
        if trap.oid.endswith(".7" * 8):
            arrived.set()
        return False

    receiver.store = store
    edit = st.tuples(st.integers(0, 255), st.sampled_from([1, 1, 0, 3]), st.binary(max_size=2))

    @settings(max_examples=300)
    @given(st.integers(0, len(samples) - 1), st.lists(edit, min_size=1, max_size=3))
    def check(sample, edits):
        data = bytearray(samples[sample])
        for place, length, new in edits:
            data[place % len(data) : place % len(data) + length] = new
        before = len(receiver.traps) + len(receiver.refusals)
        arrived.clear()
        receiver.send(data)
        receiver.send(good)
        assert arrived.wait(20)
        assert len(receiver.traps) + len(receiver.refusals) == before + 2

    check()


def test_nothing_is_written_to_the_temporary_folder(start, tmp_path, monkeypatch):
    (folder := tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    assert start().run("snmpinform", v3())
    assert not list(folder.iterdir())


@pytest.mark.parametrize(
    ("shape", "values", "message"),
    [
        (SnmpUser, {"name": "a", "auth_password": "short"}, "at least 8"),
        (SnmpUser, {"name": "a", "privacy_password": "priv-secret"}, "needs auth_password"),
        (SnmpUser, {"name": ""}, "1 to 32"),
        (SnmpSettings, {"users": [{"name": "a"}, {"name": "a"}]}, "two users"),
        (SnmpSettings, {"community": ""}, "empty"),
        (SnmpSettings, {"engine_id": "80zz"}, "hex"),
    ],
)
def test_a_mistake_in_the_settings_is_named(shape, values, message):
    with pytest.raises(ValidationError, match=message):
        shape(**values)


def test_the_settings_do_not_load_pysnmp():
    code = "import sys, adapters.transports.snmp.settings; sys.exit('pysnmp' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
