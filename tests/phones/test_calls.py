"""What a phone call means at the desk, whichever route told of it."""

import pytest

from adapters.phones.directory import Directory
from alarmd.signals import CallReport
from tests.phones.conftest import NUMBERS
from tests.support.pbx import answer, event, hang_up, invite, ring
from tests.support.waiting import until


@pytest.fixture
def desk(database, phones):
    return phones(database=database)


def only(desk):
    (alarm,) = desk.emergencies()
    return alarm


def prompt(desk, alarm, name):
    return next(p["id"] for p in desk.alarm(alarm)["prompts"] if p["id"].startswith(name))


def test_a_call_has_its_place_and_cad_event_as_it_rings_and_hanging_up_clears_nothing(desk, pbx):
    pbx.play(desk, ring("1"))
    alarm = only(desk)
    assert (alarm["condition"], alarm["location"], alarm["priority"]) == ("call", "Lot 4, Blue light 12", 1)
    assert (desk.cad(alarm)["type_name"], alarm["call"]["state"]) == ("Code Blue phone", "ringing")
    pbx.play(desk, answer("1"), hang_up("1"))
    alarm = only(desk)
    assert (alarm["state"], alarm["priority"], alarm["callback"]["status"]) == ("unacknowledged", 1, "none")
    assert desk.cad(alarm)["notes"][0]["text"] == "Call answered by 5001."


def test_the_first_nature_sets_type_and_priority_and_a_later_lowering_needs_a_supervisor(desk, pbx):
    pbx.play(desk, ring("1"), answer("1"))
    alarm = desk.act(only(desk), "acknowledge")
    assert desk.attempt(alarm, "nature", nature="escrot").status_code == 422
    assert desk.act(alarm, "nature", nature="ill_person")["priority"] == 2
    assert (desk.cad(alarm)["type"], desk.prompts(alarm)) == ("ill_person", ["notify_ems"])
    assert desk.attempt(alarm, "nature", nature="information").status_code == 422
    assert desk.act(alarm, "nature", nature="information", approved_by="Sgt Example")["next_step"] == "clear"
    desk.advance(3599)
    assert desk.prompts(alarm) == []
    desk.advance(1)
    assert desk.prompts(alarm) == ["left_open"]
    desk.act(alarm, "clear", dispositions=["handled_by_officer"])
    assert desk.attempt(desk.press(), "nature", nature="crime").status_code == 409


@pytest.mark.parametrize("how", ["abandoned", "silent"])
def test_an_abandoned_or_silent_call_is_more_urgent_and_wants_a_callback_and_a_dispatch(desk, pbx, how):
    pbx.play(desk, ring("1"), hang_up("1") if how == "abandoned" else answer("1"))
    alarm = desk.act(only(desk), "acknowledge")
    if how == "silent":
        alarm = desk.act(alarm, "nature", nature="silent")
    assert (alarm["priority"], alarm["callback"]["status"], alarm["callback"]["dial"]) == (0, "due", "4101")
    assert (alarm["left_undone"], desk.prompts(alarm)) == (
        ["dispatch", "callback", "update_units"],
        ["abandoned"],
    )
    desk.act(alarm, "dispatch", units=["236"])
    assert desk.prompts(desk.act(alarm, "callback", outcome="no_answer")) == []


def test_with_no_word_of_how_it_ended_the_card_asks_and_thirty_seconds_count_as_no(desk, proxy):
    for caller in ("4101", "4102", "4907"):
        proxy.offer(desk, invite(caller))
    yes, no, silence = alarms = [desk.act(alarm, "acknowledge") for alarm in desk.emergencies()]
    assert {alarm["next_step"] for alarm in alarms} == {"spoke"}
    desk.act(yes, "spoke", spoke=True), desk.act(no, "spoke", spoke=False)
    desk.advance(29)
    desk.restart()
    assert desk.alarm(silence)["call"]["state"] == "unknown"
    desk.advance(1)
    now = [(a["call"]["state"], a["priority"], a["next_step"]) for a in map(desk.alarm, alarms)]
    assert now == [("answered", 1, "nature"), ("abandoned", 0, "dispatch"), ("abandoned", 0, "dispatch")]
    late = desk.act(silence, "nature", nature="escort")
    assert (late["call"]["state"], late["priority"], late["callback"]["status"]) == ("answered", 3, "none")


