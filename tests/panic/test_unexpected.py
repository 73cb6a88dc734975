"""Presses that no profile expected, through the real listeners and real Mosquitto."""

from adapters.transports.receiver.lines import ACK, NAK
from tests.panic.test_mqtt import settle
from tests.panic.test_receiver import accept, exchange, receiver, settings  # noqa: F401 (a fixture)
from tests.support.dialler import cid, send
from tests.support.peers import case
from tests.support.waiting import until

DEVICES = """\
id,kind,building,source
B1,panic,,zone:7003/5
B3,panic,,zone:7005/7
R3,panic,Gym,zone:8222/3
S1,panic,,shelly:shellyplusi4-aa01/events/rpc#input:0
S2,panic,,shelly:shellies/shellyix3-aa02/input_event/0
Z4,panic,,zigbee2mqtt:zigbee2mqtt/z4
L2,panic,,milesight-ws101:/gw/up/24e1000000000002
LAST,panic,,json:test/last
"""


def field_input(id):
    return case("unknown-panic.json", id)[0]


def shown(desk):
    return {(alarm["device"], alarm["condition"]): alarm for alarm in desk.alarms()}


def test_codes_from_the_field(make):
    desk = make(devices=DEVICES)
    for id in ("sia-hv-confirmed-holdup", "sia-qb-button-turned-off"):
        assert send(desk, field_input(id)[0].encode()) == ["ACK"]
    assert shown(desk).keys() == {("B1", "holdup"), ("B3", "bypassed")}


def test_a_listed_panels_unreadable_report_is_loud_and_its_retries_do_not_sound_again(lite):
    send(lite, cid("9120 01 012"))
    assert lite.act(lite.troubles()[0], "acknowledge")["loud"]
    send(lite, cid("9120 01 012"))
    assert [trouble["state"] for trouble in lite.troubles()] == ["acknowledged"]


def test_receiver_lines_from_the_field(make, receiver):  # noqa: F811
    desk = make(settings(receiver), devices=DEVICES)
    with accept(receiver) as connection:
        assert exchange(connection, field_input("surgard-caller-id-line")[0].encode()) == [ACK]
        assert desk.alarms() == []
        assert (
            exchange(connection, *map(str.encode, field_input("surgard-basic-protocol-alarm"))) == [ACK] * 2
        )
        assert [(a["device"], a["condition"], a["count"]) for a in desk.alarms()] == [("R3", "panic", 2)]
        assert exchange(connection, *[b"80118222 1555 5555 7\x14"] * 2) == [NAK, ACK]
        (trouble,) = desk.troubles()
    assert (trouble["loud"], trouble["location"]) == (True, "Alarm panel 8222")
    assert "1555 5555 7" in trouble["detail"]


def test_buttons_from_the_field(make, broker):
    desk = make(broker.settings, devices=DEVICES)
    for id in (
        "lora-unlisted-level-sensor-is-panic",
        "shelly-gen2-switch-mode",
        "shelly-i3-blank-event-count-rises",
        "lora-milesight-codec-output-with-deveui",
        "z2m-sos-never-goes-false",
    ):
        for step in field_input(id):
            if "operator" in step:
                settle(desk, broker)
                desk.finish(shown(desk)["Z4", "panic"])
            else:
                broker.publish(step["topic"], step["payload"])
    assert until(lambda: desk.troubles("button_stuck"))[0]["loud"]
    assert shown(desk).keys() == {("S1", "panic"), ("S2", "panic"), ("L2", "panic"), ("Z4", "button_stuck")}

    broker.publish("zigbee2mqtt/z4", {"sos": False})
    until(lambda: desk.troubles("button_stuck")[0]["state"] == "returned")
    # This one sends nothing more, so only time can tell.
    desk.finish(shown(desk)["S1", "panic"])
    desk.advance(0)
    desk.advance(59)
    assert ("S1", "button_stuck") not in shown(desk)
    desk.advance(1)
    assert ("S1", "button_stuck") in shown(desk)


def test_an_unknown_cry_that_stays_active_does_not_sound_again_while_its_trouble_is_open(make, broker):
    desk = make(broker.settings, devices=DEVICES)

    def report(battery):
        broker.publish("zigbee2mqtt/z4", {"emergency": True, "battery": battery})
        settle(desk, broker)
        return [(alarm["state"], alarm["loud"]) for alarm in desk.alarms()]

    assert report(90) == [("unacknowledged", True)]
    desk.act(desk.alarms()[0], "acknowledge")
    assert report(80) == [("acknowledged", True)]
    desk.act(desk.alarms()[0], "clear")
    assert report(70) == [("unacknowledged", True)]


def test_an_unexplained_change_sounds_each_time_is_kept_and_is_remembered_over_a_restart(make, broker):
    desk = make(broker.settings, devices=DEVICES)

    def report(**fields):
        broker.publish("zigbee2mqtt/z4", fields)
        settle(desk, broker)
        return [(alarm["state"], alarm["loud"]) for alarm in desk.alarms()]

    assert report(occupancy=False, battery=90) == []
    assert report(occupancy=True, battery=90) == [("unacknowledged", True)]
    assert '"occupancy": true' in desk.signals(device="Z4")[-1]["raw"]
    desk.act(desk.alarms()[0], "acknowledge")
    desk.restart()
    assert report(occupancy=True, battery=80) == [("acknowledged", True)]
    assert report(occupancy=False, battery=80) == [("unacknowledged", True)]
