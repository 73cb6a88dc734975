"""Reaching the agency's CAD, failing to, and hearing back."""

import csv
import io
import json
import ssl
from datetime import timedelta
from urllib.parse import parse_qs
from xml.etree import ElementTree

import pytest

from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.net import free_port
from alarmd.operations.destinations import destinations
from alarmd.site import create_site
from tests.scheduler.conftest import begin, do
from tests.support.cad import SECRET, Cad
from tests.support.outside import boss, messages, settle
from tests.support.peers import make_certificate
from tests.support.waiting import until

NASTY = '=1+1 "Hall" <b>&amp; a|b {{ 7*7 }} \\ é'


def links(desk, alarm):
    return [(link["state"], link["number"]) for link in desk.alarm(alarm)["cad_links"]]


def test_the_cad_s_own_number_shows_on_the_alarm_and_goes_with_later_messages(make_on_both, cad):
    cad.answer = b'{"ok": true, "data": {"incident_number": "C-77"}}'
    desk = make_on_both(cad.settings)
    alarm = desk.press()
    until(lambda: links(desk, alarm) == [("delivered", "C-77")])
    settle(desk, 11)
    assert desk.prompts(alarm) == []
    desk.act(alarm, "dispatch", units=["236", "240"])
    settle(desk)
    assert [json.loads(body)["external_number"] for body in cad.bodies()] == [None, "C-77"]
    assert [found["id"] for found in desk.alarms(q="c-77")] == [alarm["id"]]


def test_after_ten_seconds_the_card_asks_for_entry_by_hand_and_the_number_stops_a_duplicate(
    make_on_both, cad
):
    cad.status = 500
    desk = make_on_both(cad.settings)
    typed, other = desk.press(), desk.press("P-201")
    settle(desk, 9.9)
    assert links(desk, typed) == [("sending", None)]
    settle(desk, 0.1)
    assert links(desk, typed) == [("overdue", None)]
    assert [(p["cad"], p["timed"]) for p in desk.alarm(typed)["prompts"]] == [("CAD", True)]
    assert desk.troubles("undelivered")[0]["loud"]
    desk.act(typed, "cad-number", number=4411)
    desk.finish(typed)
    cad.status = 200
    until(lambda: desk.advance(10) or not desk.get("messages", destination="CAD", undelivered=True)["total"])
    (late,) = map(json.loads, cad.bodies())
    assert late["data"]["alarm"] == other["id"]
    assert late["age_seconds"] >= 20 and f"{late['age_seconds']} s old" in late["late"]
    assert (links(desk, typed), links(desk, other), desk.prompts(other)) == (
        [("entered", "4411")],
        [("delivered", None)],
        [],
    )


def test_entry_by_hand_works_while_the_database_is_down_and_still_stops_the_duplicate(make, cad):
    desk = make(cad.settings)
    with desk.locked_database():
        alarm = desk.press()
        desk.clock.now += timedelta(seconds=10)
        until(lambda: desk.alarms(category="emergency")[0]["prompts"])
        desk.act(alarm, "cad-number", number="H-1")
    desk.recovered()
    settle(desk)
    assert cad.posts == [] and links(desk, alarm) == [("entered", "H-1")]


def test_a_call_that_arrived_while_it_was_being_typed_is_pointed_out(make, cad):
    desk = make(cad.settings)
    alarm = desk.press()
    until(lambda: links(desk, alarm) == [("delivered", None)])
    assert desk.act(alarm, "cad-number", number="H-1")["cad_links"][0]["state"] == "duplicate"
    assert "close one of the two" in desk.cad(alarm)["notes"][-1]["text"]


@pytest.mark.parametrize("after", ["40", "Sun, 01 Mar 2026 12:00:42 GMT"])
def test_retry_after_quiets_the_whole_lane_for_that_long(make, cad, after):
    cad.status, cad.headers = 429, {"Retry-After": after}
    desk = make(cad.settings)
    desk.press()
    settle(desk)
    cad.status = 200
    desk.press("P-201")
    desk.advance(39)
    assert desk.troubles("undelivered") and len(cad.posts) == 1
    settle(desk, 1)
    assert len(cad.bodies()) == 2


