"""The ledger's part in incidents: which alarms belong together, and an operator's orders for all of them."""

from collections.abc import Sequence
from itertools import chain, islice
from typing import Protocol

from alarmd.alarms import Alarm
from alarmd.bus.board import AlarmIndex
from alarmd.policy import Policy
from alarmd.rules import incident_actions, incidents
from alarmd.rules.change import Change, Refusal
from alarmd.rules.orders import Order

ADD = f"{incident_actions.PREFIX}add"
# A press looks at no more of its incident than this, so that a large one slows no later press.
_ENOUGH = 16


class _Ledger(Protocol):
    """What incidents ask of the ledger."""

    policy: Policy
    changed: AlarmIndex

    def get(self, alarm_id: str) -> Alarm | None: ...

    def keep(self, change: Change, before: Alarm | None = None) -> Alarm: ...


class Incidents:
    def __init__(self, ledger: _Ledger, recorded: AlarmIndex) -> None:
        self._ledger, self._recorded = ledger, recorded

    def _members(self, incident: str, most: int | None = None) -> list[Alarm]:
        indexes = (self._ledger.changed, self._recorded)
        ids = dict.fromkeys(
            chain.from_iterable(islice(i.by_incident.get(incident, ()), most) for i in indexes)
        )
        return [a for a in map(self._ledger.get, ids) if a and a.is_open and a.incident_id == incident]

    def gather(self, change: Change, related: Sequence[Alarm]) -> None:
        """Puts a press in one incident with the alarms that it is related to."""
        if not incidents.may_join_by_itself(change.alarm):
            return
        # Most presses join an incident that is already widespread, and that changes no other alarm.
        last = related[-1].incident if related and not change.alarm.incident else None
        if last and last.widespread and all(a.incident and a.incident.id == last.id for a in related):
            incidents.join(change, [alarm.incident for alarm in related if alarm.incident])
            return
        latest = (self._ledger.get(alarm.id) or alarm for alarm in related)
        others = [Change(alarm, change.at) for alarm in latest if incidents.may_join_by_itself(alarm)]
        if others and not all(each.alarm.incident for each in (change, *others)):
            self._unite([*others, change])
            self._keep(others)

    def _unite(self, changes: list[Change]) -> None:
        """The last of them is the newcomer. Any that is in another incident stays there."""
        alarms = [change.alarm for change in changes]
        if old := next((alarm.incident for alarm in (alarms[-1], *alarms) if alarm.incident), None):
            known = [alarm.incident for alarm in alarms if alarm.incident and alarm.incident.id == old.id]
        else:
            known = [incidents.begin(*sorted(alarms, key=lambda alarm: alarm.raised_at)[:2])]
        for change in sorted(changes, key=lambda change: change.alarm.raised_at):
            if not change.alarm.incident:
                incidents.join(change, known)
                known.append(incidents.membership(change.alarm))
        if not any(each.widespread for each in known):
            self._mind_spread([change for change in changes if change.alarm.incident_id == known[0].id])

    def _mind_spread(self, changes: list[Change]) -> None:
        last, in_hand = changes[-1], {change.alarm.id for change in changes}
        incident = last.alarm.incident_id
        some = [*self._members(incident, _ENOUGH), *(change.alarm for change in changes)]
        if incidents.count_devices(some) < incidents.WIDESPREAD:
            return
        rest = [Change(alarm, last.at) for alarm in self._members(incident) if alarm.id not in in_hand]
        for change in (*changes, *rest):
            incidents.update(change, widespread=True, widespread_at=last.at if change is last else None)
            with change.by_itself():
                change.log("incident_spread", "Three or more devices have alarmed in this incident.")
                if self._ledger.policy.incidents.hold_callbacks:
                    incidents.hold_callback(change)
        self._keep(rest)

    def _keep(self, changes: Sequence[Change]) -> None:
        """Keeping one alarm can change another on its phone, so all are put in place first."""
        changes = [change for change in changes if change.entries]
        before = [self._ledger.get(change.alarm.id) for change in changes]
        for change in changes:
            self._ledger.changed.put(change.alarm)
        for change, was in zip(changes, before, strict=True):
            change.alarm = self._ledger.get(change.alarm.id) or change.alarm
            self._ledger.keep(change, was)

    def act(self, alarm: Alarm, order: Order) -> Alarm | Refusal:
        """Gives the alarm that the order named, as it is afterwards."""
        if order.action == ADD:
            changes = self._add(alarm, order)
        elif members := self._members(alarm.incident_id):
            changes = incident_actions.carry_out(members, order, self._ledger.policy)
        else:
            return Refusal("wrong_state", "This incident is over.")
        if isinstance(changes, Refusal):
            return changes
        self._keep(changes)
        return self._ledger.get(alarm.id) or alarm

    def _add(self, alarm: Alarm, order: Order) -> list[Change] | Refusal:
        """If `alarm` is in no incident, the two make one."""
        added = self._ledger.get(order.fields["alarm"])
        if not (added and added.is_open and added.is_call and alarm.is_open and alarm.is_call):
            return Refusal("wrong_state", "Only open, confirmed emergencies can be in an incident.")
        if added.id == alarm.id or (added.incident and added.incident_id == alarm.incident_id):
            return Refusal("wrong_state", "That alarm is already in this incident.")
        # One that is in another incident brings the rest of it along.
        coming = self._members(added.incident_id) or [added]
        changes = [
            Change(each, order.at, order.by)
            for each in (*(self._members(alarm.incident_id) or [alarm]), *coming)
        ]
        held = any(change.alarm.incident and change.alarm.incident.callbacks_held for change in changes)
        for change in changes[-len(coming) :]:
            change.set(incident=None)
        self._unite(changes)
        for change in changes if held else ():
            incidents.hold_callback(change)
        return changes
