"""When reports are made, who gets them, and what the archive keeps."""

import hashlib

import pytest
from sqlalchemy import select, update

from alarmd.helpers.errors import Mistake
from alarmd.store import tables
from reports import issuing
from tests.reports.reading import AUTOMATIC, CONTACTS, FEW, arrived, caught_up, go_to, issued, letters, moment
from tests.scheduler.conftest import do
from tests.support.desk import Clock
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("in_this_process")


@pytest.fixture
def april(inbox, make):
    """Starts a site in March, and gives it as March's reports go out."""

    def start(settings=AUTOMATIC, make=make):
        desk = make(inbox.settings + settings, devices=FEW)
        desk.advance(0)
        go_to(desk, "04-01 00:00")
        return desk

    return start


def post(desk, path, role="supervisor", **body):
    desk.tokens = getattr(desk, "tokens", {})
    if role not in desk.tokens:
        desk.tokens[role] = desk.add_token(f"the-{role}", role)
        desk.center.accounts.refresh()
    with desk.client(desk.tokens[role]) as client:
        return client.post(f"/api/v1/reports{path}", json=body)


def test_the_manager_forwards_the_phone_report_once_with_a_note(inbox, april, make_on_both):
    desk, path = april(make=make_on_both), "/2026-03-phones-r1/forward"
    review = letters(desk, inbox, "manager")[0]
    assert review.subject == "To review and forward: Emergency phones, March 2026: 1 thing to do"
    assert review.says(f"{desk.url}/reports/issued/2026-03-phones-r1")
    assert (len(arrived(inbox, "facilities")), arrived(inbox, "telephones")) == (1, [])
    assert post(desk, path, "operator").status_code == 403
    go_to(desk, "04-02 09:00")
    assert post(desk, path, note="Gym <b>first</b>, please.").status_code == 200
    assert post(desk, path).status_code == 409
    inbox.subjects(desk)
    go_to(desk, "04-09 00:00")
    (letter,) = letters(desk, inbox, "telephones")
    assert "forwarded by the-supervisor: Gym <b>first</b>, please." in letter.text
    assert "Gym &lt;b&gt;first" in letter.html and letter.says("write to manager@example.edu")
    assert letter.files == review.files and "not reviewed" not in letter.subject + letter.text

    kept = desk.get("reports/2026-03-phones-r1")
    for name, content in letter.files.items():
        assert desk.http.get(f"/api/v1/reports/{name}").content == content
    assert kept["pdf"]["digest"] == hashlib.sha256(letter.files[kept["pdf"]["name"]]).hexdigest()
    assert [(d["to"], d["delivered_at"]) for d in kept["deliveries"]] == [
        ("manager@example.edu", "2026-04-01T05:00:00Z"),
        ("telephones@example.edu", "2026-04-02T14:00:00Z"),
    ]
    with desk.store.read() as connection:
        j = tables.journal.c
        head = connection.scalar(select(j.hash).where(j.seq == kept["head"][0]))
    assert head == kept["head"][1] and head in letter.pdf and letter.says(head)


def test_after_three_days_it_goes_by_itself_marked_as_not_reviewed(inbox, april, make_on_both):
    desk = april(make=make_on_both)
    desk.restart()
    go_to(desk, "04-03 23:59:59")
    assert letters(desk, inbox, "telephones") == []
    desk.advance(1), desk.advance(3600)
    (letter,) = letters(desk, inbox, "telephones")
    assert letter.subject.endswith("(not reviewed)") and letter.says("not reviewed")
    assert post(desk, "/2026-03-phones-r1/forward").status_code == 409


@pytest.mark.parametrize(
    ("zone", "start", "midnight"),
    [
        ("America/Chicago", "10-20 00:00", "11-01 00:00"),  # The clocks go back two hours later.
        ("Pacific/Auckland", "04-20 00:00", "04-30 07:00"),  # They went back in the month.
    ],
)
def test_they_are_made_at_the_sites_own_midnight_and_once(inbox, make, zone, start, midnight):
    desk = make(inbox.settings + AUTOMATIC, devices=FEW, zone=zone, clock=Clock(moment(start)))
    desk.advance(0)
    desk.advance((moment(midnight) - desk.clock()).total_seconds() - 1)
    assert issued(desk) == {}
    desk.advance(1)
    made = issued(desk)
    assert sorted(made) == [f"2026-{start[:2]}-{kind}-r1" for kind in ("alarms", "phones", "power")]
    # A clock that is put back crosses midnight twice.
    desk.advance(-30), desk.advance(7200), desk.restart(), desk.advance(1)
    assert (issued(desk), len(letters(desk, inbox, "facilities"))) == (made, 1)


def test_months_spent_down_are_caught_up(inbox, make_on_both):
    desk = make_on_both(inbox.settings + AUTOMATIC, devices=FEW)
    desk.advance(0), desk.stop()
    desk.clock.now = moment("05-09 12:00")
    caught_up(desk.start(), 6)
    march, april = letters(desk, inbox, "facilities")
    assert [march.subject, april.subject] == [
        f"Emergency power, {m} 2026: 1 thing to do" for m in ("March", "April")
    ]
    assert april.says("1 generator has no signed test.")
    # The manager's three days count from now.
    assert arrived(inbox, "telephones") == []


