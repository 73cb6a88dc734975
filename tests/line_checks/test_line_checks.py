"""What a check finds, and that it never gets in a caller's way."""

import pytest

from adapters.line_checks import over_ami
from adapters.line_checks.checker import LineChecker
from alarmd.demo.twilio import Twilio
from alarmd.helpers.errors import Mistake
from tests.line_checks.conftest import DEVICES, ask, check, finished, heard
from tests.reports.reading import document
from tests.scheduler.conftest import begin, due
from tests.support.pbx import hang_up, ring
from tests.support.roles import as_role
from tests.support.waiting import until

HOUR = 3600


def failures(desk):
    desk.center.bus.flush().result(20)
    return [t for t in desk.troubles("line_check_failed") if not t["restored_at"]]


@pytest.mark.parametrize(
    ("phone", "outcome", "calls"),
    [(0.1, "healthy", 1), (0, "silent", 1), ("one-way", "one_way", 2), ("dead", "no_answer", 2)],
)
def test_healthy_silent_one_way_and_dead_phones_are_told_apart(site, exchange, phone, outcome, calls):
    desk, exchange.phones["4101"], works = site(), phone, calls == 1
    assert check(desk)["outcome"] == outcome
    assert exchange.numbers() == ["4101"] * calls
    assert [t["device"] for t in failures(desk)] == ["CB-1"] * (not works)
    assert (desk.get("repairs")["total"], bool(heard(desk))) == (not works, works)
    assert desk.get("devices/CB-1")["readiness"]["state"] == ("ready" if works else "down")
    assert (desk.emergencies(), due(desk, "CB-1")["evidence"]) == ([], None)


def test_a_mended_phone_ends_its_trouble_and_a_weak_tone_is_only_advice(site, exchange, make_on_both):
    desk, exchange.phones["4101"] = site(make=make_on_both), "dead"
    check(desk)
    exchange.phones["4101"] = 0.1
    assert [(c["level_db"], c["advice"]) for c in (check(desk), check(desk), check(desk))] == [(-20, "")] * 3
    exchange.phones["4101"] = 0.01
    assert "20 dB below its usual level" in check(desk)["advice"]
    assert failures(desk) == [] and "below its usual level" in desk.http.get("/line-checks").text


@pytest.mark.parametrize(("fault", "cause"), [("refused", "Permission denied"), ("no module", "audiosocket")])
def test_a_fault_of_the_phone_system_is_one_trouble_and_not_the_phones(
    site, exchange, monkeypatch, fault, cause
):
    monkeypatch.setattr(over_ami, "CONNECT_SECONDS", 0.2)
    desk, exchange.phones["4101"] = site(), fault
    assert check(desk)["outcome"] == "not_checked"
    (trouble,) = failures(desk)
    assert trouble["device"] is None and cause in trouble["detail"]


def test_a_phone_that_forwards_its_calls_is_a_fault_and_leads_nowhere(site, exchange):
    desk, exchange.phones["4101"] = site("[phones]\nemergency_numbers = [5000]\n"), "forwards"
    assert check(desk)["detail"] == failures(desk)[0]["detail"] == "It forwards its calls to 5000."
    assert (len(exchange.rung), desk.emergencies()) == (1, [])


def test_only_what_the_site_opted_in_is_rung(site, exchange):
    rows = "EL-3,elevator,Car 3,Tower,4901,,\nCB-3,codeblue,A,Lot 6,4103,yes,never\n"
    rows += "CB-4,codeblue,B,Lot 7,5000,yes,\nP-2,panic,Desk,Union,4302,yes,\n"
    desk = site('[phones]\nemergency_numbers = ["5000"]\n', DEVICES + rows)
    causes = {"CB-2": "line_check", "EL-1": "EL-3 would ring", "CB-3": "never", "CB-4": "emergency number"}
    for device, cause in (causes | {"P-2": "Only a Code Blue"}).items():
        reply = ask(desk, device)
        assert (reply.status_code, cause in reply.json()["detail"]) == (409, True), device
    assert as_role(desk, "tester", "POST", "devices/CB-1/line-check").status_code == 403
    assert (ask(desk, "nothing").status_code, exchange.rung) == (404, [])


def test_no_phone_rings_during_an_alarm_a_test_or_a_call_there(site, exchange):
    desk = site('[phones]\nordinary_numbers = ["7000"]\n')
    for alarm in (lambda: desk.press("CB-1", "call"), lambda: desk.press("P-1")):
        raised = alarm()
        assert "An alarm is open" in ask(desk).json()["detail"]
        desk.finish(raised)
    begin(desk, "EL-2")
    assert "A test is running" in ask(desk, "EL-1").json()["detail"]
    exchange.play(desk, ring("1", "4101", "7000"))
    assert (check(desk)["outcome"], exchange.rung) == ("busy", [])
    exchange.play(desk, hang_up("1"))
    assert check(desk)["outcome"] == "healthy"


@pytest.mark.parametrize("route", ["the PBX", "another route", "a fault"])
def test_any_signal_from_the_phone_ends_the_check_at_once(site, exchange, monkeypatch, route):
    # Left alone, the tones would last for minutes.
    monkeypatch.setattr(over_ami, "FRAME_SECONDS", 0.5)
    desk = site()
    ask(desk)
    until(lambda: exchange.calls and exchange.calls[0])
    assert ask(desk).status_code == 409
    if route == "the PBX":
        exchange.send(ring("2", "4101", "5000", Channel="PJSIP/4101-00000002"))
    else:
        desk.press("CB-1", "call" if route == "another route" else "stuck_button")
    assert finished(desk)["outcome"] == "stopped"
    until(lambda: exchange.calls[0][-1] == 0)
    assert len(exchange.calls[0]) < 30 and len(exchange.rung) == 1 and failures(desk) == []
    assert len(desk.emergencies()) == (route != "a fault")


