"""A broker that answers and still loses presses, at the desk and in doctor, with real Mosquitto."""

import signal
from types import SimpleNamespace

import pytest

from adapters.transports import mqtt, mqtt_drops, mqtt_evidence
from adapters.transports.mqtt_drops import Drops
from adapters.transports.mqtt_evidence import Evidence
from tests.operations.conftest import run  # noqa: F401 (a fixture)
from tests.operations.test_doctor import doctor  # noqa: F401 (a fixture)
from tests.support.peers import Mosquitto
from tests.support.waiting import until

DEVICES = "id,kind,source\nZ,panic,zigbee2mqtt:zigbee2mqtt/desk1\n"
BRIDGE = "user bridge\ntopic readwrite #\n"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    for name in ("ASK_SECONDS", "RETRY_SECONDS"):
        monkeypatch.setattr(mqtt_evidence, name, 0.2)
    monkeypatch.setattr(mqtt, "_GRACE_SECONDS", 0.3)
    monkeypatch.setattr(mqtt, "RETRY_SECONDS", 0.1)


@pytest.fixture
def guarded(tmp_path):
    """A broker whose ACL for alarmd the test can change."""
    acl = tmp_path / "acl"
    acl.write_text(BRIDGE)
    with Mosquitto(tmp_path, f"allow_anonymous true\nacl_file {acl}") as broker:

        def allow(*rules):
            acl.write_text("".join(f"topic {rule}\n" for rule in rules) + BRIDGE)
            broker._process.send_signal(signal.SIGHUP)

        broker.allow = allow
        yield broker


def lost(desk):
    return [trouble for trouble in desk.troubles("link_lost") if not trouble["restored_at"]]


def test_a_mistyped_acl_shows_until_it_is_mended(make, guarded, doctor):  # noqa: F811
    guarded.allow("readwrite zigbe2mqtt/#")
    desk = make(guarded.settings, devices=DEVICES)
    (trouble,) = until(lambda: lost(desk))
    assert trouble["loud"] and "ACL" in trouble["detail"] and "Cannot hear Z." in trouble["detail"]
    assert "nothing under zigbee2mqtt/#" in doctor(desk.folder)["[mqtt]"]
    guarded.allow("readwrite zigbee2mqtt/#")
    until(lambda: not lost(desk))
    assert doctor(desk.folder)["[mqtt]"].startswith("ok")
    assert desk.emergencies() == desk.signals(device="Z") == []
    assert desk.get("devices/Z")["last_heard_at"] is None


def test_a_retained_state_proves_a_read_only_acl_and_one_lost_root_names_only_its_buttons(make, guarded):
    guarded.allow("read zigbee2mqtt/#", "readwrite buttons/#")
    guarded.publish("zigbee2mqtt/bridge/state", "online", "-r", "-u", "bridge")
    desk = make(guarded.settings, devices=DEVICES + "J,panic,json:buttons/j\n")
    until(lambda: desk.center.bus.mark("mqtt heard zigbee2mqtt") == "answers")
    assert desk.alarms() == []
    guarded.allow("readwrite buttons/#")
    (trouble,) = until(lambda: lost(desk))
    assert trouble["loud"] and "Cannot hear Z." in trouble["detail"]
    guarded.allow("read zigbee2mqtt/#", "readwrite buttons/#")
    until(lambda: not lost(desk))


def test_a_devices_own_message_proves_a_read_only_acl_over_a_restart(make, guarded, doctor):  # noqa: F811
    guarded.allow("read zigbee2mqtt/#")
    desk = make(guarded.settings, devices=DEVICES)
    until(lambda: guarded.publish("zigbee2mqtt/desk1", {"battery": 90}, "-u", "bridge") or not lost(desk))
    until(lambda: desk.center.bus.mark("mqtt heard zigbee2mqtt"))
    desk.restart()
    assert doctor(desk.folder)["[mqtt]"].startswith("ok")


def test_a_second_client_with_our_id_shows_until_it_is_gone(make, broker, doctor, monkeypatch):  # noqa: F811
    monkeypatch.setattr(mqtt_drops, "_STEADY_SECONDS", 1)
    desk, copy = (make(broker.settings + 'client_id = "north"\n', devices=DEVICES) for _ in range(2))
    until(lambda: [t for t in lost(desk) if t["loud"] and "same client id" in t["detail"]])
    assert "same client id" in doctor(desk.folder)["[mqtt]"]
    copy.stop()
    until(lambda: not lost(desk))


def test_a_broker_that_grants_only_qos_0_shows_unless_the_site_accepts_it(make, tmp_path, doctor):  # noqa: F811
    with Mosquitto(tmp_path, "allow_anonymous true\nmax_qos 0") as broker:
        accepting, desk = (make(broker.settings + more, devices=DEVICES) for more in ("qos = 0\n", ""))
        (trouble,) = until(desk.troubles)
        assert (trouble["condition"], trouble["loud"]) == ("feed_at_risk", False)
        assert doctor(desk.folder)["[mqtt]"].startswith("FAIL The broker grants only QoS 0")
        assert doctor(accepting.folder)["[mqtt]"].startswith("ok") and accepting.alarms() == []


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1e9, time=lambda: clock.now, monotonic=lambda: clock.now)
    for module in (mqtt_drops, mqtt_evidence):
        monkeypatch.setattr(module, "time", clock)
    return clock


def ask(evidence, clock, times, every=1):
    probes = []
    for _ in range(times):
        clock.now += every
        probes += evidence.questions()[0]
    return probes


def test_a_devices_message_is_evidence_for_a_day(clock):
    evidence = Evidence()
    evidence.watch(["a/b"], frozenset())
    evidence.heard("a/b", b"{}", False)
    ask(evidence, clock, 25, every=3600)
    assert evidence.problem is None
    ask(evidence, clock, 1, every=3600)
    assert "nothing under a/#" in evidence.problem


def test_probing_stops_at_a_broker_that_hangs_up_on_it(clock):
    evidence = Evidence()
    evidence.watch(["a/b"], frozenset())
    for _ in range(2):
        assert ask(evidence, clock, 1) == ["a/b/alarmd-probe"]
        evidence.hung_up()
        evidence.connected()
    assert ask(evidence, clock, 9) == []


@pytest.mark.parametrize(
    ("lasts", "away", "fight"), [(1, 1, True), (60, 1, True), (600, 1, False), (1, 30, False)]
)
def test_drops_are_a_fight_only_when_they_are_frequent_and_the_broker_is_there(clock, lasts, away, fight):
    drops = Drops()
    for _ in range(4):
        drops.connected()
        clock.now += lasts
        drops.dropped()
        clock.now += away
    drops.connected()
    assert bool(drops.problem) == fight
    clock.now += 2 * lasts + 6
    assert drops.problem is None


def test_one_drop_after_a_fight_has_ended_is_not_another_fight(clock):
    drops, verdicts = Drops(), []
    for lasts in (1, 1, 1, 50, 1, 1):
        drops.connected()
        clock.now += lasts
        drops.dropped()
        verdicts.append(bool(drops.problem))
    assert verdicts == [False, False, True, False, False, True]
