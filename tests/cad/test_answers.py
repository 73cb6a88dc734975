"""The CAD's own number in its answer, and CAP aimed at the wrong kind of system."""

import pytest

from alarmd.cad.answers import number_in
from alarmd.cad.settings import CadSettings
from tests.operations.conftest import run  # noqa: F401 (a fixture)
from tests.operations.test_doctor import doctor, idle  # noqa: F401 (fixtures)
from tests.support.waiting import until


@pytest.mark.parametrize(
    ("answer", "number"),
    [
        ('{"address":{"number":"100"},"incident_number":"C-4411"}', "C-4411"),
        ('{"address":{"number":"100"},"number":4411}', "4411"),
        ('{"data":{"caller":{"number":"5550111"},"units":[{"number":"236"}]}}', ""),
        ('{"number":"1","data":{"cad_number":"C-1"}}', "C-1"),
        ('{"related":[{"incident_number":"C-9"}],"number":"C-1"}', "C-1"),
        ('\ufeff[{"result":{"Incident":{"number":"0012"}}}]', "0012"),
        ('{"opened":{"incident_number":"C-1"}}', "C-1"),
        ('{"number":26.0010,"cad_number":null}', "26.0010"),
        ('{"number":{"value":1},"incident_number":true}', ""),
        ('{"number":"C-1","notes":["cut sh', "C-1"),
        ('{"address":{"number":"100"},"notes":["cut sh', ""),
        pytest.param("[" * 60_000, "", id="deep"),
        ("", ""),
    ],
)
def test_only_the_event_s_own_number_is_taken(answer, number):
    assert number_in(answer, CadSettings(type="http", url="http://127.0.0.1:9/")) == number


def test_a_site_s_own_pattern_still_decides(make, cad):
    cad.answer = b'{"number": 1, "text": "Event 77"}'
    desk = make(f'{cad.settings}number_pattern = "Event ([0-9]+)"\n')
    alarm = desk.press()
    assert until(lambda: desk.alarm(alarm)["cad_links"][0]["number"]) == "77"


def test_doctor_warns_that_cap_can_launch_a_campus_alert_and_a_draft_can_be_sent(idle, doctor, make, cad):  # noqa: F811
    cap = f'{cad.settings}format = "cap"\n'
    draft = f'{cap}name = "Omnilert"\ncap_status = "Draft"\n'
    findings = doctor(idle(f'{cap}{cap}name = "Alertus"\n{draft}').folder)
    assert [findings[name].split()[0] for name in ("CAD", "Alertus", "Omnilert")] == ["note", "FAIL", "ok"]
    make(draft).press()
    assert b"<status>Draft</status>" in until(cad.bodies)[0]
