"""One site for a fault run: its nodes, and the real servers around them."""

import asyncio
import threading
from collections import Counter, defaultdict
from contextlib import ExitStack

from tests.faults.node import Node
from tests.generator.conftest import Field
from tests.repairs.test_repairs import CONTACTS, Inbox
from tests.support.cad import Cad
from tests.support.peers import Mosquitto

# Each MQTT press has a listed button of its own.
BUTTONS = 2000


class HangingInbox(Inbox):
    def __init__(self):
        self.awake = threading.Event()
        self.awake.set()
        super().__init__()

    async def handle_DATA(self, *arguments):
        while not self.awake.is_set():
            await asyncio.sleep(0.05)
        return await super().handle_DATA(*arguments)


class Rig(ExitStack):
    """With `postgres`, a pair. Otherwise one node on SQLite."""

    def __init__(self, folder, postgres=None, *, buttons=BUTTONS, small_disk=None, forked=False):
        super().__init__()
        self.postgres, self.buttons, self.small_disk = postgres, buttons, small_disk
        # What was done, and what was measured.
        self.injected, self.figures = Counter(), defaultdict(list)
        self.went_back = False
        with ExitStack() as stack:
            self._start(folder, stack, forked)
            self.push(stack.pop_all())

    def _start(self, folder, stack, forked):
        keeping = f"persistence true\npersistence_location {folder}/"
        self.broker = stack.enter_context(Mosquitto(folder, f"allow_anonymous true\n{keeping}"))
        self.cad, self.inbox, field = stack.enter_context(Cad()), HangingInbox(), Field()
        stack.callback(self.inbox.server.stop)
        stack.callback(field.close)
        self.generator = field.modbus()
        devices = f"id,kind,building,source\nG,generator,Center,dse:{self.generator.address}\n"
        devices += "".join(f"B{n:05},panic,,json:buttons/B{n:05}\n" for n in range(1, self.buttons + 1))
        settings = self.broker.settings + self.cad.settings + self.inbox.settings + CONTACTS
        settings += "[repairs]\ndigest_seconds = 1\n[polling]\nseconds = 0.5\n"
        database = self.postgres and self.postgres.new_database()
        first = Node((self.small_disk or folder) / "site", settings, database=database, devices=devices)
        first.logs, first.forked = folder, forked
        first.loosen_clock()
        stack.callback(first.close)
        first.start()
        self.nodes = [first, first.second_node()] if self.postgres else [first]

    @property
    def leader(self):
        return next((node for node in self.nodes if node.leading), None)

    def other(self, node):
        return self.nodes[self.nodes.index(node) - 1]
