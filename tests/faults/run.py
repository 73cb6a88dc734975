"""One run: start the load, inject each fault, let everything settle, and count."""

import random
import time

from sqlalchemy import func, select

from alarmd.outbox import WAITING
from alarmd.store import tables
from tests.faults.audit import audit, untold
from tests.faults.injections import LIMIT, press_gets_through
from tests.faults.load import Load
from tests.support.waiting import until


def run(rig, faults, seed):
    """The seed fixes the order of the faults and every pause. Where each lands is up to the machine."""
    chance = random.Random(seed)
    with Load(rig, seed) as load:
        press_gets_through(load, "ABD", "seen")
        for fault in chance.sample(faults, len(faults)):
            time.sleep(chance.uniform(0, 1))
            fault(rig, load, chance)
            rig.injected[fault.__name__.replace("_", " ")] += 1
            until(lambda: all(node.answers().is_success for node in rig.nodes), LIMIT)
        press_gets_through(load, "ABCD")
        load.stop_sending()
        _settle(rig, load)
    return audit(rig, load)


def _settle(rig, load):
    """Waits for as long as the work left keeps changing. If it sticks, the audit says what is missing."""
    left, since = None, time.monotonic()
    while time.monotonic() - since < LIMIT / 3 and (now := _work_left(rig, load)):
        if now != left:
            left, since = now, time.monotonic()
        time.sleep(0.3)


def _work_left(rig, load):
    left = (
        len(load.emergencies())
        + len(load.acknowledged.keys() - set(load.seen))
        + len(untold(rig.inbox, load))
    )
    left += sum(not node.answers().is_success for node in rig.nodes)
    store = rig.nodes[0].store
    store.close()
    with store.read() as connection:
        return left + connection.scalar(select(func.count()).select_from(tables.outbox).where(WAITING))
