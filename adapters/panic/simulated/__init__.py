"""The demo's panic buttons. The campus and its people are fictional."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from itertools import count
from pathlib import Path
from secrets import token_bytes

import httpx

from adapters.panic.simulated.broker import Broker
from adapters.panic.simulated.senders import Dialler, Receiver
from alarmd.demo.simulation import Simulated, SimulatedDevice, Stage
from alarmd.net import free_port

_LORA_TOPIC = "application/demo/device/0000000000000001/event/up"
_SHELLY_TOPIC = "shellies/shellybutton1-DEMO01/input_event/0"


@asynccontextmanager
async def simulate(stage: Stage) -> AsyncIterator[Simulated]:
    port, key = free_port(), token_bytes(16)
    async with Broker() as broker, Receiver() as receiver:
        settings = (
            f'[dc09]\nlisten = "127.0.0.1:{port}"\nkeys = {{ "5678" = "hex:{key.hex()}" }}\n'
            f'[mqtt]\nurl = "mqtt://127.0.0.1:{broker.port}"\n'
            f'[[receiver]]\nname = "Health center receiver"\naddress = "127.0.0.1:{receiver.port}"\n'
        )
        panels = _panels(
            Dialler(port, "1234"), Dialler(port, "5678", key, udp=True), Dialler(port, "7777"), receiver
        )
        yield Simulated(settings, Path(__file__).parent / "devices.csv", [*panels, *_buttons(broker, stage)])


def _panels(
    library: Dialler, cashier: Dialler, stranger: Dialler, receiver: Receiver
) -> list[SimulatedDevice]:
    return [
        SimulatedDevice(
            "Library circulation desk",
            "A wired button on an alarm panel. DC-09 with SIA codes, over TCP.",
            {
                "Panic": partial(library.sia, "PA1"),
                "Reset": partial(library.sia, "PR1"),
                "Cancel at the keypad": partial(library.sia, "OC7"),
            },
        ),
        SimulatedDevice(
            "Library reading room",
            "A wireless button on the same panel, with Contact ID. Press both to see related alarms.",
            {
                "Panic": partial(library.contact_id, "1120 01 002"),
                "Low battery": partial(library.contact_id, "1384 01 002"),
                "New battery": partial(library.contact_id, "3384 01 002"),
            },
        ),
        SimulatedDevice(
            "Cashier window",
            "A silent hold-up button, whose callback is held. DC-09 with AES, over UDP.",
            {
                "Hold-up": partial(cashier.sia, "HA1"),
                "Hold-up, with a wrong clock": partial(cashier.sia, "HA1", 3600),
            },
        ),
        SimulatedDevice(
            "Health center reception",
            "A dial-up panel, through a Sur-Gard receiver.",
            {"Medical": partial(receiver.send, "5011 189012E10001003"), "Unplug or plug in": receiver.toggle},
        ),
        SimulatedDevice(
            "A panel that nobody listed",
            "An unknown device still raises its alarm. Noise is counted, and stops nothing.",
            {"Panic": partial(stranger.sia, "PA4^BOATHOUSE^"), "Send noise": stranger.noise},
        ),
    ]


def _buttons(broker: Broker, stage: Stage) -> list[SimulatedDevice]:
    counter = count(1)

    async def publish(topic: str, counted: str, **fields: object) -> str:
        return await broker.publish(topic, json.dumps({**fields, counted: next(counter)}))

    async def desktop_key() -> str:
        async with httpx.AsyncClient(trust_env=False) as client:
            headers = {"authorization": f"Bearer {stage.sender_token}"}
            signal = {"device": "P-701", "condition": "duress"}
            reply = await client.post(f"{stage.url}/api/v1/signals", json=signal, headers=headers)
        return f"alarmd answered {reply.status_code} {reply.reason_phrase}."

    zigbee = partial(publish, "zigbee2mqtt/counseling", "linkquality")
    return [
        SimulatedDevice(
            "Counselor's desk",
            "A Zigbee button, through Zigbee2MQTT.",
            {
                "Panic": partial(zigbee, action="emergency"),
                "Low battery": partial(zigbee, battery=8),
                "New battery": partial(zigbee, battery=100),
            },
        ),
        SimulatedDevice(
            "Residence hall front desk",
            "A Shelly Wi-Fi button, over MQTT.",
            {"Panic": partial(publish, _SHELLY_TOPIC, "event_cnt", event="S")},
        ),
        SimulatedDevice(
            "Parking deck booth",
            "A Milesight LoRaWAN button, through ChirpStack. It has no number to call back.",
            {"Panic": partial(publish, _LORA_TOPIC, "fCnt", fPort=85, data="/y4B")},
        ),
        SimulatedDevice(
            "Registrar's computer", "A desktop key, over HTTP.", {"Duress": desktop_key}, panic_key="P-701"
        ),
    ]
