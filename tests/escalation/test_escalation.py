"""Reaching a person, through the real twilio library and a stand-in that enforces its limits."""

from datetime import timedelta
from xml.etree import ElementTree

import pytest
from twilio.request_validator import RequestValidator

from alarmd.demo.twilio import NUMBER, TOKEN
from alarmd.escalation.escalator import is_claim
from alarmd.helpers.errors import Mistake
from alarmd.site import create_site
from tests.support.outside import CHIEF, SERGEANT, add_contact, boss, calls, messages, settle, texts
from tests.support.peers import case
from tests.support.waiting import until

PUBLIC = 'public_url = "https://alarms.example"\n'


def from_twilio(desk, url, **form):
    signature = RequestValidator(TOKEN).compute_signature(url, form)
    with desk.client() as client:
        return client.post(
            url.removeprefix("https://alarms.example"), data=form, headers={"x-twilio-signature": signature}
        )


def said(desk, alarm):
    return "\n".join(entry["text"] for entry in desk.alarm(alarm)["timeline"])


def test_an_emergency_left_for_a_minute_goes_to_the_supervisor_then_onward_until_answered(
    staffed, twilio, make_on_both
):
    desk = staffed(make=make_on_both)
    alarm = desk.press()
    settle(desk, 59)
    assert messages(desk) == []
    settle(desk, 1)
    assert texts(twilio) == [
        "Test Campus:\nPanic alarm at 06:00: Library, floor 2, room 204. Not acknowledged in 1 min.\n"
        'Reply "I have it" to take it.'
    ]
    assert "Library, floor 2, room 204" in calls(twilio)[0] and not texts(twilio, CHIEF)
    settle(desk, 120)
    assert [len(sent(twilio, to)) for sent in (texts, calls) for to in (SERGEANT, CHIEF)] == [2, 1, 2, 1]
    desk.act(alarm, "acknowledge")
    settle(desk, 1)
    settle(desk, 300)
    assert texts(twilio, CHIEF)[1].endswith("The desk has acknowledged it.")
    assert [len(sent(twilio, to)) for sent in (texts, calls) for to in (SERGEANT, CHIEF)] == [3, 2, 2, 1]


def test_an_alarm_acknowledged_in_time_calls_nobody_but_prompts_again_and_a_new_press_starts_afresh(
    staffed, twilio
):
    desk = staffed()
    alarm = desk.act(desk.press(), "acknowledge")
    settle(desk, 90)
    assert (messages(desk), desk.prompts(alarm)) == ([], ["nobody_sent"])
    desk.act(alarm, "dispatch", units=["236", "240"])
    settle(desk, 3600)
    assert (messages(desk), desk.prompts(alarm)) == ([], ["left_open"])
    desk.press()
    settle(desk, 60)
    assert len(texts(twilio)) == 1


def test_with_no_live_workstation_it_goes_at_once(staffed, twilio):
    desk = staffed(attended=False)
    desk.press(condition="holdup")
    settle(desk)
    assert "No workstation is live. Do not phone them." in texts(twilio)[0]


def test_only_an_operator_s_page_that_says_it_has_sound_is_a_live_workstation(staffed, twilio):
    desk = staffed(attended=False)
    with desk.watch() as stream:
        assert not desk.center.attendance.live
        stream.socket.send('{"type": "presence"}')
        until(lambda: desk.center.attendance.live)
        desk.advance(1)
    until(lambda: not desk.center.attendance.here)
    desk.token = desk.add_token("wall", "viewer")
    with desk.watch() as stream:
        stream.socket.send('{"type": "presence"}')
        settle(desk, 121)
        assert desk.troubles("unattended")[0]["loud"]
        settle(desk, 15)
    assert "No workstation is live at 06:02" in texts(twilio)[0]


