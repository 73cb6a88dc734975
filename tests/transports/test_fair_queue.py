import asyncio
from functools import partial

from adapters.transports import fair_queue
from adapters.transports.fair_queue import IN_HAND, FairQueue

FLOODER, NEIGHBOUR, OTHER = ("127.0.0.2", 1), ("127.0.0.2", 2), ("127.0.0.3", 1)


def serve(senders, size=0):
    served, losers = [], []

    async def main():
        rota = FairQueue(losers.append)
        for sender in senders:
            rota.offer(sender, partial(served.append, sender), size)
        await rota.finish(20)

    asyncio.run(main())
    return served, set(losers)


def test_another_address_and_another_port_each_go_ahead_of_a_flood():
    assert serve([*[FLOODER] * 500, NEIGHBOUR, OTHER])[0][:3] == [FLOODER, OTHER, NEIGHBOUR]


def test_a_flood_from_many_ports_has_one_turn():
    assert serve([*((FLOODER[0], port) for port in range(500)), OTHER])[0][1] == OTHER


def test_past_the_limit_only_the_flooder_loses_messages():
    served, losers = serve([OTHER, *[FLOODER] * 2000, NEIGHBOUR, OTHER, *[FLOODER] * 2000], size=64_000)
    assert len(served) * 64_000 <= fair_queue.WAITING_BYTES
    assert (served.count(OTHER), served.count(NEIGHBOUR), losers) == (2, 1, {FLOODER[0]})


def test_with_nothing_being_stored_messages_are_held_back_but_still_read():
    async def main():
        rota, started, past_the_limit = FairQueue(print), [], asyncio.Event()

        def start():
            started.append(rota.spawn(asyncio.Event().wait()))
            if len(started) > IN_HAND + 2:
                past_the_limit.set()

        for _ in range(10 * IN_HAND):
            rota.add(FLOODER, start)
        await past_the_limit.wait()
        rota.close()
        return len(started)

    assert asyncio.run(main()) < IN_HAND + 10
