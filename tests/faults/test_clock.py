"""The clock put back while something is waiting."""

from tests.outside.conftest import cad  # noqa: F401
from tests.support.waiting import until


def test_a_message_that_was_stuck_before_the_clock_went_back_is_still_reported(make, cad):  # noqa: F811
    desk = make(cad.settings)
    cad.status = 500
    desk.press()
    until(lambda: cad.posts)
    desk.advance(-3600)
    assert desk.troubles("undelivered")
