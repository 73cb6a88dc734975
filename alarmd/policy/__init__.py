"""An agency's procedure, as data: a preset, with the site's own values on top."""

from datetime import datetime
from functools import cached_property
from string import Template
from typing import Annotated, Literal, Self

from pydantic import Field, HttpUrl, field_validator, model_validator

from alarmd.helpers.errors import suggest
from alarmd.sections import Section

DEFAULT = "dispatch-then-call"

Priority = Annotated[int, Field(ge=0, le=3)]
CallbackRule = Literal["now", "after_arrival", "never"]
# What a prompt's `when` may be. Its `after_seconds` count from the moment that each comment names.
Situation = Literal[
    "received",  # Its arrival.
    "no_unit",  # Its arrival, until a unit is sent.
    "held",  # The operator's "No unit free".
    "short_of_units",  # Dispatch, while it has fewer units than its call type wants.
    "pressed_again",  # A press after dispatch.
    "major_incident",  # The operator's declaration.
    "nature_set",  # The operator's choice of a phone call's nature.
    "abandoned",  # An abandoned or silent call, until it has a unit and a callback.
    "unheard_with_console",  # An abandoned or silent call from a car that has a console.
    "no_callback_number",  # Dispatch, if there is no number.
    "callback_confirms",  # "Needs help" or "Wrong code word".
    "callback_says_false",  # "All is well".
    "cancel_unverified",  # A caller's cancel, once units are sent.
    "cancel_verified",  # The same, with a listed name and the right code word.
    "unit_quiet",  # A unit's last report on scene. $unit in the text is its call sign.
    "unit_unanswered",  # A unit's last missed check.
    "unit_lost",  # A unit's missing `status_tries` checks.
    "acknowledged_only",  # The last thing logged, while nobody has been sent.
    "left_open",  # The last thing logged on any other acknowledged call.
    "cad_waiting",  # Its CAD event, until the agency's CAD has it. $cad in the text is that CAD.
    "unit_on_the_way",  # A unit's dispatch or last report, until it arrives.
    "on_scene",  # The first unit's arrival.
    "channel_held",  # The holding of the channel.
    "incident_spread",  # An incident's third device.
    "incident_grew",  # A press that takes on the incident's units.
]


class CallType(Section):
    name: str
    code: str = ""
    priority: Priority
    # With 0, the call can be cleared with no dispatch.
    units: Annotated[int, Field(ge=0)] = 1
    callback: CallbackRule | None = None
    in_progress: bool = False
    response: Literal["emergency", "routine"] = "routine"
    alert_tone: bool = False
    # For phone calls: unacknowledged this long, it becomes priority 0; and as a nature, nobody spoke.
    escalate_seconds: Annotated[float, Field(ge=0, le=3600)] = 0
    unheard: bool = False


class PromptRule(Section):
    text: str
    when: Situation
    after_seconds: Annotated[float, Field(ge=0, le=7 * 86400)] = 0
    # Empty means any.
    priorities: list[Priority] = []
    call_types: list[str] = []
    # Who is to be told. Answering the prompt logs the notification in the CAD notes.
    notify: str = ""
    # What the operator is to find out, each as a field to fill in.
    ask: Annotated[list[str], Field(max_length=3)] = []
    # It comes again `after_seconds` after each answer.
    repeat: bool = False
    # It chimes even though it is not timed.
    chime: bool = False
    enabled: bool = True
    # By the device list's `campus`. Empty means any.
    campuses: list[str] = []
    # Every question must be answered.
    required: bool = False
    # Shown beside it, such as the console that sends campus alerts.
    link: HttpUrl | None = None
    # Answering it also holds the radio channel, or releases it.
    channel: Literal["", "hold", "release"] = ""

    @model_validator(mode="after")
    def _repeats_after_a_time(self) -> Self:
        if self.repeat and not self.after_seconds:
            raise ValueError("repeat needs after_seconds")
        return self

    def applies_to(self, call_type: str, priority: int, campus: str) -> bool:
        return (
            (not self.call_types or call_type in self.call_types)
            and (not self.priorities or priority in self.priorities)
            and (not self.campuses or campus.casefold() in map(str.casefold, self.campuses))
        )

    def text_for(self, unit: str) -> str:
        return Template(self.text).safe_substitute(unit=unit, cad=unit)