def test_i_have_it_pauses_the_ladder_leaves_the_desk_sounding_and_resumes_with_no_unit(staffed, twilio):
    desk = staffed()
    twilio.reply(SERGEANT, "I have it")
    desk.advance(5)
    alarm = desk.press()
    settle(desk, 60)
    twilio.reply("+12025550999", "I have it")
    twilio.reply(SERGEANT, "who is closest?")
    settle(desk, 50)
    assert desk.alarm(alarm)["escalation"]["claimed_by"] is None and "who is closest?" in said(desk, alarm)
    twilio.reply(SERGEANT, "I have it")
    settle(desk, 3)
    assert (desk.alarm(alarm)["state"], desk.alarm(alarm)["escalation"]["claimed_by"]) == (
        "unacknowledged",
        "Sgt Sample",
    )
    desk.act(alarm, "acknowledge")
    desk.restart()
    settle(desk, 119)
    assert not texts(twilio, CHIEF)
    settle(desk, 1)
    assert "Sgt Sample had it, and no unit has been sent." in texts(twilio, CHIEF)[0]
    desk.act(alarm, "dispatch", units=["236"])
    settle(desk, 600)
    assert texts(twilio, CHIEF)[1].endswith("A unit has been sent.") and len(calls(twilio, CHIEF)) == 1


@pytest.mark.parametrize(
    "text",
    [
        "I have it",
        " i HAVE it. ",
        "I\u2019ve got it, on my way",
        "Ok I got it!",
        "I have it thanks",
        "1",
        '"I have it"',
    ],
)
def test_these_take_the_call(text):
    assert is_claim(text)


@pytest.mark.parametrize(
    "text",
    [
        "I don't have it",
        "I have it?",
        "Do I have it",
        "10 minutes",
        "1.5 h away",
        "I have it in my notes",
        "Got it. Can't respond, call Smith",
        "",
    ],
)
def test_these_do_not(text):
    assert not is_claim(text)


def test_a_call_counts_only_when_a_key_is_pressed(staffed, twilio):
    desk = staffed(PUBLIC)
    alarm = desk.press()
    settle(desk, 60)
    twilio.records["Calls"][0]["status"] = "completed"
    settle(desk, 3)
    assert [(m["state"], m["error"]) for m in messages(desk, "Voice")] == [("ended", "No key was pressed.")]
    settle(desk, 117)
    action = ElementTree.fromstring(calls(twilio, CHIEF)[0]).find("Gather").get("action")
    with desk.client() as stranger:
        assert (
            stranger.post(action.removeprefix("https://alarms.example"), data={"Digits": "1"}).status_code
            == 403
        )
    assert "You have it" in from_twilio(desk, action, Digits="1").text
    assert desk.alarm(alarm)["escalation"]["claimed_by"] == "Chief Example"
    assert [m["to"] for m in messages(desk, "Voice") if m["state"] == "delivered"] == ["Chief Example"]


def test_a_reply_that_is_both_posted_and_polled_counts_once(staffed, twilio):
    desk = staffed(PUBLIC)
    alarm = desk.press()
    settle(desk, 60)
    sid = twilio.reply(SERGEANT, "got it")["sid"]
    from_twilio(
        desk, "https://alarms.example/twilio/replies", MessageSid=sid, From=SERGEANT, To=NUMBER, Body="got it"
    )
    assert desk.alarm(alarm)["escalation"]["claimed_by"] == "Sgt Sample"
    desk.restart()
    settle(desk, 5)
    assert said(desk, alarm).count("got it") == 1


def test_a_posted_reply_that_the_poll_found_first_is_still_stored_before_it_is_answered(staffed, twilio):
    desk = staffed(PUBLIC)
    alarm = desk.press()
    settle(desk, 60)
    form = {"MessageSid": "SM1", "From": SERGEANT, "To": NUMBER, "Body": "got it"}
    with desk.locked_database():
        desk.center.statuses.reply("SM1", SERGEANT, "got it", desk.clock())
        from_twilio(desk, "https://alarms.example/twilio/replies", **form).raise_for_status()
        assert desk.center.board.get(alarm["id"]).escalation.claimed_by == "Sgt Sample"
    desk.recovered()


def reported(desk, twilio, kind, callbacks):
    desk.press()
    settle(desk, 60)
    (sent,) = twilio.records[kind]
    for form in callbacks:
        assert (
            from_twilio(desk, sent["status_callback"], **form | {f"{kind[:-1]}Sid": sent["sid"]}).status_code
            == 204
        )
    settle(desk, 20)
    return messages(desk, {"Messages": "Text", "Calls": "Voice"}[kind])