@pytest.mark.parametrize("sip_first", [True, False])
@pytest.mark.parametrize("caller", ["4101", "4901", "anonymous", "+12025550177"])
def test_one_call_by_two_routes_is_one_alarm_and_the_route_that_knows_more_wins(
    phones, pbx, proxy, caller, sip_first
):
    desk = phones()
    steps = [lambda: proxy.offer(desk, invite(caller)), lambda: pbx.play(desk, ring("1", caller))]
    for step in steps if sip_first else steps[::-1]:
        step()
    desk.act(only(desk), "acknowledge")
    desk.advance(40)
    assert (only(desk)["count"], only(desk)["call"]["state"]) == (1, "ringing")


def test_a_redial_joins_its_alarm_and_sounds_again_at_full_priority(desk, pbx, proxy):
    proxy.offer(desk, invite())
    pbx.play(desk, ring("1"), answer("1"), hang_up("1"))
    desk.act(desk.act(only(desk), "acknowledge"), "nature", nature="information")
    desk.advance(2)
    pbx.play(desk, ring("2"))
    proxy.offer(desk, invite())
    alarm = only(desk)
    assert (alarm["count"], alarm["state"], alarm["priority"], alarm["call"]["nature"]) == (
        2,
        "unacknowledged",
        1,
        None,
    )


@pytest.mark.parametrize(
    ("caller", "alarms"), [("4901", 2), ("anonymous", 2), ("2025550177", 2), ("4555", 1)]
)
def test_each_call_from_a_shared_line_or_a_hidden_or_outside_number_is_its_own_alarm(
    phones, pbx, proxy, caller, alarms
):
    desk = phones()
    for _ in range(2):
        proxy.offer(desk, invite(caller))
    pbx.play(desk, ring("1", caller), ring("2", caller), answer("1"))
    assert len(desk.emergencies()) == alarms
    assert sum(alarm["count"] for alarm in desk.emergencies()) == 2
    assert {alarm["device"] for alarm in desk.emergencies()} == {None}


@pytest.mark.parametrize(
    ("number", "device"),
    [
        ("4102", "CB-2"),
        ("+1 202 555 0101", "CB-2"),
        ("12025550101", "CB-2"),
        ("202-555-0101", "CB-2"),
        ("sip:4102@pbx.example", "CB-2"),
        ("tel:+1-202-555-0101;ext=1", "CB-2"),
        ("(202) 556-4101", "CB-1"),
        ("+1 303 555 4101", None),
    ],
)
def test_numbers_match_however_they_are_written(phones, pbx, number, device):
    desk = phones(numbers='prefixes = ["+1 202 556"]\n')
    pbx.play(desk, ring("1", number, "2025550100"))
    assert only(desk)["device"] == device


def test_an_unlisted_extension_shows_what_the_device_list_knows_of_it(phones, pbx):
    desk = phones()
    pbx.play(desk, ring("1", "4302", CallerIDName="Library desk"))
    alarm = only(desk)
    assert (alarm["location"], alarm["complainant"]["name"]) == ("Unlisted phone 4302", "Library desk")
    assert "Pat Sample, Library, floor 2, room 204" in alarm["detail"]


