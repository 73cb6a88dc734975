"""What an operator can ask for. These are also the bodies of the API's requests."""

from datetime import datetime
from typing import Annotated, Any, Literal

from msgspec import Struct
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from alarmd.helpers.text import clean


def _filled(text: str) -> str:
    if not text:
        raise ValueError("cannot be blank")
    return text


def _call_sign(text: str) -> str:
    return " ".join(text.upper().split())


def _number_as_text(value: Any) -> Any:
    return str(value) if type(value) is int else value


Text = Annotated[str, Field(max_length=2000), AfterValidator(clean)]
Words = Annotated[Text, AfterValidator(_filled)]
Name = Annotated[
    str,
    Field(max_length=200),
    BeforeValidator(_number_as_text),
    AfterValidator(clean),
    AfterValidator(_filled),
]
CallSign = Annotated[
    str,
    Field(max_length=24),
    BeforeValidator(_number_as_text),
    AfterValidator(clean),
    AfterValidator(_call_sign),
    AfterValidator(_filled),
]


class Order(Struct, frozen=True):
    """An operator's action on its way through the bus."""

    alarm: str
    action: str
    fields: dict[str, Any]
    # None for what alarmd does by itself.
    by: str | None
    at: datetime


class Body(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Remarked(Body):
    note: Text | None = None


class Dispatch(Remarked):
    units: Annotated[list[CallSign], Field(min_length=1, max_length=30)]


class OneUnit(Remarked):
    unit: CallSign


class Release(OneUnit):
    reason: Text | None = None


class UnitCheck(OneUnit):
    answered: bool


class Callback(Remarked):
    outcome: Literal[
        "all_is_well", "needs_help", "no_answer", "busy_or_voicemail", "wrong_code_word", "no_number"
    ]
    # Needed when the policy holds or forbids the callback.
    reason: Text | None = None


class Clear(Remarked):
    dispositions: Annotated[list[Name], Field(max_length=30)] = []
    reason: Text | None = None


class AddNote(Body):
    text: Words


class SetPriority(Remarked):
    priority: Annotated[int, Field(ge=0, le=3, strict=True)]
    approved_by: Text | None = None


class Channel(Remarked):
    held: bool = True


class ResponseMode(Remarked):
    mode: Literal["emergency", "routine"] = "emergency"
    unit: Annotated[CallSign | None, Field(description="The unit that asked for it.")] = None


class Locate(Body):
    location: Annotated[Text, Field(max_length=200)] = ""


class Skip(Body):
    step: Literal["dispatch", "callback", "update_units"]
    reason: Words


class Notify(Remarked):
    who: Name
    eta_minutes: Annotated[int, Field(ge=0, le=1440)] | None = None


class CallTry(Remarked):
    who: Annotated[Text, Field(max_length=200)] = ""
    outcome: Literal["reached", "coming", "no_answer", "left_message"] | None = None
    eta_minutes: Annotated[int, Field(ge=0, le=1440)] | None = None


class OpenCallList(Body):
    reason: Text = ""


class Answer(Remarked):
    prompt: Name
    who: Text | None = None
    # To the prompt's questions, in order.
    answers: Annotated[list[Text], Field(max_length=3)] = []
    eta_minutes: Annotated[int, Field(ge=0, le=1440)] | None = None


class Cancel(Remarked):
    """The code word is checked before this is made, so that it never reaches the journal or the spool."""

    name: Name
    verified: bool


class Spoke(Remarked):
    spoke: bool


class Nature(Remarked):
    nature: Name
    approved_by: Text | None = None


class Car(Body):
    device: Name


class Dial(Body):
    # Empty when the operator's own computer dials.
    desk: str = ""


class DialProgress(Body):
    text: str
    over: bool


class Shelve(Body):
    reason: Words
    # Nothing is set aside for good.
    hours: Annotated[float, Field(gt=0, le=30 * 24)]


class CadNumber(Body):
    number: Annotated[Name, Field(description="The number that the CAD gave the call.")]
    cad: Annotated[Text, Field(description="Which CAD, where several are waiting.")] = ""


class CadStatus(Remarked):
    status: Literal["received", "dispatched", "arrived", "cleared"]
    units: Annotated[list[CallSign], Field(max_length=30, description="With none, all on the call.")] = []
    dispositions: Annotated[list[Name], Field(max_length=30)] = []
    number: Annotated[Name | None, Field(description="The CAD's own.")] = None
    cad: Annotated[Text, Field(description="Its name in alarmd.toml; else the token's, or the only one.")] = (
        ""
    )


class CadDelivered(Body):
    cad: str
    number: str


class Escalate(Body):
    ladder: str
    # The state that this was decided on, which makes it harmless to ask twice.
    since: datetime
    steps: int
    why: str
    wait_seconds: float
    pages: list[tuple[str, str]]
    told: str
    summary: str = ""


class PageUpdate(Body):
    summary: str = ""


class StandDown(Body):
    why: str


class PageResult(Body):
    contact: str
    channel: str
    text: str
    reached: bool


class Reply(Body):
    id: str
    text: Text
    # None unless it says "I have it".
    pause_seconds: float | None
