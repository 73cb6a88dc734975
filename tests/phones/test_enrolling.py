import pytest

from tests.inventory.test_routes import poster
from tests.support.pbx import ring


@pytest.mark.parametrize("number", ["4777", "2025550177"])
def test_an_unlisted_phone_is_enrolled_by_its_number(phones, pbx, number):
    desk = phones()
    pbx.play(desk, ring("1", number))
    (alarm,) = desk.emergencies()
    id = poster(desk, "sue", "supervisor")("enrolments", {"signal": alarm["id"], "name": "Lot 9"}).json()[
        "id"
    ]
    assert (desk.get(f"devices/{id}")["extension"], desk.alarm(alarm)["location"]) == (number, "Lot 9")