def test_an_elevator_call_escalates_at_thirty_seconds_unacknowledged_and_a_redial_does_not_restart_that(
    desk, pbx
):
    pbx.play(desk, ring("1", "4907"), answer("1"), ring("2", "4101"), ring("3", "4901"))
    elevator, blue, seen = (
        next(a for a in desk.emergencies() if a["device"] == d) for d in ("EL-7", "CB-1", None)
    )
    desk.act(seen, "acknowledge")
    desk.advance(29)
    pbx.play(desk, ring("4", "4907"))
    assert desk.alarm(elevator)["priority"] == 1
    desk.advance(1)
    desk.advance(1)
    assert [desk.alarm(alarm)["priority"] for alarm in (elevator, blue, seen)] == [0, 1, 1]
    assert desk.timeline(elevator).count("escalated") == 1


def test_an_entrapment_on_a_shared_line(desk, pbx):
    pbx.play(desk, ring("1", "4901"), answer("1"))
    alarm = desk.act(only(desk), "acknowledge")
    assert (alarm["location"], alarm["title"]) == ("Tower, Car 1 or Car 2", "Elevator phone")
    assert desk.act(alarm, "nature", nature="entrapment")["next_step"] == "car"
    assert desk.attempt(alarm, "car", device="EL-7").status_code == 422
    desk.act(alarm, "car", device="EL-2")
    assert (desk.cad(alarm)["location"], desk.alarms(device="EL-2")[0]["id"]) == ("Tower, Car 2", alarm["id"])

    desk.act(alarm, "dispatch", units=["236"])
    desk.act(alarm, "answer-prompt", prompt=prompt(desk, alarm, "passengers"), answers=["3", "None"])
    desk.act(alarm, "answer-prompt", prompt=prompt(desk, alarm, "elevator_contractor"), eta_minutes=40)
    assert [note["text"] for note in desk.cad(alarm)["notes"]][-2:] == [
        "Done: Ask who is in the car. Number of people: 3. Injuries: None.",
        "Notified: Elevator contractor. ETA 40 min.",
    ]
    for _ in range(3):
        desk.advance(299)
        assert desk.prompts(alarm) == []
        desk.advance(20)
        desk.act(alarm, "answer-prompt", prompt=prompt(desk, alarm, "passenger_check"), answers=["Calm"])


def test_a_call_reaches_the_screen_once_with_the_database_locked(desk, pbx, proxy):
    with desk.watch() as stream, desk.locked_database():
        assert proxy.offer(desk, invite()).startswith(b"SIP/2.0 480")
        pbx.send(ring("1"), hang_up("1"))
        shown = stream.alarm(priority=0, recorded=False)
    desk.recovered()
    assert [(a["id"], a["count"], a["call"]["state"]) for a in desk.emergencies()] == [
        (shown["id"], 1, "abandoned")
    ]


def test_a_call_can_be_posted_as_a_signal(phones):
    desk = phones()
    desk.press("EL-7", "call", id=1), desk.press("EL-7", "call", id=1), desk.press("EL-7", "call", id=2)
    assert (only(desk)["title"], only(desk)["count"], only(desk)["call"]["state"]) == (
        "Elevator phone",
        2,
        "unknown",
    )


@pytest.mark.parametrize("call_first", [True, False])
def test_a_phone_that_must_not_ring_during_a_holdup_is_not_rung_back_for_its_own_call(
    phones, pbx, call_first
):
    desk = phones(numbers='prefixes = ["+1 202 555"]\n')
    steps = [
        lambda: pbx.play(desk, ring("1", "2025554302"), hang_up("1")),
        lambda: desk.press(condition="holdup"),
    ]
    for step in steps if call_first else steps[::-1]:
        step()
    desk.import_devices("id,kind,extension\nP-102,panic,x4302\n")
    desk.press("P-102")
    assert [(a["callback"]["status"], a["callback"]["dial"]) for a in desk.emergencies()] == [
        ("held", None)
    ] * 3


@pytest.mark.parametrize(("row", "caller"), [("P-101,never,yes", "4302"), ("EL-2,never,", "4901")])
def test_a_call_obeys_the_strictest_rule_on_its_line_and_names_nobody_confidential(phones, pbx, row, caller):
    desk = phones()
    desk.import_devices(f"id,callback,confidential\n{row}\n")
    desk.advance(0)
    pbx.play(desk, ring("1", caller), hang_up("1"))
    assert desk.attempt(only(desk), "dial").status_code == 409
    assert "Pat" not in only(desk)["detail"]