@pytest.mark.parametrize(
    ("id", "kind"),
    [("twilio-sms-status-out-of-order", "Messages"), ("twilio-call-status-out-of-order", "Calls")],
)
def test_a_late_status_never_moves_one_backwards(staffed, twilio, id, kind):
    given, expected = case("phones.json", id)
    (message,) = reported(staffed(PUBLIC), twilio, kind, given["callbacks"])
    assert message["carrier_status"] == expected["status"]


def test_a_text_that_is_accepted_and_then_dropped_is_a_trouble_and_is_not_sent_again(staffed, twilio):
    given, expected = case("phones.json", "twilio-10dlc-accepted-not-delivered")
    desk = staffed(PUBLIC)
    (message,) = reported(desk, twilio, "Messages", given["callbacks"])
    (trouble,) = desk.troubles("undelivered")
    assert "10DLC" in trouble["detail"]
    found = {
        "notified": message["state"] == "delivered",
        "retry_sms": len(texts(twilio)) > 1,
        "trouble_raised": trouble["loud"],
    }
    assert found == expected


def test_a_very_long_place_still_fits(staffed, twilio):
    given, expected = case("phones.json", "twilio-body-too-long")
    long = given["body"]["repeat"] * given["body"]["times"]
    rows = "".join(f"P-{n},panic,{n}{long if n % 2 else '🚨' * 300}\n" for n in range(12))
    desk = staffed(devices=f"id,kind,building\n{rows}")
    for n in range(12):
        desk.press(f"P-{n}")
    settle(desk, 60)
    assert {m["state"] for m in messages(desk)} == {"with_carrier"}
    assert max(map(len, texts(twilio))) <= expected["sent_body_length_at_most"]
    assert "".join(texts(twilio)).count("Panic alarm") == 12 and all(
        t.endswith("take it.") for t in texts(twilio)
    )


def test_with_no_public_address_statuses_are_polled_and_silence_from_the_carrier_is_a_trouble(
    staffed, twilio
):
    desk = staffed()
    alarm = desk.press()
    settle(desk, 60)
    assert "Gather" not in calls(twilio)[0] and "status_callback" not in twilio.records["Calls"][0]
    twilio.records["Messages"][0]["status"], twilio.records["Calls"][0]["status"] = "delivered", "no-answer"
    desk.finish(alarm)
    settle(desk, 3)
    assert [m["state"] for m in messages(desk)] == ["delivered", "ended", "with_carrier"]
    assert "Voice to Sgt Sample: No answer." in said(desk, alarm)
    until(lambda: desk.advance(601) or desk.troubles("undelivered"))
    assert "never said" in messages(desk)[-1]["error"]


@pytest.mark.parametrize(
    ("fault", "seconds"), [((429, {"Retry-After": "30"}), 30), ((503, {}), 1), (None, 1)]
)
def test_a_passing_fault_at_twilio_ends_in_a_delivery(staffed, twilio, fault, seconds):
    desk = staffed(
        '[[escalation.ladders]]\nname = "a"\nconditions = ["panic"]\n'
        'steps = [{ groups = ["supervisor"], by = ["text"] }]'
    )
    twilio.faults.append(fault)
    desk.press()
    settle(desk, 60)
    settle(desk, seconds - 0.1)
    assert not texts(twilio) and bool(desk.troubles("undelivered")) == (seconds > 10)
    desk.advance(0.1)
    assert len(until(lambda: texts(twilio))) == 1


def test_an_opted_out_number_is_a_trouble_and_when_all_fail_the_next_step_does_not_wait(staffed, twilio):
    desk = staffed()
    twilio.opted_out.add(SERGEANT)
    desk.press()
    settle(desk, 60)
    settle(desk, 1)
    assert "Sgt Sample: They have opted out" in desk.troubles("undelivered")[0]["detail"]
    assert not texts(twilio, CHIEF)
    twilio.records["Calls"][0]["status"] = "busy"
    settle(desk, 3)
    settle(desk, 1)
    assert len(texts(twilio, CHIEF)) == 1
    twilio.opted_out.clear()
    desk.http.post(f"/api/v1/messages/{messages(desk, 'Text')[0]['key']}/retry").raise_for_status()
    until(lambda: texts(twilio))


