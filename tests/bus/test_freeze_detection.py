"""What a node makes of a message that lay unread while it was frozen."""

from datetime import timedelta

import pytest

from tests.support.dialler import cid, send

PRESS = cid("1120 01 012", 7)


def woke(desk, monkeypatch, seconds_ago):
    monkeypatch.setattr(desk.center.bus.waking, "just_slept", lambda within: 9)
    monkeypatch.setattr(desk.center.bus.waking, "awake_seconds", lambda: seconds_ago)


@pytest.mark.parametrize(("heard", "alarms"), [(5, 1), (0.3, 1), (0.05, 2), (60, 2)])
def test_it_is_a_repeat_only_if_it_was_also_heard_during_the_freeze(lite, monkeypatch, heard, alarms):
    assert send(lite, PRESS) == ["ACK"]
    lite.finish(lite.emergencies()[0])
    lite.clock.now += timedelta(seconds=heard)
    woke(lite, monkeypatch, 0.1)
    assert send(lite, PRESS) == ["ACK"]
    assert len(lite.alarms(state="all", category="emergency")) == alarms
