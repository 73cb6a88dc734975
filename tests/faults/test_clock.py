"""The clock put back while something is waiting."""

from tests.scheduler.conftest import begin
from tests.support.outside import cad  # noqa: F401
from tests.support.waiting import until


def test_a_message_that_was_stuck_before_the_clock_went_back_is_still_reported(make, cad):  # noqa: F811
    desk = make(cad.settings)
    cad.status = 500
    desk.press()
    until(lambda: cad.posts)
    desk.advance(-3600)
    assert desk.troubles("undelivered")


def test_a_press_held_by_a_test_becomes_real_on_time_after_the_clock_goes_back(lite):
    begin(lite)
    lite.press()
    lite.advance(1), lite.advance(-3600), lite.advance(9)
    assert lite.emergencies() == []
    lite.advance(21)
    assert [alarm["device"] for alarm in lite.emergencies()] == ["P-101"]


def test_a_prompt_comes_on_time_after_the_clock_goes_back(make):
    steady, stepped = make(), make()
    alarms = {desk: desk.press() for desk in (steady, stepped)}
    at_first = steady.prompts(alarms[steady])
    stepped.advance(0), stepped.advance(-3600)
    for seconds in (1, 600):
        for desk in alarms:
            desk.advance(seconds), desk.advance(0), desk.advance(0)
        assert stepped.prompts(alarms[stepped]) == steady.prompts(alarms[steady])
    assert steady.prompts(alarms[steady]) != at_first