def test_limits_hold_back_repeats_and_never_the_first_word_of_an_emergency(staffed, twilio):
    desk = staffed("[escalation]\ntexts_per_hour = 2\ncalls_per_hour = 1")
    for n in range(30):
        desk.press(f"X-{n}")
    for seconds in (60, 120, 120):
        settle(desk, seconds)
    assert (len(texts(twilio)), len(calls(twilio))) == (5, 2)
    assert all("".join(texts(twilio)).count(f"X-{n},") == 1 for n in range(30))
    desk.press("P-201")
    settle(desk, 60)
    assert "Bursar" in texts(twilio)[-1] and len(calls(twilio)) == 2
    assert "Held back" in messages(desk, "Voice")[-1]["error"]
    twilio.opted_out.add(SERGEANT)
    for device in ("P-301", "P-401"):
        desk.press(device)
        settle(desk, 60)
    assert "Union" in calls(twilio)[-1]


def test_losing_the_center_s_power_reaches_the_supervisor_even_if_acknowledged(staffed, twilio):
    desk = staffed()
    desk.press(condition="low_battery")
    desk.press("P-102", "link_lost")
    desk.press("P-102", "link_lost", active=False)
    alarm = desk.act(desk.press(condition="utility_lost"), "acknowledge")
    twilio.first_status["Messages"] = "delivered"
    for seconds in (60, 3, 1, 3000):
        settle(desk, seconds)
    (text,) = texts(twilio)
    assert (
        "Utility power lost" in text and "The desk has acknowledged it." in text and not texts(twilio, CHIEF)
    )
    assert desk.alarm(alarm)["escalation"]["over"]


NIGHTS = """[[escalation.ladders]]
name = "nights"
conditions = ["emergency"]
days = ["Saturday"]
hours = "22:00-06:05"
after_seconds = 20
steps = [{ groups = ["nobody"] }, { groups = ["Command"], by = ["email"] }]
"""


def test_a_ladder_is_chosen_by_the_time_of_day_and_can_use_email(staffed, twilio, inbox):
    desk = staffed(NIGHTS + inbox.settings)
    add_contact(desk, "Duty Officer", "command", email="duty@example.edu")
    first = desk.press()  # Sunday, 06:00.
    settle(desk, 20)
    ((to, mail),) = inbox.mails
    assert (to, texts(twilio)) == (["duty@example.edu"], []) and "URGENT: Panic alarm" in mail["subject"]
    desk.finish(first)
    settle(desk, 300)
    desk.press()
    settle(desk, 60)
    assert len(texts(twilio)) == 1


def test_a_supervisor_is_reached_while_the_database_is_down(staffed, twilio):
    desk = staffed(attended=False)
    twilio.faults += [(503, {})] * 2
    with desk.locked_database():
        desk.press()
        until(lambda: not twilio.faults and len(desk.center.escalator._unsent) == 2)
        desk.clock.now += timedelta(seconds=5)
        assert "Library" in until(lambda: texts(twilio))[0]
    desk.recovered()


def test_a_clock_put_back_does_not_hold_up_the_ladder(staffed, twilio):
    desk = staffed()
    desk.press()
    desk.clock.now -= timedelta(hours=1)
    settle(desk)
    assert len(texts(twilio)) == 1


def test_home_numbers_are_limited_by_role_and_stay_out_of_the_record(staffed, twilio):
    desk = staffed()
    assert [c["home"] for c in boss(desk).get("/api/v1/contacts").json()["items"]] == ["", "202 555 0199"]
    assert "0199" not in desk.http.get("/api/v1/contacts").text + desk.http.get("/contacts").text
    path = f"/api/v1/contacts/{desk.sergeant['id']}"
    assert boss(desk).post(path, json={"name": "Sgt Sample", "mobile": "555 0111"}).status_code == 422
    assert (
        boss(desk).post(path, json={"name": "Sgt Sample", "groups": "supervisor"}).json()["home"]
        == "202 555 0199"
    )
    desk.press()
    settle(desk, 60)
    assert len(calls(twilio, "+12025550199")) == 1
    with desk.store.read() as connection:
        kept = [
            connection.exec_driver_sql(f"SELECT * FROM {table}").all()
            for table in ("journal", "outbox", "alarms")
        ]
    assert "5550199" not in str(kept).replace(" ", "")