def test_a_correction_is_a_new_revision_and_the_first_is_kept(inbox, april, make_on_both):
    desk = april(make=make_on_both)
    first = desk.http.get("/api/v1/reports/2026-03-phones-r1.pdf").content
    (missed,) = desk.get("tests", device="CB-1", period="2026-03")["items"]
    do(desk, missed, "result", result="pass", reason="Paper list.", at="2026-03-30T02:00")
    wanted = {"month": "2026-03", "kind": "phones"}
    assert post(desk, "", **wanted).status_code == 422
    assert post(desk, "", **wanted, campus="Nowhere").status_code == 422
    assert post(desk, "", **wanted, reason="A paper list turned up.").status_code == 201
    assert post(desk, "/2026-03-phones-r1/forward").status_code == 409
    go_to(desk, "04-05 00:00")
    (letter,) = letters(desk, inbox, "telephones")
    assert "revision 2" in letter.subject and letter.says("A paper list turned up.")
    assert all(text in letter.pdf for text in ("Revision 2", "A paper list turned up.", "Entered late."))
    assert (letter.workbook.figures["Passed"], letter.workbook.figures["Not tested"]) == (1, 1)
    assert desk.http.get("/api/v1/reports/2026-03-phones-r1.pdf").content == first
    assert issued(desk)["2026-03-phones-r1"] == "superseded"

    def store(content):
        with desk.store.write() as connection:
            this = tables.files.c.digest == hashlib.sha256(first).hexdigest()
            connection.execute(update(tables.files).where(this), {"content": content})

    store(b"changed")
    assert desk.http.get("/api/v1/reports/2026-03-phones-r1.pdf").status_code == 409
    store(first)


def test_a_site_chooses_the_review_and_splits_by_campus(inbox, april):
    desk = april(
        CONTACTS + "[reports.phones]\nreview = false\n[reports.power]\nreview = true\n"
        '[[reports.campus]]\nname = "south"\nphones = ["south@example.edu"]\n'
    )
    (whole,), (south,) = (letters(desk, inbox, to) for to in ("telephones", "south"))
    assert whole.workbook.rows("Every phone", "Device") == [("CB-1",), ("CB-2",)]
    assert south.workbook.rows("Every phone", "Device") == [("CB-2",)]
    assert "CB-2" in south.pdf and "CB-1" not in south.pdf and "CB-1" not in south.text
    assert (issued(desk)["2026-03-power-r1"], arrived(inbox, "facilities")) == ("in_review", [])


def test_one_bad_address_stops_no_other_and_is_a_trouble_until_it_works(inbox, april):
    inbox.refused.add("gone@example.edu")
    desk = april(CONTACTS + '[reports.power]\nto = ["gone@example.edu", "plant@example.edu"]\n')
    until(lambda: desk.advance(0) or arrived(inbox, "plant"))
    desk.advance(11)
    until(lambda: desk.advance(0) or "gone@example.edu: 550" in str(desk.troubles("mail_failed")))
    assert "not delivered yet" in desk.http.get("/reports").text
    assert "550 No such user" in desk.http.get("/reports/issued/2026-03-power-r1").text
    inbox.refused.clear()
    desk.advance(301)
    assert [len(letters(desk, inbox, to)) for to in ("gone", "plant")] == [1, 1]
    assert "not delivered yet" not in desk.http.get("/reports").text


def test_reports_that_cannot_be_made_or_mailed_are_troubles(make, monkeypatch):
    def refuse(*arguments):
        raise Mistake("The disk is full.")

    def troubles():
        return [trouble["detail"] for trouble in desk.troubles("report_failed") if not trouble["restored_at"]]

    desk = make(AUTOMATIC, devices=FEW)
    desk.advance(0)
    with monkeypatch.context() as patch:
        patch.setattr(issuing, "run_aside", refuse)
        go_to(desk, "04-01 00:00")
    assert troubles() == ["The reports for March 2026 could not be made. The disk is full."]
    go_to(desk, "04-01 00:10")
    assert len(issued(desk)) == 3
    assert [text.partition(".")[0] for text in troubles()] == ["No mail server is set"]


def test_a_clock_that_was_far_ahead_does_not_stop_later_reports(make):
    desk = make(AUTOMATIC, devices=FEW, clock=Clock(moment("12-01 00:00")))
    desk.advance(0)
    go_to(desk, "03-31 00:00")
    go_to(desk, "04-01 00:00")
    assert "2026-03-power-r1" in issued(desk)


def test_a_clock_that_was_far_behind_sends_no_reports_for_the_years_between(make):
    desk = make(AUTOMATIC, devices=FEW)
    desk.advance(0)
    desk.center.clock.now = moment("03-02 00:00").replace(year=2020)
    desk.advance(0)
    for day in ("03-31 00:00", "04-01 00:00"):
        go_to(desk, day), desk.advance(0)
    assert {id[:7] for id in issued(desk)} == {"2026-03"}
