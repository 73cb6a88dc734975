"""Any run of presses, calls, actions, edits and restarts keeps the guarantees.

The real ledger, rules and CAD messages run here with no server, so that thousands of steps take seconds.
"""

import itertools
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import msgspec
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, precondition, rule

from alarmd.alarms import Alarm, Cover
from alarmd.bus.board import Board
from alarmd.bus.events import Act, Message, StartTest, Tick
from alarmd.bus.ledger import Ledger, Rulebook
from alarmd.cad.messages import cad_messages
from alarmd.cad.settings import CadSettings
from alarmd.devices import Device, Inventory
from alarmd.plugins import installed
from alarmd.policy.loading import PRESETS, load_policy
from alarmd.rules import incident_actions
from alarmd.rules.actions import ACTIONS
from alarmd.rules.orders import Order
from alarmd.signals import ByHand, CallReport, Key, Shelf, Signal, new_id
from alarmd.web.views import alarm_view
from tests.support.cad import SECRET

CADS = [CadSettings(url="http://127.0.0.1:9/in", secret=SECRET)]
# Each room has its own person and coordinates, so that a mixture shows.
ROOMS = {
    "101": ("Library", "Pat Sample", "4101", 40.1),
    "202": ("Library", "Lee Example", "4101", 40.2),
    "303": ("Union", "Alex Fictional", "4303", 40.3),
}
POLICIES = {name: load_policy(name) for name in PRESETS}
zones, rooms, units = st.sampled_from("123"), st.sampled_from(list(ROOMS)), st.sampled_from(["236", "240"])
rules = st.sampled_from(["", "", "after_arrival", "never"])
picks = st.integers(0, 11)
BODIES = {
    "acknowledge": st.just({}),
    "take-over": st.just({}),
    "confirm": st.just({}),
    "dispatch": units.map(lambda unit: {"units": [unit]}),
    "hold": st.just({}),
    "arrive": units.map(lambda unit: {"unit": unit}),
    "release-unit": units.map(lambda unit: {"unit": unit, "reason": "Needed elsewhere."}),
    "check-unit": st.fixed_dictionaries({"unit": units, "answered": st.booleans()}),
    "callback": st.sampled_from(["all_is_well", "no_answer"]).map(lambda o: {"outcome": o, "reason": "So."}),
    "update-units": st.just({}),
    "skip": st.sampled_from(["dispatch", "callback"]).map(lambda step: {"step": step, "reason": "So."}),
    "note": st.just({"text": "A note."}),
    "notify": st.just({"who": "EMS"}),
    "call-try": st.just({"who": "Pat", "outcome": "no_answer"}),
    "open-call-list": st.just({"reason": "So."}),
    "answer-prompt": st.just({"prompt": "first"}),
    "priority": st.integers(0, 3).map(lambda n: {"priority": n, "approved_by": "Sgt Sample"}),
    "major-incident": st.just({}),
    "channel": st.booleans().map(lambda held: {"held": held}),
    "response": st.sampled_from(["emergency", "routine"]).map(lambda mode: {"mode": mode}),
    "locate": st.just({"location": "Lot 9"}),
    "cancel": st.booleans().map(lambda verified: {"name": "Pat", "verified": verified}),
    "dial": st.just({"desk": "5001"}),
    "spoke": st.booleans().map(lambda spoke: {"spoke": spoke}),
    "nature": st.sampled_from(["information", "crime", "silent", "escort"]).map(
        lambda nature: {"nature": nature, "approved_by": "Sgt Sample"}
    ),
    "car": st.just({"device": "D1"}),
    "shelve": st.just({"reason": "Known.", "hours": 1}),
    "unshelve": st.just({}),
    "clear": st.just({"dispositions": ["report_made"], "reason": "Done."}),
    "cad-number": st.just({"number": "C-1"}),
    "cad-delivered": st.just({"cad": "CAD", "number": "C-2"}),
    "cad-status": st.tuples(st.sampled_from(["received", "dispatched", "arrived", "cleared"]), units).map(
        lambda pair: {"status": pair[0], "units": [pair[1]], "cad": "CAD"}
    ),
}
actions = st.sampled_from(list(BODIES)).flatmap(lambda name: st.tuples(st.just(name), BODIES[name]))
ON_ONE_ALARM = ("add", "remove", "check-room")
for_incidents = st.sampled_from(["add", *incident_actions.ACTIONS]).flatmap(
    lambda name: st.tuples(st.just(name), BODIES.get(name, st.just({})))
)


