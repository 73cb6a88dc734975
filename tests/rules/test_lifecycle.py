"""Every state against every event, and properties that hold for any run of events."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from alarmd.alarms import Alarm
from alarmd.bus.board import AlarmIndex
from alarmd.bus.events import Act, Message, Tick
from alarmd.bus.ledger import Ledger, Rulebook
from alarmd.devices import Device, Inventory
from alarmd.plugins import installed
from alarmd.policy.loading import PRESETS, load_policy
from alarmd.rules.actions import ACTIONS
from alarmd.rules.change import Refusal
from alarmd.rules.orders import Order
from alarmd.signals import Signal
from alarmd.web.views import alarm_view

START = datetime(2026, 3, 1, tzinfo=UTC)
POLICIES = {name: load_policy(name) for name in PRESETS}
INVENTORY = Inventory(Device(id=id, kind="panic", building="Library", extension="4101") for id in "AB")
BODIES = {
    "dispatch": {"units": ["1", "2"]},
    "arrive": {"unit": "1"},
    "release-unit": {"unit": "2", "reason": "r"},
    "check-unit": {"unit": "1", "answered": False},
    "callback": {"outcome": "all_is_well"},
    "skip": {"step": "callback", "reason": "r"},
    "note": {"text": "t"},
    "notify": {"who": "EMS"},
    "call-try": {"who": "Pat", "outcome": "no_answer"},
    "open-call-list": {"reason": "So."},
    "locate": {"location": "Lot 9"},
    "answer-prompt": {"prompt": "p"},
    "priority": {"priority": 3, "approved_by": "s"},
    "cancel": {"name": "n", "verified": True},
    "shelve": {"reason": "r", "hours": 1},
    "spoke": {"spoke": False},
    "nature": {"nature": "silent"},
    "car": {"device": "A"},
    "dial-progress": {"text": "t", "over": True},
    "cad-number": {"number": "C-1"},
    "cad-status": {"status": "cleared", "units": ["1"], "dispositions": ["test"], "cad": "CAD"},
    "cad-delivered": {"cad": "CAD", "number": "C-2"},
    "escalate": {
        "ladder": "l",
        "since": START + timedelta(seconds=1),
        "steps": 0,
        "why": "w",
        "wait_seconds": 60,
        "pages": [["c", "text"]],
        "told": "c",
    },
    "stand-down": {"why": "w"},
    "page-result": {"contact": "c", "channel": "text", "text": "t", "reached": False},
    "page-reply": {"id": "r", "text": "I have it", "pause_seconds": 120},
    "clear": {"dispositions": ["test"], "reason": "r"},
}
SIGNALS = {
    "signal": {},
    "restore": {"active": False},
    "still_present": {"standing": True},
    "unverified": {"doubt": "old"},
    "panel_cancel": {"condition": "cancel"},
}
EVENTS = [*SIGNALS, "tick", *ACTIONS]


class Run:
    def __init__(self, condition, policy="dispatch-then-call"):
        rulebook = Rulebook(POLICIES[policy], installed().conditions, ZoneInfo("UTC"), ("CAD",))
        self.ledger = Ledger(rulebook, INVENTORY, AlarmIndex(), {}, {}, {})
        self.condition, self.now = condition, START

    def latest(self, device="A"):
        return next((a for a in reversed(self.ledger.changed.by_id.values()) if a.device == device), None)

    def do(self, event, device="A"):
        self.now += timedelta(seconds=400 if event == "tick" else 1)
        if event in SIGNALS:
            fields = {"condition": self.condition, **SIGNALS[event]}
            return self.ledger.apply(
                Message((Signal(feed="t", address=f"device:{device}", at=self.now, **fields),))
            )
        if event == "tick":
            return self.ledger.apply(Tick(tuple(self.ledger.changed.by_id), self.now))
        alarm = self.latest(device)
        return self.ledger.apply(
            Act(Order(alarm.id if alarm else "", event, BODIES.get(event, {}), "op", self.now))
        )


U, A, R, S, C = "unacknowledged", "acknowledged", "returned", "shelved", "cleared"
# For each state: how to reach it, and the events that leave it. Every other event must keep the state.
STATES = {
    ("panic", U): (["signal"], {"acknowledge": A, "take-over": A, "dispatch": A}),
    ("panic", A): (["signal", "acknowledge"], {"signal": U, "unverified": U, "clear": C}),
    ("panic", C): (["signal", "acknowledge", "clear"], {}),
    ("tamper", U): (["signal"], {"acknowledge": A, "take-over": A, "restore": R, "shelve": S}),
    ("tamper", A): (["signal", "acknowledge"], {"restore": C, "clear": C, "shelve": S}),
    ("tamper", S): (["signal", "shelve"], {"unshelve": U}),
    ("tamper", R): (
        ["signal", "restore"],
        {"signal": U, "still_present": U, "unverified": U, "acknowledge": C, "take-over": C, "shelve": S},
    ),
    ("tamper", C): (["signal", "restore", "acknowledge"], {}),
}


@pytest.mark.parametrize("event", EVENTS)
@pytest.mark.parametrize(("condition", "state"), STATES)
def test_every_state_against_every_event(condition, state, event):
    path, exits = STATES[condition, state]
    run = Run(condition)
    for step in path:
        run.do(step)
    alarm = run.latest()
    assert alarm.state == state
    run.do(event)
    assert run.ledger.get(alarm.id).state == exits.get(event, state)


@given(
    st.sampled_from(PRESETS),
    st.sampled_from(["panic", "holdup", "medical", "burglary", "call"]),
    st.lists(
        st.tuples(st.sampled_from(EVENTS + ["signal", "acknowledge", "dispatch"] * 2), st.sampled_from("AB")),
        min_size=10,
        max_size=40,
    ),
)
def test_whatever_happens_to_an_emergency(policy, condition, events):
    run = Run(condition, policy)
    for event, device in events:
        before, written = dict(run.ledger.changed.by_id), len(run.ledger.entries)
        result = run.do(event, device)
        after = run.ledger.changed.by_id
        journalled = {entry.alarm for entry in run.ledger.entries[written:]}
        for id, alarm in after.items():
            old = before.get(id)
            assert alarm == old or (id in journalled and not isinstance(result, Refusal))
            assert alarm.is_open or event == "clear" or not old.is_open, "only a person ends an emergency"
            assert bool(alarm.cad_number) == (not alarm.doubt)
            assert not old or old.cad_number in (None, alarm.cad_number)
            assert not old or alarm.priority <= old.priority or event in ("priority", "nature")
        if event in ("signal", "unverified"):
            assert run.latest(device).state == U, "a press always sounds"

    alarms = list(run.ledger.changed.by_id.values())
    numbers = [alarm.cad_number for alarm in alarms if alarm.cad_number]
    assert len(numbers) == len(set(numbers))
    for alarm in alarms:
        assert msgspec.json.decode(msgspec.json.encode(alarm), type=Alarm) == alarm
        assert bool(alarm_view(alarm, POLICIES[policy]).next_step) == alarm.is_open
    for device in "AB":
        assert sum(alarm.is_open and alarm.device == device for alarm in alarms) <= 1
        run.do("acknowledge", device), run.do("clear", device)
    assert not any(alarm.is_open for alarm in run.ledger.changed.by_id.values()), (
        "the dispatcher is never trapped"
    )
