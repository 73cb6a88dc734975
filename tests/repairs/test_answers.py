"""Answering for one repair by the link in its email, taken from what a real SMTP server received."""

import asyncio
import re

import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from sqlalchemy import select
from sqlalchemy.exc import OperationalError

from alarmd.operations.redaction import redactor
from alarmd.repairs import answers, notices
from alarmd.repairs.checks import answer_links
from alarmd.repairs.links import AnswerLinks
from alarmd.site import Site
from alarmd.site.checks import Exam
from alarmd.store import journal, tables
from tests.browser.conftest import chromium  # noqa: F401
from tests.repairs.test_repairs import CONTACTS, DAY, inbox, repairs  # noqa: F401
from tests.scheduler.conftest import do, due
from tests.support.desk import Process

DEVICES = "id,kind,building,extension\nG-1,generator,Plant,\nG-2,generator,Clinic,\nCB-1,codeblue,Gym,4801\n"


def give_address(desk):
    settings = desk.folder / "alarmd.toml"
    settings.write_text(settings.read_text().replace("[web]\n", f'[web]\npublic_url = "{desk.url}"\n'))
    desk.site = Site(desk.folder)
    desk.restart()
    return desk


def links_in(text):
    return re.findall(r"http://[\w.:]+/answer/[\w.-]+", text)


@pytest.fixture
def site(inbox, make):  # noqa: F811
    """It has a public address. Its `links` are those mailed to someone, and `guest` has no account."""
    guests = []

    def start(settings="", make=make):
        desk = give_address(make(inbox.settings + CONTACTS + settings, devices=DEVICES))

        def links(to):
            inbox.subjects(desk)
            texts = (mail.get_content() for (address,), mail in inbox.mails if address.startswith(to))
            return links_in("".join(texts))

        desk.links, desk.guest = links, desk.client()
        guests.append(desk.guest)
        return desk

    yield start
    for guest in guests:
        guest.close()


def low_fuel(desk):
    desk.press("G-1", "low_fuel")
    return desk.links("facilities")[0]


def head(desk):
    with desk.store.read() as connection:
        return journal.read_head(connection)


def test_opening_changes_nothing_and_an_answer_is_recorded_once_on_that_repair_alone(site, make_on_both):
    desk = site(make=make_on_both)
    link = low_fuel(desk)
    desk.press("G-2", "low_fuel")
    ours = repairs(desk, device="G-1")[0]
    desk.http.post(f"/api/v1/repairs/{ours['id']}", json={"note": "The gate code is 1234."})
    before = repairs(desk), head(desk)
    page = desk.guest.get(link)
    assert (desk.guest.head(link).status_code, page.status_code, dict(page.cookies)) == (200, 200, {})
    assert "Plant" in page.text and "Clinic" not in page.text and "gate code" not in page.text
    assert (repairs(desk), head(desk)) == before and desk.links("manager") == []

    for _ in range(2):
        reply = desk.guest.post(link, data={"name": "Robin", "ticket": "WO-7"}, follow_redirects=True)
        assert "Recorded." in reply.text
    other, ours = sorted(repairs(desk), key=lambda repair: repair["device"], reverse=True)
    assert (ours["reference"], len(ours["notes"]), other["notes"]) == ("WO-7", 2, [])
    with desk.store.read() as connection:
        j = tables.journal.c
        entries = connection.execute(select(j.actor, j.text).where(j.seq > before[1][0])).all()
    assert [tuple(e) for e in entries if e.actor] == [("Robin (by email link)", "Repair: Ticket: WO-7.")]
    token = link.rpartition("/")[2]
    with desk.client(token) as client:
        assert client.get("/api/v1/repairs").status_code == 401
    assert token not in redactor(desk.site)(f"GET {link} failed")


def test_work_done_tells_the_manager_and_leaves_the_phone_down_until_its_retest(inbox, site):  # noqa: F811
    desk = site()
    do(desk, due(desk, "CB-1"), "result", result="fail", note="No dial tone.")
    (link,) = desk.links("manager")
    for _ in range(2):
        reply = desk.guest.post(link, data={"name": "Robin", "work": "New handset."}, follow_redirects=True)
    assert "stays open until a retest passes" in reply.text
    assert inbox.subjects(desk)[1:] == [("manager", "Work reported: Failed its test, Gym")]
    assert "New handset." in inbox.mails[1][1].get_content()
    desk.advance(2 * DAY)
    (repair,) = repairs(desk)
    assert (repair["normal_since"], desk.troubles("test_failed")[0]["restored_at"]) == (None, None)
    assert desk.get("devices/CB-1")["readiness"]["state"] == "down"
    assert "Work reported" in desk.http.get("/repairs").text
    do(desk, due(desk, "CB-1"), "result", result="pass", reason="By hand.")
    desk.advance(0)
    assert desk.get("devices/CB-1")["readiness"]["state"] == "ready"


def test_a_digest_a_reminder_and_a_service_desks_request_have_each_repairs_own_link(site, monkeypatch):
    monkeypatch.setattr(notices, "_LISTED_IN_FULL", 1)
    desk = site('service_desk = "help@example.edu"\n')
    low_fuel(desk), desk.press("G-2", "low_fuel"), desk.press("G-2", "low_battery")
    desk.advance(60)
    ids = sorted(repair["id"] for repair in repairs(desk))

    def repairs_of(to):
        return sorted(link.rpartition("/")[2].partition(".")[0] for link in desk.links(to))

    assert (repairs_of("facilities"), repairs_of("help"), repairs_of("manager")) == (ids, ids, [])
    desk.advance(3 * DAY)
    assert repairs_of("facilities") == sorted(ids * 2)