def test_a_check_that_is_still_ringing_is_hung_up_and_no_other_channel_is(site, exchange):
    desk, exchange.phones["4101"] = site(), "ringing"
    ask(desk)
    until(lambda: exchange.rung)
    exchange.play(desk)
    exchange.send(ring("2", "4101", "5000", Channel="PJSIP/4101-00000002"))
    assert finished(desk)["outcome"] == "stopped"
    assert exchange.hung_up == ["PJSIP/4101-00000001"] and len(desk.emergencies()) == 1


def run_to(desk, hours):
    desk.advance(hours * HOUR)
    desk.http.get("/healthz")
    night = desk.center.part(LineChecker)._night
    until(lambda: not night or night.done())


def test_each_line_is_rung_once_a_night_across_a_restart_and_never_by_day(site, exchange):
    desk = site()  # At 06:00.
    run_to(desk, 0), run_to(desk, 18.9)
    assert exchange.rung == []
    run_to(desk, 0.1)
    assert sorted(exchange.numbers()) == ["4101", "4901"]
    assert all(set(kinds) == {0x10, 0} for kinds in exchange.calls)
    # An answer on a shared line does not say which car gave it.
    assert (bool(heard(desk)), heard(desk, "EL-1")) == (True, None)
    with exchange.reconnecting():
        desk.restart()
    run_to(desk, 1), run_to(desk, 30)
    assert len(exchange.rung) == 2
    run_to(desk, 18)
    assert len(exchange.rung) == 4


def test_a_busy_line_is_tried_later_and_is_a_fault_only_if_it_stays_busy(site, exchange):
    desk, exchange.phones["4901"] = site(), "busy"
    run_to(desk, 19)
    assert (finished(desk, "EL-1")["outcome"], failures(desk)) == ("busy", [])
    run_to(desk, 0.2)
    assert sorted(t["device"] for t in failures(desk)) == ["EL-1", "EL-2"]


def test_phones_that_are_opted_in_with_no_way_to_ring_them_are_a_trouble(make):
    desk = make(devices=DEVICES)
    run_to(desk, 19)
    assert "Line checks need [ami]" in failures(desk)[0]["detail"]


@pytest.mark.parametrize(("status", "outcome"), [("completed", "answered"), ("no-answer", "no_answer")])
def test_twilio_proves_an_answer_alone(make, exchange, status, outcome):
    with Twilio() as twilio:
        twilio.first_status["Calls"] = status
        desk = make(twilio.settings + 'extension_prefix = "+1 202 555"\n', devices=DEVICES)
        assert check(desk)["outcome"] == outcome
    calls = twilio.records["Calls"]
    assert [call["to"] for call in calls] == ["+12025554101"] * (1 + len(failures(desk)))
    assert "<Hangup/>" in calls[0]["twiml"] and bool(heard(desk)) == (outcome == "answered")


def test_twilio_sends_no_digits_to_a_switchboard_and_hangs_up_for_a_press(make):
    with Twilio() as twilio:
        devices = DEVICES.replace("4101", "4101|202 555 0101")
        desk = make(twilio.settings + 'switchboard = "+12025550199"\n', devices=devices)
        assert "Twilio cannot ring" in ask(desk, "EL-1").json()["detail"]
        ask(desk)
        (call,) = until(lambda: twilio.records["Calls"])
        desk.press("CB-1", "call")
        assert (finished(desk)["outcome"], call["status"]) == ("stopped", "completed")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ('[line_checks]\nat = "1 am"', "time of day"),
        ('[line_checks]\nchannel = "Local/{extension}@from-internal"', "voicemail"),
        ('[phones]\nemergency_numbers = [5000]\ncheck_numbers = ["5000"]', "is an emergency number"),
    ],
)
def test_a_mistake_in_the_settings_is_named(make, settings, cause):
    with pytest.raises(Mistake, match=cause):
        make(settings)


def test_a_phone_that_answers_with_no_audio_socket_is_rung_only_once_a_night(site, exchange, monkeypatch):
    monkeypatch.setattr(over_ami, "CONNECT_SECONDS", 0.5)
    desk, exchange.phones["4101"] = site(devices=DEVICES.replace("4901,yes", "4901,")), "no module"
    run_to(desk, 19), run_to(desk, 0.2)
    assert (exchange.numbers(), finished(desk)["outcome"]) == (["4101"], "not_checked")


def test_911_is_never_dialled_through_a_gateway(site, exchange):
    settings = '[line_checks]\nchannel = "PJSIP/{extension}@gateway"\n'
    desk = site(settings, DEVICES.replace("4101", "911").replace("4901", "9911"))
    assert all("emergency number" in ask(desk, id).json()["detail"] for id in ("CB-1", "EL-1"))
    assert exchange.rung == []


def test_twilio_never_rings_a_whole_number_that_is_the_centers_own(make):
    with Twilio() as twilio:
        settings = twilio.settings + '[phones]\nemergency_numbers = ["202 555 0101"]\n'
        desk = make(settings, devices=DEVICES.replace("4101", "4101|202 555 0101"))
        assert "emergency number" in ask(desk).json()["detail"]


def test_the_report_counts_the_days_since_a_failed_check(site, exchange):
    desk, exchange.phones["4101"] = site(), "dead"
    check(desk)
    desk.advance(12 * HOUR)
    assert dict(document(desk, "phones").summary.figures)["Days out of service, all phones"] == 0.5
