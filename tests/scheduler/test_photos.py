"""A failure's photo goes with its repair."""

from sqlalchemy import select

from alarmd.outbox.mail import compose, read_mail
from alarmd.store import tables
from tests.scheduler.conftest import do, due
from tests.support.roles import as_role, png

CONTACTS = '[contacts]\nmanager = ["m@example.edu"]\nservice_desk = ["s@example.edu"]\n'


def upload(desk, test, content):
    return desk.http.post(f"/api/v1/tests/{test['id']}/photos", content=content)


def photos(desk):
    (repair,) = desk.get("repairs")["items"]
    return [
        desk.http.get(f"/api/v1/repairs/{repair['id']}/photos/{p['digest']}").content
        for p in repair["photos"]
    ]


def test_a_photo_sent_first_is_on_the_repair_once_and_in_its_emails(make_on_both):
    desk = make_on_both(CONTACTS)
    test = due(desk)
    assert [upload(desk, test, png()).status_code for _ in range(2)] == [201, 201]
    do(desk, test, "result", result="fail")
    assert photos(desk) == [png()]
    with desk.store.read() as connection:
        mails = [read_mail(body) for body in connection.scalars(select(tables.outbox.c.body))]
    emails = [compose("key", mail, desk.center.settings, desk.store) for mail in mails]
    attached = [
        (each["To"], a.get_filename(), a.get_content()) for each in emails for a in each.iter_attachments()
    ]
    assert sorted(attached) == [(f"{who}@example.edu", "P-101-1.png", png()) for who in "ms"]


def test_a_late_photo_and_a_failed_retest_s_join_the_same_repair(lite):
    test = do(lite, due(lite), "result", result="fail")
    upload(lite, test, png(shade=1))
    upload(lite, retest := due(lite), png(shade=2))
    do(lite, retest, "result", result="fail")
    assert photos(lite) == [png(shade=1), png(shade=2)]
    assert "/photos/" in lite.http.get(f"/tests/{test['id']}").text


def test_what_is_not_a_failure_s_photo_is_refused(lite):
    test, drawing = due(lite), b'<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9"/>'
    for content in (b"", b"%PDF-1.7", png()[:-20], drawing):
        assert upload(lite, test, content).status_code == 422
    assert as_role(lite, "viewer", "POST", f"tests/{test['id']}/photos", content=png()).status_code == 403
    assert [upload(lite, test, png(shade=n)).status_code for n in range(4)] == [201, 201, 201, 409]
    passed = do(lite, due(lite, "P-102"), "result", result="pass", reason="Seen.")
    assert upload(lite, passed, png()).status_code == 409