def test_with_the_cad_down_and_alarmd_killed_every_event_arrives_in_order_under_one_key(make_on_both):
    port = free_port()
    desk = make_on_both(f'[[cad]]\nurl = "http://127.0.0.1:{port}/"\nsecret = "{SECRET}"', process=True)
    expected = []
    for device in ("P-101", "P-201", "P-301"):
        alarm = desk.act(desk.press(device), "dispatch", units=["236", "240"])
        desk.act(alarm, "clear", dispositions=["report_made"], reason="Done.")
        expected += [(alarm["cad_number"], f"cad_event.{kind}") for kind in ("created", "updated", "cleared")]
        desk.kill()
        desk.start()
    with Cad(port=port) as cad:
        until(lambda: not desk.get("messages", destination="CAD", undelivered=True)["total"])
    # Different calls go at once. The sort is stable, so it keeps each call's messages as they arrived.
    posts = sorted(cad.posts, key=lambda post: json.loads(post[2])["data"]["number"])
    bodies = [json.loads(body) for _, _, body in posts]
    assert [(body["data"]["number"], body["type"]) for body in bodies] == expected
    assert [headers["webhook-id"] for _, headers, _ in posts] == [m["key"] for m in messages(desk, "CAD")]


def test_a_test_press_goes_nowhere_and_one_cleared_as_a_test_before_delivery_is_marked(make, cad):
    desk = make(cad.settings)
    test = begin(desk)
    desk.press()
    do(desk, test, "result", result="pass")
    assert messages(desk, "CAD") == []
    cad.status = 503
    desk.finish(desk.press("P-201"))
    until(lambda: cad.posts)
    cad.status = 200
    until(lambda: desk.advance(1) or len(cad.bodies()) == 2)
    assert [(body["test"], body["codes"]["type"]) for body in map(json.loads, cad.bodies())] == [
        (True, "TEST")
    ] * 2


def test_a_bearer_token_and_a_client_certificate_are_presented(make, tmp_path):
    cert, key = make_certificate(tmp_path)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=cert)
    tls.load_cert_chain(cert, key)
    tls.verify_mode = ssl.CERT_REQUIRED
    with Cad(tls) as cad:
        trusting = f'{cad.settings}ca_file = "{cert}"\n'
        desk = make(
            f'{trusting}certificate = "{cert}"\nkey = "{key}"\nbearer = "abc"\n{trusting}{cad.settings}'
        )
        desk.press()
        settle(desk)
    assert [headers["authorization"] for _, headers, _ in cad.posts] == ["Bearer abc"]
    assert [m["state"] for m in messages(desk)] == ["delivered", "waiting", "waiting"]
    assert "CERTIFICATE_VERIFY_FAILED" in messages(desk, "CAD 3")[0]["error"]


@pytest.mark.parametrize(
    ("name", "template", "read", "expected"),
    [
        (
            "t.json",
            '{"at": "{{ location }}", "all": {{ [location] | tojson }}}',
            lambda b: [*json.loads(b)["all"], json.loads(b)["at"]],
            [NASTY] * 2,
        ),
        (
            "t.xml",
            '<e at="{{ location }}">{{ location | safe }}</e>',
            lambda b: [*ElementTree.fromstring(b).itertext(), ElementTree.fromstring(b).get("at")],
            [NASTY] * 2,
        ),
        (
            "t.csv",
            "{{ location }},{{ -87.6 }}\n",
            lambda b: next(csv.reader(io.StringIO(b))),
            [f"'{NASTY}", "-87.6"],
        ),
        ("t.form", "at={{ location }}&n=1\n", parse_qs, {"at": [NASTY], "n": ["1"]}),
        (
            "t.txt",
            '{{ received_at | time("%H%M") }}|{{ location }}|{{ notes[0].text }}',
            lambda b: b.split("|"),
            ["0600", NASTY.replace("|", " "), "one two"],
        ),
    ],
)
def test_a_template_s_values_stay_values_in_each_format(make, cad, tmp_path, name, template, read, expected):
    (tmp_path / name).write_text(template.replace("notes[0].text", "notes[0].text if notes"))
    own = f'template = "{tmp_path / name}"\nseparators = "{"|" * name.endswith("txt")}"\n'
    own += 'headers = { X-Key = "k" }'
    desk = make(f'[[cad]]\ntype = "http"\nurl = "{cad.url}"\n{own}')
    desk.http.post("/api/v1/alarms", json={"type": "fire", "location": NASTY, "note": "one\ntwo"})
    ((_, headers, body),) = until(lambda: cad.posts)
    assert (read(body.decode()), headers["x-key"]) == (expected, "k")


@pytest.mark.parametrize("encoding", ["ISO-8859-1", "UTF-16"])
def test_an_xml_template_declares_the_encoding_that_is_sent(make, cad, tmp_path, encoding):
    template = f'<?xml version="1.0" encoding="{encoding}"?><e>{{{{ location }}}}</e>'
    (tmp_path / "t.xml").write_text(template, encoding=encoding)
    desk = make(f'[[cad]]\ntype = "http"\nurl = "{cad.url}"\ntemplate = "{tmp_path / "t.xml"}"')
    desk.http.post("/api/v1/alarms", json={"type": "fire", "location": "Café"})
    ((_, _, body),) = until(lambda: cad.posts)
    assert ElementTree.fromstring(body).text == "Café"