def test_a_link_that_is_no_good_says_what_to_do_and_records_nothing(site):
    desk = site()
    link = low_fuel(desk)
    desk.press("G-2", "low_fuel")
    ours, other = (repairs(desk, device=device)[0]["id"] for device in ("G-1", "G-2"))
    elsewhere = AnswerLinks(desk.site.settings, "another site's secret").url(ours, desk.clock())

    def refused(url, status, words):
        typed = {"name": "Robin", "work": "Filled it."}
        opened, sent = desk.guest.get(url), desk.guest.post(url, data=typed)
        assert (opened.status_code, sent.status_code) == (status, status), url
        assert words in opened.text and "Plant" not in opened.text and "Filled it." in sent.text

    for url in (
        link[:-9],
        link.replace(ours, other),
        elsewhere,
        f"{desk.url}/answer/",
        f"{link[:-3]}%FF%00é",
    ):
        refused(url, 404, "Copy the whole link")
    desk.press("G-1", "low_fuel", active=False)
    desk.http.post(f"/api/v1/repairs/{ours}/close", json={"note": "Filled."}).raise_for_status()
    refused(link, 410, "This repair is closed")
    desk.advance(60)
    link = desk.links("facilities")[1]
    desk.clock.now += (
        AnswerLinks(desk.site.settings, desk.site.secret()).read(link.rpartition("/")[2])[1] - desk.clock()
    )
    refused(link, 410, "This link has expired")
    assert [repair["notes"] for repair in repairs(desk, state="all")] == [[], []]


def test_bad_input_is_explained_and_kept_and_text_stays_text(site, monkeypatch):
    desk, markup = site(), '</textarea><script>alert("é图")</script>'
    link = low_fuel(desk)
    for typed, words in (
        ({"name": " ", "work": markup}, "Give your name."),
        ({"name": "Robin"}, "Give a ticket number, or say"),
        ({"name": "Robin", "ticket": "7" * 61}, "It can have 60 characters."),
        ({"name": "Robin", "work": "w" * 2001}, "w" * 2001),
    ):
        reply = desk.guest.post(link, data=typed)
        assert (reply.status_code, words in reply.text, "<script" in reply.text) == (422, True, False)
    assert desk.guest.post(link, data={"name": "Robin", "work": "w" * 70_000}).status_code in (413, 422)
    assert desk.guest.post(link, data={"name": "Robin"}, files={"work": b"x"}).status_code == 422
    assert repairs(desk)[0]["notes"] == []
    monkeypatch.setattr(answers, "MOST_ANSWERS", 1)
    reply = desk.guest.post(link, data={"name": "Ro\x00bin\n<b>", "work": markup}, follow_redirects=True)
    for page in (reply.text, desk.http.get(f"/repairs/{repairs(desk)[0]['id']}").text):
        assert "&lt;script&gt;alert(" in page and "<script>alert" not in page and "bin &lt;b&gt;" in page
    assert desk.guest.post(link, data={"name": "Robin", "ticket": "8"}).status_code == 429


def test_with_the_database_down_it_says_so_and_keeps_what_was_typed(site, monkeypatch):
    desk, typed = site(), {"name": "Robin", "ticket": "WO-7", "work": "Filled it."}
    link = low_fuel(desk)

    def down(*_):
        raise OperationalError("SELECT", {}, Exception("connection refused"))

    with monkeypatch.context() as patch:
        patch.setattr(answers.records, "by_id", down)
        opened, sent = desk.guest.get(link), desk.guest.post(link, data=typed)
    assert (opened.status_code, "Open this link again" in opened.text) == (503, True)
    assert sent.status_code == 503 and all(
        text in sent.text for text in ("not saved", "<form", *typed.values())
    )
    assert desk.guest.post(link, data=typed).status_code == 303


def test_another_node_honours_the_link(site, postgres, make):
    database = postgres.new_database()
    desk = site(make=lambda *arguments, **options: make(*arguments, database=database, **options))
    link, other = low_fuel(desk), Process.second_node(desk)
    desk.guest.post(link.replace(desk.url, other.url), data={"name": "Robin", "ticket": "WO-7"})
    assert repairs(desk)[0]["reference"] == "WO-7"


def test_with_no_public_address_the_email_asks_for_a_reply_and_doctor_says_why(inbox, make):  # noqa: F811
    async def notes():
        return [finding.fix async for finding in answer_links(Exam(desk.site))]

    desk = make(inbox.settings + CONTACTS, devices=DEVICES)
    desk.press("G-1", "low_fuel"), inbox.subjects(desk)
    text = inbox.mails[0][1].get_content()
    assert "Reply to this email with any ticket number" in text and "/answer/" not in text
    assert "Set public_url" in asyncio.run(notes())[0]
    give_address(desk)
    assert asyncio.run(notes()) == []


def test_on_a_phone_it_fits_passes_axe_and_sends_its_address_nowhere(site, chromium):  # noqa: F811
    desk, referrers = site(), []
    link = low_fuel(desk)
    with chromium.new_context(viewport={"width": 360, "height": 740}) as context:
        page = context.new_page()
        page.on("request", lambda request: referrers.append(request.headers.get("referer")))

        def check():
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
            assert [found["id"] for found in Axe().run(page).response["violations"]] == []

        page.goto(link), check()
        page.get_by_label("Your name").fill("Robin")
        page.get_by_label("Work done").fill("Filled it. " + "W" * 200)
        page.get_by_role("button", name="Record my answer").click()
        expect(page.get_by_role("status")).to_contain_text("Recorded."), check()
        page.goto(link[:-3]), check()
    assert len(referrers) > 5 and not any(referrers)