def test_every_action_of_an_operator_or_a_cad_is_tried():
    assert {name for name, action in ACTIONS.items() if action.plain_route} <= BODIES.keys()


def listed(zone, room, callback=""):
    building, person, extension, latitude = ROOMS[room]
    place = {"building": building, "room": room, "latitude": latitude, "longitude": -88.0}
    who = {"person": person, "extension": extension, "callback": callback}
    return Device(id=f"D{zone}", kind="panic", sources=(f"zone:1/{zone}",), **place, **who)


class Night(RuleBasedStateMachine):
    @initialize(preset=st.sampled_from(PRESETS), callback=rules)
    def begin(self, preset, callback):
        self.policy, self.now = POLICIES[preset], datetime(2026, 3, 1, tzinfo=UTC)
        self.rulebook = Rulebook(self.policy, installed().conditions, ZoneInfo("UTC"), ("CAD",))
        self.inventory = Inventory([listed("1", "101"), listed("2", "202", callback)])
        self.board, self.seen, self.counters, self.ids = Board(), {}, {}, itertools.count()
        # What the CAD was last told of each call, and those that an officer has reached since their press.
        self.cad, self.reached = {}, set()

    def apply(self, event):
        ledger = Ledger(self.rulebook, self.inventory, self.board.recorded, self.seen, {}, self.counters)
        ledger.apply(event)
        self.seen |= ledger.new_seen
        self.counters |= ledger.new_counters
        for before, after, at in ledger.steps:
            for row in cad_messages(CADS, self.policy, self.inventory, before, after, at):
                self.cad[after.id] = json.loads(row["body"])
            if after.category == "emergency" and after.count > (before.count if before else 0):
                self.check_new_press(before, after)
                self.reached.discard(after.id)
            arrivals = [sum(bool(u.arrived_at) for u in a.responding) if a else 0 for a in (before, after)]
            if arrivals[1] > arrivals[0] or any(unit.arrived_at for unit in after.assigned):
                self.reached.add(after.id)
        self.board.record(ledger.changed.by_id.values())
        return ledger

    def check_new_press(self, before, alarm):
        view, call_type = (
            alarm_view(alarm, self.policy),
            self.policy.call_type(alarm.first_type or alarm.condition),
        )
        assert view.state == "unacknowledged"
        assert view.priority <= call_type.priority
        if not (alarm.assigned or alarm.doubt):
            assert "dispatch" in view.left_undone
        if before and before.device and not before.place.is_at(alarm.place):
            assert not any(unit.arrived_at for unit in alarm.assigned)

    def signal(self, zone, condition, **fields):
        where = {"address": f"zone:1/{zone}", "origin": "zone:1"} | fields
        return self.apply(Message((Signal(condition=condition, feed="test", at=self.now, **where),)))

    def emergencies(self):
        return [alarm for alarm in self.board.open_alarms() if alarm.category == "emergency"]

    def order(self, id, action, fields):
        body = ACTIONS[action].body.model_validate(fields).model_dump() if action in ACTIONS else fields
        self.apply(Act(Order(id, action, body, "olive", self.now)))

    @rule(zone=zones, condition=st.sampled_from(["panic", "holdup"]), doubted=st.sampled_from([0, 0, 0, 1]))
    def press(self, zone, condition, doubted):
        (taken,) = self.signal(zone, condition, doubt="Its clock is wrong." * doubted).taken
        assert taken.outcome in ("raised", "joined", "test")
        if taken.outcome != "test" and (device := self.inventory.by_id.get(f"D{zone}")):
            assert self.board.get(taken.alarm).place.room == device.room
            own = [a for a in self.emergencies() if (a.device, a.condition) == (device.id, condition)]
            assert len(own) == 1

    @rule(zone=zones)
    def reset_and_press_with_a_fixed_sequence(self, zone):
        self.signal(zone, "panic", active=False, keys=(Key.of(zone, "reset", seconds=150),))
        (taken,) = self.signal(zone, "panic", keys=(Key.of(zone, "press", seconds=150),)).taken
        assert taken.outcome in ("raised", "joined", "test")

    @rule(zone=zones, condition=st.sampled_from(["panic", "holdup", "cancel"]))
    def reset_or_cancel(self, zone, condition):
        before = {alarm.id: alarm.state for alarm in self.emergencies()}
        self.signal(zone, condition, active=condition == "cancel")
        assert all(self.board.get(id).state in (state, "unacknowledged") for id, state in before.items())

    @rule(tracked=st.booleans(), then=st.sampled_from(["", "answered", "abandoned", "ended"]))
    def call(self, tracked, then):
        id, line = str(next(self.ids)), {"address": "device:D1", "origin": "line:1"}
        for event in filter(None, ("ringing", then)):
            report = CallReport(route="ami", id=id, event=event, tracked=tracked, number="4101")
            (taken,) = self.signal("1", "call", call=report, **line).taken
            assert event != "ringing" or taken.outcome in ("raised", "joined", "test")

    @rule(zone=zones, claims=st.booleans())
    def refused_message(self, zone, claims):
        (taken,) = self.signal(zone, "bad_input", loud=claims or None).taken
        if claims:
            trouble = self.board.get(taken.alarm)
            assert (trouble.state, trouble.loud) == ("unacknowledged", True)

    @rule(zone=zones)
    def out_of_service(self, zone):
        shelf = Shelf("olive", "Repairs.", self.now + timedelta(hours=1), whole_device=True)
        sounding = [a.id for a in self.board.open_alarms() if a.state == "unacknowledged" and a.loud]
        self.signal(
            zone, "out_of_service", address=f"device:D{zone}", by_hand=ByHand("olive", "", shelf=shelf)
        )
        assert all(self.board.get(id).state == "unacknowledged" for id in sounding)

    @precondition(lambda self: self.board.open_alarms())
    @rule(pick=picks, several=st.lists(actions, min_size=1, max_size=5))
    def act(self, pick, several):
        alarm = (alarms := self.board.open_alarms())[pick % len(alarms)]
        for action, fields in several:
            prompts = (self.board.get(alarm.id) or alarm).prompts
            self.order(
                alarm.id, action, {"prompt": prompts[0].id} if "prompt" in fields and prompts else fields
            )

    @precondition(emergencies)
    @rule(pick=picks, unit=units, steps=st.integers(1, 3), by_cad=st.booleans())
    def respond(self, pick, unit, steps, by_cad):
        alarm = (alarms := self.emergencies())[pick % len(alarms)]
        moves = [
            ("dispatch", {"units": [unit]}),
            ("arrive", {"unit": unit}),
            ("release-unit", {"unit": unit}),
        ]
        if by_cad:
            moves = [
                ("cad-status", {"status": s, "units": [unit]}) for s in ("dispatched", "arrived", "cleared")
            ]
        self.order(alarm.id, *moves[0])
        assert any(each.call_sign == unit for each in self.board.get(alarm.id).responding)
        for move in moves[1:steps]:
            self.order(alarm.id, *move)

    @precondition(emergencies)
    @rule(pick=picks, other=picks, several=st.lists(for_incidents, min_size=1, max_size=4))
    def act_on_an_incident(self, pick, other, several):
        alarms = self.emergencies()
        alarm, named = alarms[pick % len(alarms)], alarms[other % len(alarms)].id
        own = {"acknowledge": {"alarms": [named]}} | {name: {"alarm": named} for name in ON_ONE_ALARM}
        for action, fields in several:
            sounding = {a.id for a in self.emergencies() if a.state == "unacknowledged"}
            self.order(alarm.id, f"incident-{action}", own.get(action, fields))
            silenced = sounding - {a.id for a in self.emergencies() if a.state == "unacknowledged"}
            assert silenced <= ({named} if action == "acknowledge" else set())

    @invariant()
    def an_incident_has_one_number_and_holds_all_its_callbacks_or_none(self):
        for alarm in filter(lambda alarm: alarm.incident, self.emergencies()):
            members = self.board.members(alarm.incident.id)
            assert {(a.incident.number, a.incident.callbacks_held) for a in members} == {
                (self.cad[alarm.id]["data"]["incident"], alarm.incident.callbacks_held)
            }
            if alarm.incident.callbacks_held and not any(unit.arrived_at for unit in alarm.assigned):
                assert alarm_view(alarm, self.policy).callback.dial is None

    @rule(zone=zones)
    def start_test(self, zone):
        if f"D{zone}" in self.inventory.by_id:
            cover = Cover(test="t", tester=zone, until=self.now + timedelta(minutes=5), confirm_seconds=30)
            self.apply(StartTest(new_id(), f"D{zone}", cover, "olive", self.now))

    @precondition(lambda self: self.board.open_tests())
    @rule(action=st.sampled_from(["confirm-test", "pass-test", "real-test", "fail-test"]))
    def answer_test(self, action):
        self.order(min(test.id for test in self.board.open_tests()), action, {})

    @rule(zone=zones, room=rooms, callback=rules, swept=st.booleans())
    def edit(self, zone, room, callback, swept):
        self.inventory = self.inventory.updated([listed(zone, room, callback)], self.inventory.version + 1)
        if swept:
            self.wait(0)
            for alarm in self.emergencies():
                if (alarm.device, alarm.place.room, callback) == (f"D{zone}", room, "never"):
                    assert alarm_view(alarm, self.policy).callback.dial is None

    @rule(seconds=st.sampled_from([1, 20, 200, 4000]))
    def wait(self, seconds):
        self.now += timedelta(seconds=seconds)
        self.apply(Tick(tuple(alarm.id for alarm in self.board.alarms_and_tests()), self.now))
        for test in self.board.open_tests():
            assert all(self.now - press.at < timedelta(seconds=30) for press in test.cover.presses)

    @rule()
    def restart(self):
        stored = msgspec.json.encode(self.board.alarms_and_tests())
        self.board = Board()
        self.board.record(msgspec.json.decode(stored, type=list[Alarm]))

    @invariant()
    def no_number_is_offered_while_a_rule_says_wait(self):
        views = {alarm.id: alarm_view(alarm, self.policy) for alarm in self.emergencies()}
        for alarm in self.emergencies():
            if not views[alarm.id].callback.dial:
                continue
            assert alarm.callback_rule == "now" or (
                alarm.callback_rule != "never" and alarm.id in self.reached
            )
            on_the_phone = [other for other in self.emergencies() if other.phone == alarm.phone]
            if any(other.callback_rule != "now" and other.id not in self.reached for other in on_the_phone):
                assert any(unit.arrived_at for unit in alarm.assigned)

    @invariant()
    def place_and_person_belong_together_and_the_cad_has_them(self):
        for alarm in filter(lambda alarm: alarm.is_call, self.emergencies()):
            message = self.cad[alarm.id]
            event = message["data"]
            assert (event["presses"], event["priority"]) == (alarm.count, alarm.priority)
            assert (event["location"], message["callback"]) == (alarm.place.location, alarm.callback_rule)
            if alarm.device:
                _, person, extension, latitude = ROOMS[alarm.place.room]
                assert (event["complainant"]["name"], alarm.place.extension) == (person, extension)
                assert message["point"][0] == latitude


TestNight = Night.TestCase
TestNight.settings = settings(max_examples=150, stateful_step_count=40)