def test_a_template_goes_by_email_and_as_a_file_which_waits_for_its_folder(make, inbox, tmp_path):
    (tmp_path / "t.txt").write_text("{{ kind }} {{ number }} {{ late }}\n")
    template = f'template = "{tmp_path / "t.txt"}"\n'
    by_mail = f'[[cad]]\ntype = "email"\nto = "cad@example.edu"\nevents = ["created"]\n{template}'
    desk = make(f'{inbox.settings}{by_mail}[[cad]]\ntype = "file"\nfolder = "{tmp_path / "in"}"\n{template}')
    desk.act(desk.act(desk.press(), "acknowledge"), "clear", dispositions=["cancelled"], reason="Done.")
    until(lambda: inbox.mails)
    desk.advance(120)
    assert "is missing" in until(lambda: desk.advance(0) or desk.troubles("undelivered"))[0]["detail"]
    (tmp_path / "in").mkdir()
    until(lambda: desk.advance(10) or all(m["state"] == "delivered" for m in messages(desk, "CAD 2")))
    created, cleared = (path.read_text() for path in sorted((tmp_path / "in").iterdir()))
    assert (
        created.startswith("created 26000001 LATE: this message is 2 min old.")
        and "since been cleared" in created
    )
    assert cleared.startswith("cleared 26000001")
    assert [mail.get_content().strip() for to, mail in inbox.mails if to == ["cad@example.edu"]] == [
        "created 26000001"
    ]


@pytest.mark.parametrize(
    ("name", "template", "complaint"),
    [
        ("t.txt", "{{ locaton }}", "locaton"),
        ("t.txt", "\n{% if %}", "line 2"),
        ("t.txt", " \n", "is empty"),
        ("t.txt", "{{ location.__class__.__mro__ }}", "unsafe"),
        ("t.txt", "{% include 'secrets.toml' %}", "no loader"),
        ("t.json", '{"at": {{ location }}}', "valid JSON"),
    ],
)
def test_a_wrong_template_is_refused_before_any_alarm(tmp_path, name, template, complaint):
    (tmp_path / name).write_text(template)
    site = create_site(tmp_path, f'[[cad]]\ntype = "file"\nfolder = "."\ntemplate = "{name}"')
    with site.open_store() as store, pytest.raises(Mistake, match=complaint):
        destinations(site, store, system_clock)


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ('url = "http://127.0.0.1/"', '"secret" is required'),
        ('type = "email"\nto = "a@example.edu"', r"add \[email\]"),
        ('type = "file"\nfolder = "."\ntypes = { panik = "1" }', 'Did you mean "panic"'),
        ('type = "http"\nurl = "http://127.0.0.1/"\nbearer = "a\\nb"', "one line"),
    ],
)
def test_wrong_settings_say_what_is_wrong(tmp_path, settings, complaint):
    with pytest.raises(Mistake, match=complaint):
        create_site(tmp_path, f"[[cad]]\n{settings}")


@pytest.fixture
def reporting(make_on_both, cad):
    desk = make_on_both(f'{cad.settings}dispositions = {{ report_made = "RPT" }}')
    with desk.client(desk.add_token("county", "cad")) as client:
        desk.report = lambda of, status, **body: client.post(
            f"/api/v1/cad-events/{of}/status", json={"status": status, **body}
        )
        assert client.get("/api/v1/alarms").status_code == 403
        yield desk


def test_a_cad_s_reports_complete_the_steps_and_the_operator_still_clears(reporting):
    desk = reporting
    alarm = desk.press(condition="holdup")
    desk.report(alarm["cad_number"], "dispatched", units=["236", 240], number="C-9").raise_for_status()
    assert desk.alarm(alarm)["callback"]["status"] == "held"
    desk.report("C-9", "arrived", units=["236"]).raise_for_status()
    desk.report("C-9", "cleared", dispositions=["RPT", "XYZ"]).raise_for_status()
    after = desk.alarm(alarm)
    assert (after["state"], after["callback"]["status"], after["proposed_dispositions"]) == (
        "unacknowledged",
        "due",
        ["report_made"],
    )
    assert [step["id"] for step in after["steps"] if step["status"] == "done"] == ["dispatch", "arrive"]
    assert "Report made, XYZ" in desk.cad(alarm)["notes"][-1]["text"]
    assert desk.report("C-10", "arrived").status_code == 404
    desk.finish(alarm)
    assert desk.report(alarm["cad_number"], "cleared").status_code == 200


