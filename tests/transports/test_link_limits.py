"""The connections that alarmd makes: floods on them, and stopping them."""

import asyncio
import os
import socket
from contextlib import ExitStack

import pytest
import uvloop
from paho.mqtt.publish import multiple

from adapters.transports import fair_queue, modbus
from adapters.transports.ami.link import AmiLink, AmiSettings
from adapters.transports.mqtt import MqttSettings, Subscriber, Topics
from adapters.transports.receiver.link import IN_FLIGHT, ReceiverLink, ReceiverSettings
from adapters.transports.sip.member import SipMember
from adapters.transports.sip.settings import SipSettings
from alarmd.bus.refusals import KEPT_PER_WINDOW
from alarmd.helpers.errors import NoAnswer
from alarmd.net import free_port
from tests.support.pbx import PHONES, ring
from tests.support.waiting import until
from tests.support.watching import pressed, refusals

DESK1 = "zigbee2mqtt/desk1"
TOPICS = Topics(frozenset(["a"]), frozenset())


def ignore(*_):
    return None


def test_mqtt_connects_with_more_than_a_thousand_files_open(make, broker, connect):
    with ExitStack() as stack:
        for _ in range(1100):
            stack.callback(os.close, os.open(os.devnull, os.O_RDONLY))
        desk = make(broker.settings)
        broker.publish(DESK1, {"action": "emergency"})
        assert until(lambda: pressed(desk)) == {"P-101"}


def test_a_flood_at_qos_0_is_one_loud_trouble_and_costs_no_other_topic(monkeypatch, make, broker):
    monkeypatch.setattr(fair_queue, "WAITING_BYTES", 30_000)
    desk = make(broker.settings)
    flood = [("zigbee2mqtt/other", "{" + "x" * 1000)] * 300
    multiple([*flood, (DESK1, '{"action": "emergency"}'), *flood], "127.0.0.1", broker.port)
    assert until(lambda: pressed(desk)) == {"P-101"}
    (trouble,) = until(lambda: [t for t in refusals(desk).values() if t["loud"]])
    assert (len(refusals(desk)), trouble["count"] <= KEPT_PER_WINDOW + 1) == (1, True)


def test_a_flood_of_junk_from_the_phone_system_stores_little_and_hides_no_call(make, pbx):
    with pbx.reconnecting():
        desk = make(f'[phones]\nemergency_numbers = ["5000"]\n{pbx.settings}', devices=PHONES)
    pbx.send(b"junk\r\n\r\n" * 5000, b"x" * 600_000 + b"\r\n\r\n", ring("1"))
    assert until(lambda: pressed(desk)) == {"CB-1"}
    until(lambda: [trouble["count"] for trouble in desk.troubles()] == [KEPT_PER_WINDOW])


def test_a_receiver_that_does_not_wait_is_made_to_and_loses_no_line():
    async def main():
        in_hand, most, replies = 0, 0, asyncio.Future()

        async def handle(line):
            nonlocal in_hand, most
            in_hand += 1
            most = max(most, in_hand)
            await asyncio.sleep(0)
            in_hand -= 1
            return b"!"

        async def flood(reader, writer):
            writer.write(b"x\x14" * 3000)
            replies.set_result(await reader.readexactly(3000))

        async with await asyncio.start_server(flood, "127.0.0.1") as server:
            address = f"127.0.0.1:{server.sockets[0].getsockname()[1]}"
            link = ReceiverLink(ReceiverSettings(address=address), handle, ignore)
            await link.start()
            await replies
            await link.stop()
        return most

    assert uvloop.run(main()) == IN_FLIGHT


class Deaf:
    logged_in = heard = unreadable = lost = ignore


LINKS = {
    "receiver": lambda at: ReceiverLink(ReceiverSettings(address=at), ignore, ignore),
    "ami": lambda at: AmiLink(AmiSettings(address=at, username="u", secret="s"), Deaf()),
    "mqtt": lambda at: Subscriber(MqttSettings(url=f"mqtt://{at}"), "a", lambda: TOPICS, ignore, ignore),
    "sip": lambda at: SipMember(
        SipSettings(listen=f"127.0.0.1:{free_port()}", registrar=at, transport="tcp"), *[ignore] * 4
    ),
}


@pytest.mark.parametrize("name", LINKS)
def test_a_link_that_is_stopped_hangs_up_leaves_nothing_running_and_can_start_again(name):
    async def main(server):
        loop, link = asyncio.get_running_loop(), LINKS[name](f"127.0.0.1:{server.getsockname()[1]}")
        for _ in range(2):
            starting = asyncio.create_task(link.start())
            connection, _ = await loop.sock_accept(server)
            with connection:
                await loop.sock_sendall(connection, b"\x14")
                # It would wait a while for an answer that is not coming.
                starting.cancel()
                await asyncio.wait([starting])
                await link.stop()
                assert asyncio.all_tasks() == {asyncio.current_task()}
                await hung_up(connection)

    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        uvloop.run(main(server))


async def hung_up(connection):
    try:
        while await asyncio.get_running_loop().sock_recv(connection, 9000):
            pass
    except ConnectionResetError:
        return


def test_a_modbus_reply_to_another_function_is_no_answer():
    async def answer(reader, writer):
        while request := await reader.read(12):
            writer.write(request[:4] + bytes([0, 5, request[6], 4, 2, 0, 0]))

    async def main():
        async with await asyncio.start_server(answer, "127.0.0.1") as server:
            unit = modbus.Unit(modbus.Endpoint("tcp", *server.sockets[0].getsockname()), 1, 0.1)
            with pytest.raises(NoAnswer):
                await unit.read(3, 0)

    uvloop.run(main())