class Responses(Section):
    emergency: str
    routine: str


class IncidentRules(Section):
    # From an incident's third device, its callbacks are held without waiting for the operator.
    hold_callbacks: bool = False


class Policy(Section):
    cad_number: str
    callback: CallbackRule
    announce: Literal["address", "facility"]
    trouble_priority: Annotated[int, Field(ge=1, le=4)]
    related_seconds: Annotated[float, Field(ge=0, le=86400)]
    related_alert_tone: bool
    lowering_needs_approval: bool
    verified_cancel_ends_response: bool
    first_on_scene_cancels_backup: bool
    status_tries: Annotated[int, Field(ge=1)]
    spoke_seconds: Annotated[float, Field(gt=0, le=3600)]
    chatter_count: Annotated[int, Field(ge=2)]
    chatter_seconds: Annotated[float, Field(ge=0, le=86400)]
    natures: list[str]
    responses: Responses
    call_types: dict[str, CallType]
    # An empty name takes a preset's disposition off the list.
    dispositions: dict[str, str]
    prompts: dict[str, PromptRule]
    incidents: IncidentRules = IncidentRules()

    @field_validator("dispositions")
    @classmethod
    def _drop_unnamed(cls, dispositions: dict[str, str]) -> dict[str, str]:
        if not any(dispositions.values()):
            raise ValueError("keep at least one, or no call can be cleared")
        return {key: name for key, name in dispositions.items() if name}

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            tries = [(2026, 1), (2026, 2), (2027, 1), (2026, 11), (2036, 1)]
            numbers = {self._number(year, sequence) for year, sequence in tries}
        except (AttributeError, LookupError, TypeError, ValueError):
            numbers = set()
        if len(numbers) < 5 or any("/" in number for number in numbers):
            raise ValueError('cad_number needs {yy} or {yyyy}, and {seq}, with no "/": "{yy}{seq:06d}"')
        lists = {f"prompts.{name}": prompt.call_types for name, prompt in self.prompts.items()}
        for key, names in {"natures": self.natures, **lists}.items():
            for name in set(names) - set(self.call_types):
                raise ValueError(
                    f'{key} names the unknown call type "{name}". {suggest(name, self.call_types)}'
                )
        return self

    @cached_property
    def prompts_when(self) -> dict[str, list[tuple[str, PromptRule]]]:
        found: dict[str, list[tuple[str, PromptRule]]] = {}
        for name, rule in self.prompts.items():
            if rule.enabled:
                found.setdefault(rule.when, []).append((name, rule))
        return found

    @cached_property
    def _chosen_prompts(self) -> dict[tuple[str, int, str], dict[str, list[tuple[str, PromptRule]]]]:
        return {}

    def prompts_for(
        self, call_type: str, priority: int, campus: str
    ) -> dict[str, list[tuple[str, PromptRule]]]:
        """By situation, the rules for such a call. Every change to an alarm asks, so the answer is kept."""
        key = call_type, priority, campus
        if key not in self._chosen_prompts:
            self._chosen_prompts[key] = {
                when: [(name, rule) for name, rule in rules if rule.applies_to(*key)]
                for when, rules in self.prompts_when.items()
            }
        return self._chosen_prompts[key]

    def _number(self, year: int, sequence: int) -> str:
        return self.cad_number.format(yy=f"{year % 100:02d}", yyyy=year, seq=sequence)

    def number(self, local_time: datetime, sequence: int) -> str:
        return self._number(local_time.year, sequence)

    def call_type(self, name: str) -> CallType:
        """An emergency that the policy does not list is handled as a general alarm."""
        return self.call_types.get(name) or self.call_types["general"]