def test_reports_that_come_twice_or_out_of_order_change_nothing_more(reporting):
    desk = reporting
    alarm = desk.press()
    until(lambda: links(desk, alarm) == [("delivered", None)])
    for _ in range(2):
        before = desk.alarm(alarm)
        for status in ("cleared", "arrived", "dispatched"):
            desk.clock.now += timedelta(seconds=1)
            event = desk.report(alarm["cad_number"], status, units=["236"], dispositions=["RPT"]).json()
    (unit,) = event["unit_times"]
    assert unit["dispatched_at"] == unit["arrived_at"] == unit["cleared_at"] is not None
    assert desk.alarm(alarm) == before


def test_a_waiting_message_can_be_tried_at_once_or_given_up(make, cad):
    cad.status = 400
    desk = make(cad.settings)
    desk.act(desk.press(), "dispatch", units=["236", "240"])
    first, _ = until(lambda: messages(desk)[0]["error"] and messages(desk))
    assert desk.http.post(f"/api/v1/messages/{first['key']}/retry").status_code == 200
    until(lambda: messages(desk)[0]["attempts"] == 2)
    cad.status = 200
    assert boss(desk).post(f"/api/v1/messages/{first['key']}/discard").json()["state"] == "ended"
    assert until(cad.types) == ["cad_event.updated"]
    assert desk.http.post(f"/api/v1/messages/{first['key']}/retry").status_code == 409


def test_a_message_that_the_cad_chokes_on_holds_up_no_other_event(make, cad):
    cad.status = 502
    desk = make(cad.settings)
    desk.press()
    until(lambda: cad.posts)
    cad.status = 200
    other = desk.press("P-201")
    assert json.loads(until(cad.bodies)[0])["data"]["alarm"] == other["id"]


def test_a_report_from_one_of_several_cads_is_credited_only_to_the_one_it_names(make, cad):
    cad.status = 500
    desk = make(f'{cad.settings}name = "City"\n{cad.settings}name = "County"')
    alarm = desk.press()
    path, report = (
        f"/api/v1/cad-events/{alarm['cad_number']}/status",
        {"status": "dispatched", "units": ["236"]},
    )
    assert desk.http.post(path, json=report | {"number": "C-5"}).json()["units"] == ["236"]
    assert links(desk, alarm) == [("sending", None)] * 2
    desk.http.post(path, json=report | {"number": "C-5", "cad": "County"})
    desk.act(alarm, "cad-number", number="C-5", cad="County")
    assert links(desk, alarm) == [("sending", None), ("delivered", "C-5")]
    until(lambda: desk.advance(10) or messages(desk, "County")[0]["state"] == "ended")


def test_a_cad_token_gets_back_only_the_call_s_number_and_units(make):
    desk = make()
    alarm = desk.press("P-401")
    path = f"/api/v1/cad-events/{alarm['cad_number']}/status"
    with desk.client(desk.add_token("county", "cad")) as county:
        open_call = county.post(path, json={"status": "dispatched", "units": ["236"]})
        desk.finish(alarm)
        for reply in (open_call, county.post(path, json={"status": "received"})):
            assert set(reply.json()) == {"number", "units", "unit_times"}
    assert desk.http.post(path, json={"status": "received"}).json()["complainant"]["name"] == "Alex Fictional"


def rename(desk, old, new):
    path = desk.folder / "alarmd.toml"
    path.write_text(path.read_text().replace(f'name = "{old}"', f'name = "{new}"'))
    desk.restart()


def undelivered(desk):
    desk.advance(11)
    return {a["location"]: a["detail"] for a in desk.troubles("undelivered") if a["state"] != "returned"}


def test_messages_left_under_a_cad_s_old_name_are_a_trouble_until_the_name_is_back(make_on_both, cad):
    cad.status = 500
    desk = make_on_both(f'{cad.settings}name = "City"\n')
    desk.press()
    rename(desk, "City", "County")
    cad.status = 200
    assert "not in alarmd.toml" in undelivered(desk).get("City", "")
    rename(desk, "County", "City")
    until(lambda: not undelivered(desk) and cad.types() == ["cad_event.created"])


def test_giving_up_the_messages_of_a_cad_that_is_gone_ends_the_trouble_that_it_left(make, cad):
    cad.status = 500
    desk = make(f'{cad.settings}name = "City"\n')
    desk.press()
    assert list(undelivered(desk)) == ["City"]
    rename(desk, "City", "County")
    boss(desk).post(f"/api/v1/messages/{messages(desk)[0]['key']}/discard").raise_for_status()
    assert undelivered(desk) == {}