@pytest.mark.parametrize("nature_first", [True, False])
def test_a_nature_does_not_turn_an_abandoned_call_into_an_answered_one(phones, pbx, nature_first):
    desk = phones()
    pbx.play(desk, ring("1"))
    alarm = desk.act(only(desk), "acknowledge")
    steps = [lambda: desk.act(alarm, "nature", nature="accidental"), lambda: pbx.play(desk, hang_up("1"))]
    for step in steps if nature_first else steps[::-1]:
        step()
    alarm = only(desk)
    assert (alarm["call"]["state"], alarm["priority"]) == ("abandoned", 2 if nature_first else 0)
    assert alarm["left_undone"] == ["dispatch", "callback", "update_units"]


@pytest.mark.parametrize("numbers", [("8001", "4907"), ("anonymous", "4907"), ("anonymous", "8001", "4907")])
def test_a_number_that_comes_after_the_alarm_puts_it_in_its_place(desk, pbx, proxy, numbers):
    pbx.play(desk, ring("1", numbers[0]))
    for number in numbers[1:]:
        pbx.play(desk, event("NewCallerid", "1", CallerIDNum=number))
    proxy.offer(desk, invite("4907"))
    pbx.play(desk, hang_up("1"))
    alarm = only(desk)
    assert (alarm["device"], alarm["title"], alarm["count"]) == ("EL-7", "Elevator phone", 1)
    assert (alarm["call"]["state"], alarm["callback"]["dial"]) == ("abandoned", "4907")
    pbx.play(desk, ring("2", "8001"), ring("3", "4907"))
    assert {a["device"]: a["count"] for a in desk.emergencies()} == {"EL-7": 2, None: 1}


def test_a_call_that_waited_through_an_announcement_is_still_one_alarm(phones, pbx, proxy):
    desk = phones()
    pbx.play(desk, ring("1", "4901"))
    desk.advance(15)
    proxy.offer(desk, invite("4901"))
    assert only(desk)["count"] == 1


@pytest.mark.parametrize("link_lost", [False, True])
def test_a_press_during_a_call_sounds_and_is_not_a_call_that_nobody_answered(phones, pbx, link_lost):
    desk = phones()
    pbx.play(desk, ring("1"), answer("1"))
    desk.act(desk.press("CB-1", "call"), "acknowledge")
    if link_lost:  # Then the call may be long over, and this may be another.
        pbx.login_reply = b""
        pbx.drop()
        until(lambda: desk.advance(0) or not desk.center.board.get(only(desk)["id"]).calls[0].tracked)
    desk.press("CB-1", "call")
    desk.advance(31)
    alarm = only(desk)
    assert (alarm["state"], alarm["call"]["state"]) == (
        "unacknowledged",
        "abandoned" if link_lost else "answered",
    )


def test_an_answered_hidden_call_does_not_cover_for_another_that_rang_out(phones, pbx):
    desk = phones()
    pbx.play(desk, ring("1", "anonymous"), answer("1"))
    report = CallReport(route="Twilio", id="CA1", tracked=True, event="abandoned")
    desk.center.bus.submit(Directory(desk.center).signal(report))
    desk.advance(0)
    assert sorted(a["call"]["state"] for a in desk.emergencies()) == ["abandoned", "answered"]


@pytest.mark.parametrize("extra", ["P-Called-Party-ID: <sip:5099@pbx>", "Diversion: <sip:600@pbx>"])
def test_an_unlisted_caller_sent_to_alarmds_own_extension_is_an_alarm(make, proxy, extra):
    desk = make(NUMBERS + proxy.settings + 'username = "5099"\n')
    proxy.offer(desk, invite("4555", "5099", f"{extra}\r\n"))
    assert only(desk)["location"] == "Unlisted phone 4555"
