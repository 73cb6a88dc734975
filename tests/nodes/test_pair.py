"""Two real servers on one PostgreSQL."""

import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy.exc import DBAPIError

from alarmd.site.node import this_node
from alarmd.store import Store
from alarmd.store.locks import name_sessions
from tests.generator.conftest import field  # noqa: F401
from tests.support.desk import alarmd
from tests.support.dialler import send, sia
from tests.support.outside import cad  # noqa: F401
from tests.support.waiting import until


@pytest.fixture
def pair(postgres, make):
    def start(settings="", **options):
        first = make(settings, process=True, database=postgres.new_database(), **options)
        second = first.second_node()
        assert (first.leading, second.leading) == (True, False)
        return first, second

    return start


def press_by_mqtt(broker):
    broker.publish("zigbee2mqtt/desk1", {"action": "single"})


def test_one_press_heard_by_both_is_one_alarm_one_number_and_one_message(pair, cad, broker):  # noqa: F811
    nodes = first, second = pair(cad.settings + broker.settings)
    with first.watch() as here, second.watch() as there, ThreadPoolExecutor() as pool:
        assert (
            list(pool.map(lambda node: send(node, sia("PA1", account="5678", sequence=7)), nodes))
            == [["ACK"]] * 2
        )
        alarm = here.alarm(device="P-201")
        assert there.alarm(device="P-201")["cad_number"] == alarm["cad_number"] == "26000001"
        second.act(alarm, "acknowledge")
        here.alarm(state="acknowledged")
        press_by_mqtt(broker)
        there.alarm(device="P-101")
    until(lambda: len(cad.posts) == 2)
    assert [(a["device"], a["count"]) for a in second.alarms()] == [("P-201", 1), ("P-101", 1)]


def test_a_press_that_both_spooled_is_counted_once(pair):
    nodes = first, second = pair()
    with first.locked_database():
        for node in nodes:
            assert send(node, sia("PA1", account="5678", sequence=7)) == ["ACK"]
            node.press(id="only-once")
    first.recovered(), second.recovered()
    assert sorted(s["outcome"] for s in first.signals() if s["device"]) == ["raised"] * 2 + ["repeat"] * 2
    assert [alarm["count"] for alarm in first.emergencies()] == [1, 1]


def test_when_the_leader_dies_the_other_takes_its_duties_and_says_so(pair, cad, broker):  # noqa: F811
    first, second = pair(cad.settings + broker.settings)
    first.kill()
    press_by_mqtt(broker)
    until(lambda: cad.posts)
    (lost,) = until(lambda: second.troubles("node_lost"))
    assert lost["loud"] and str(first.port) in lost["location"]
    first.start()
    until(lambda: second.alarm(lost)["state"] == "returned")
    assert (first.leading, [a["count"] for a in first.emergencies()]) == (False, [1])

    first.kill()
    until(lambda: second.alarm(lost)["state"] == "unacknowledged")
    name = next(
        line.split()[0]
        for line in alarmd("node", "list", "--site", second.folder).stdout.splitlines()
        if "not running" in line
    )
    assert alarmd("node", "remove", name, "--site", second.folder).returncode == 0
    until(lambda: second.alarm(lost)["state"] == "returned")


def test_a_frozen_leader_is_replaced_and_does_no_harm_when_it_wakes(pair, cad, broker):  # noqa: F811
    first, second = pair(cad.settings + broker.settings)
    message = sia("PA1", account="5678", sequence=7)
    with socket.create_connection(("127.0.0.1", first.dc09_port)) as panel:
        first.freeze()
        # The panel gets no answer, and tries its secondary. The broker sends to the frozen node first.
        panel.sendall(message)
        press_by_mqtt(broker)
        assert send(second, message) == ["ACK"]
        for alarm in until(lambda: len(found := second.emergencies()) == 2 and found):
            second.finish(alarm)
        (lost,) = until(lambda: second.troubles("node_lost"))
        until(lambda: len(cad.posts) == 4)
        first.thaw()
        assert b"ACK" in panel.recv(200)
    until(lambda: second.alarm(lost)["state"] == "returned")
    assert (first.leading, second.leading, len(cad.posts)) == (False, True, 4)
    assert [alarm["condition"] for alarm in first.alarms()] == ["node_lost"]
    press_by_mqtt(broker)
    assert until(first.emergencies)[0]["cad_number"] == "26000003"


def test_with_the_database_down_too_the_survivor_takes_the_feeds(pair, postgres, broker):
    first, second = pair(broker.settings)
    postgres.crash()
    try:
        first.kill()
        press_by_mqtt(broker)
        assert not until(second.emergencies, 30)[0]["recorded"]
    finally:
        postgres.start()
    until(lambda: second.emergencies()[0]["cad_number"])


def test_a_node_frozen_in_a_write_that_has_no_time_limit_is_thrown_off_the_lock(pair):
    first, second = pair()
    # A session in the first node's name stands for an import that it was frozen in.
    its_own = Store(first.store.url)
    name_sessions(its_own, this_node(first.site.settings).name)
    with pytest.raises(DBAPIError), its_own.write(slow=True):
        first.freeze()
        second.press()
        until(lambda: second.emergencies()[0]["cad_number"], 30)
    its_own.close()


def test_a_leader_that_alone_loses_the_database_leaves_the_feeds_to_the_other(pair, broker):
    first, second = pair(broker.settings)
    role = f"node{first.port}"
    with first.store.write() as connection:
        connection.exec_driver_sql(f"CREATE ROLE {role} SUPERUSER LOGIN")
    second.stop(), first.stop()
    settings = first.folder / "alarmd.toml"
    settings.write_text(settings.read_text().replace("//alarmd@", f"//{role}@"))
    first.start(), second.start()
    assert first.leading
    for statement in (
        f"ALTER ROLE {role} NOLOGIN",
        f"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = '{role}'",
    ):
        with first.store.engine.begin() as connection:
            connection.exec_driver_sql(statement)
    until(lambda: second.leading and not first.leading, 30)
    press_by_mqtt(broker)
    assert until(second.emergencies)[0]["cad_number"]


def test_one_node_polls_both_show_the_readings_and_the_polling_moves(pair, field):  # noqa: F811
    generator = field.modbus()
    devices = f"id,kind,building,source\nG,generator,Center,dse:{generator.address}\n"
    first, second = pair("[polling]\nseconds = 0.2", devices=devices)

    def battery():
        return second.get("devices/G")["readings"].get("battery_v", {}).get("value")

    until(lambda: battery() == 13.1)
    first.kill()
    generator.put({1029: [128]})
    until(lambda: battery() == 12.8)
