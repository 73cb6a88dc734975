"""Emergencies that name an area and a user, and panels whose sequence number never changes."""

import pytest

from tests.inventory.test_routes import poster
from tests.support.dialler import cid, framed, send, sia

PANEL = "id,kind,building,source\nPANEL,panic,Library,zone:1234\nB,panic,Gym,zone:1234/12\n"


def tell(desk, *events):
    send(desk, *((sia if event[0] == "N" else cid)(event, 0) for event in events))


def counts(desk):
    return sorted(alarm["count"] for alarm in desk.emergencies())


def test_each_area_and_user_is_a_call_that_says_which_and_a_listed_zone_is_one(make):
    desk = make(devices=PANEL)
    tell(desk, "1121 01 005", "1121 02 005", "1121 02 007", "1121 01 005", "1124 01 012", "1124 02 012")
    assert sorted((alarm["detail"], alarm["count"]) for alarm in desk.emergencies()) == [
        ("Area 1. User 5.", 2),
        ("Area 2. User 5.", 1),
        ("Area 2. User 7.", 1),
        ("Zone 12.", 2),
    ]


@pytest.mark.parametrize(
    ("events", "reset"),
    [
        (["1121 01 005", "1121 01 007", "3121 01 005"], {"Area 1. User 5."}),
        (["1121 01 005", "3121 01 007"], set()),
        (["1121 01 005", "1121 02 007", "3121 02 000"], {"Area 2. User 7."}),
        (["1120 01 000", "1120 02 000", "3120 00 000"], {"Area 1.", "Area 2."}),
        (["Nri1/id5/HA0", "Nri2/id7/HA0", "Nri1/HH0"], {"Area 1. User 5."}),
        (["Nri1/id5/HA", "Nri2/id7/HA", "Nri2/id1/HR"], {"Area 2. User 7."}),
        (["Nri1/id5/PA/id1/PR"], {"Area 1. User 5."}),
    ],
)
def test_a_restore_finds_its_own_alarm(make, events, reset):
    desk = make(devices=PANEL)
    tell(desk, *events)
    assert {alarm["detail"] for alarm in desk.emergencies() if alarm["restored_at"]} == reset


def test_a_fixed_sequence_is_remembered_over_link_tests_and_a_restart_until_it_changes(lite):
    send(lite, sia("NCL1"), framed('"NULL"0002L0#1234[]'), sia("NPA12"), sia("NPA12"))
    assert counts(lite) == [1]
    lite.restart()
    lite.advance(6)
    send(lite, sia("NPA12"))
    assert counts(lite) == [2]
    send(lite, sia("NOP1"), sia("NPA12"))
    assert counts(lite) == [3]
    send(lite, sia("NPA12", 2))
    lite.restart()
    lite.advance(60)
    send(lite, sia("NPA12", 2))
    assert counts(lite) == [4]


def test_a_varying_sequence_proves_a_retry_after_another_event_whatever_other_panels_do(lite):
    send(lite, sia("NCL1", account="5678"), sia("NOP1", account="5678"), sia("NPA12"), sia("NCL1", 2))
    lite.advance(60)
    send(lite, sia("NPA12"))
    assert counts(lite) == [1]


def test_an_enrolled_panels_keypad_alarms_take_its_place_and_stay_apart(lite):
    tell(lite, "1121 01 005", "1121 02 007")
    body = {"signal": lite.emergencies()[0]["id"], "building": "Annex"}
    poster(lite, "sue", "supervisor")("enrolments", body).raise_for_status()
    assert all("Annex" in alarm["location"] for alarm in lite.emergencies())
    tell(lite, "1121 01 005")
    assert counts(lite) == [1, 2]