def test_a_test_text_says_so(staffed, twilio):
    desk = staffed()
    assert boss(desk).post("/api/v1/messages/test", json={"destination": "Text"}).status_code == 422
    boss(desk).post("/api/v1/messages/test", json={"destination": "Text", "to": desk.sergeant["id"]})
    assert until(lambda: texts(twilio)) == ["Test Campus:\nThis is a test. Nothing is wrong."]
    desk.center.lanes[0].destination.check()


@pytest.mark.parametrize(
    ("route", "dialled"),
    [
        ('extension_prefix = "+1 202 555"', "<Number>+12025554101<"),
        ('switchboard = "+12025550150"', 'sendDigits="wwww4101">+12025550150<'),
    ],
)
def test_twilio_bridges_the_callback_and_rings_the_operator_first(staffed, twilio, route, dialled):
    desk = staffed(f'desks = {{ "Position 1" = "+12025550160" }}\n{route}')
    held, alarm = desk.press("P-201", "holdup"), desk.press()
    assert desk.attempt(held, "dial").status_code == 409
    desk.act(alarm, "dial")
    (ours,) = until(lambda: twilio.records["Calls"])
    assert ours["to"] == "+12025550160" and dialled in ours["twiml"]
    twilio.add("Calls", parent_call_sid=ours["sid"], status="no-answer")
    until(lambda: desk.alarm(alarm)["callback"]["progress"].startswith("No answer"))
    assert desk.alarm(alarm)["callback"]["status"] == "due"


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ('[twilio]\nauth_token = "t"\nnumber = "+12025550100"', "api_url"),
        (NIGHTS.replace('"emergency"', '"panik"'), 'Did you mean "panic"'),
        (NIGHTS.replace("22:00", "10pm"), "22:00-06:00"),
    ],
)
def test_wrong_settings_say_what_is_wrong(tmp_path, settings, complaint):
    with pytest.raises(Mistake, match=complaint):
        create_site(tmp_path, settings)


def test_a_press_after_the_cad_s_unit_has_come_and_gone_calls_again(staffed, twilio):
    desk = staffed(attended=False)
    alarm = desk.press()
    settle(desk)
    for report in ({"status": "arrived", "units": ["236"]}, {"status": "cleared"}):
        desk.http.post(f"/api/v1/cad-events/{alarm['cad_number']}/status", json=report).raise_for_status()
        settle(desk, 200)
    assert len(calls(twilio)) == 1
    desk.press()
    settle(desk)
    assert len(calls(twilio)) == 2


def test_an_acknowledged_emergency_with_no_unit_goes_out_when_the_last_workstation_dies(staffed, twilio):
    desk = staffed()
    desk.act(desk.press(), "acknowledge")
    desk.act(desk.press("P-201"), "dispatch", units=["236"])
    settle(desk, 30)
    desk.restart()
    settle(desk)
    (text,) = texts(twilio)
    assert "room 204. No unit has been sent, and no workstation is live." in text and "Bursar" not in text


def test_an_acknowledged_power_loss_climbs_until_someone_is_reached(staffed, twilio):
    desk = staffed()
    twilio.first_status |= {"Messages": "undelivered", "Calls": "no-answer"}
    desk.act(desk.press(condition="utility_lost"), "acknowledge")
    for seconds in (60, 3, 1):
        settle(desk, seconds)
    assert texts(twilio, CHIEF)


def test_a_reply_counts_though_twilio_s_clock_is_behind_ours(staffed, twilio):
    desk = staffed()
    twilio.clock = lambda: desk.clock() - timedelta(seconds=30)
    alarm = desk.press()
    settle(desk, 60)
    twilio.reply(SERGEANT, "I have it")
    settle(desk, 3)
    assert desk.alarm(alarm)["escalation"]["claimed_by"] == "Sgt Sample"
