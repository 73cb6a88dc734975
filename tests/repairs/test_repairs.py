"""A fault's email and its repair record, against a real SMTP server."""

import email
import email.policy
import re
import ssl
from types import SimpleNamespace

import pytest
from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult
from sqlalchemy.exc import OperationalError

from alarmd.net import free_port
from tests.support.dialler import cid, send
from tests.support.peers import make_certificate
from tests.support.waiting import until

CONTACTS = '[contacts]\nmanager = ["manager@example.edu"]\nfacilities = ["facilities@example.edu"]\n'
DAY = 86400


class Inbox:
    def __init__(self, scheme="smtp", **options):
        self.mails, self.refused, port = [], set(), free_port()
        self.settings = (
            f'[email]\nurl = "{scheme}://127.0.0.1:{port}"\nsender = "Alarm desk <alarmd@example.edu>"\n'
        )
        self.server = Controller(self, "127.0.0.1", port, server_hostname="localhost", **options)
        self.server.start()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address in self.refused:
            return "550 No such user"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        self.mails.append(
            (envelope.rcpt_tos, email.message_from_bytes(envelope.content, policy=email.policy.default))
        )
        return "250 OK"

    def subjects(self, desk):
        """Once the outbox is empty, nothing more is on its way."""

        def sent():
            desk.advance(0)
            with desk.store.read() as connection:
                return not connection.exec_driver_sql(
                    "SELECT count(*) FROM outbox WHERE delivered_at IS NULL"
                ).scalar()

        until(sent)
        return [
            (to.split("@")[0], mail["subject"].removeprefix("[Test Campus] ")) for (to,), mail in self.mails
        ]


@pytest.fixture
def inbox():
    found = Inbox()
    yield found
    found.server.stop()


def repairs(desk, **params):
    return desk.get("repairs", **params)["items"]


def test_a_low_battery_frame_ends_as_one_email_and_no_cad_event(inbox, make_on_both):
    desk = make_on_both(inbox.settings + CONTACTS)
    assert send(desk, cid("1384 01 012", 1), cid("1384 01 012", 2)) == ["ACK", "ACK"]
    until(lambda: inbox.mails)
    desk.advance(3600)
    desk.restart()
    assert inbox.subjects(desk) == [("manager", "Low battery: Library, floor 2, room 204")]
    text = inbox.mails[0][1].get_content()
    assert all(
        fact in text for fact in ("Low battery. Zone 12.", "Front desk (P-101)", "Sun 01 Mar 2026, 06:00 CST")
    )
    assert [(a["category"], a["cad_number"]) for a in desk.alarms(state="all")] == [("trouble", None)]


def test_a_burst_becomes_one_digest_and_generators_go_to_facilities(inbox, make_on_both):
    desk = make_on_both(inbox.settings + CONTACTS)
    desk.import_devices("id,kind,building\nG,generator,Plant\n")
    for n in range(40):
        desk.press(f"B{n}", "tamper")
    desk.press("G", "low_fuel"), desk.press()
    desk.advance(59)
    assert [to for to, _ in inbox.subjects(desk)] == ["manager", "facilities"]
    desk.restart()
    desk.advance(1)
    assert inbox.subjects(desk)[2:] == [("manager", "39 faults: Tamper (39)")]
    assert all(f"B{n}," in inbox.mails[2][1].get_content() for n in range(1, 40))


def test_a_repair_outlasts_its_alarm_reminds_and_is_closed_by_a_person(inbox, make_on_both):
    desk = make_on_both(inbox.settings + CONTACTS + "[tests.plans.panic]\nenabled = false\n")
    alarm = desk.act(desk.press(condition="tamper"), "acknowledge")
    (repair,) = repairs(desk)
    path = f"/api/v1/repairs/{repair['id']}"
    desk.http.post(path, json={"owner": "Telephone Services", "reference": "INC-42", "note": "Part ordered"})
    assert desk.http.post(f"{path}/close", json={"note": "x"}).status_code == 409
    assert "The fault still shows" in desk.http.get(f"/repairs/{repair['id']}").text
    desk.act(alarm, "clear")
    assert "The fault still shows" not in desk.http.get(f"/repairs/{repair['id']}").text
    desk.advance(3 * DAY)
    assert inbox.subjects(desk)[1][1] == "Still not repaired after 3 days: Tamper, Library, floor 2, room 204"
    assert "INC-42" in inbox.mails[1][1].get_content()

    desk.press(condition="tamper"), desk.press(condition="tamper", active=False)
    desk.advance(30 * DAY)
    assert [(r["id"], r["times"], r["owner"]) for r in repairs(desk)] == [
        (repair["id"], 2, "Telephone Services")
    ]
    assert desk.http.post(f"{path}/close", json={"note": "Cover replaced"}).json()["closed_by"] == "olive"
    assert (repairs(desk), len(inbox.subjects(desk))) == ([], 2)
    assert "repair_updated" in desk.timeline(alarm)


def test_a_fault_that_goes_by_itself_closes_its_repair_and_is_news_if_it_comes_back(inbox, make):
    desk = make(inbox.settings + CONTACTS)
    for _ in range(2):
        desk.press(condition="ac_lost"), desk.press(condition="ac_lost", active=False)
        desk.advance(DAY - 1)
    assert (len(inbox.subjects(desk)), len(repairs(desk))) == (2, 1)
    desk.advance(1)
    assert [bool(repair["closed_at"]) for repair in repairs(desk, state="all")] == [True]


def test_a_service_desk_gets_one_request_for_each_fault(inbox, make):
    desk = make(inbox.settings + CONTACTS + 'service_desk = "help@example.edu"\n')
    for device in ("P-101", "P-201", "P-101"):
        desk.press(device, "tamper"), desk.press(device, "tamper", active=False)
    assert [subject[:30] for to, subject in inbox.subjects(desk) if to == "help"] == [
        "Repair request: Tamper: Librar",
        "Repair request: Tamper: Bursar",
    ]


@pytest.mark.filterwarnings("ignore:Requiring AUTH")  # aiosmtpd cannot see that smtps is encrypted.
@pytest.mark.parametrize("scheme", ["smtp+starttls", "smtps"])
def test_tls_and_sign_in(tmp_path, make, scheme):
    (cert, key), tls = make_certificate(tmp_path), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(cert, key)
    security = (
        {"ssl_context": tls, "auth_require_tls": False}
        if scheme == "smtps"
        else {"tls_context": tls, "require_starttls": True}
    )
    inbox = Inbox(
        scheme,
        authenticator=lambda *a: AuthResult(success=a[-1].password == b"right", handled=False),
        auth_required=True,
        **security,
    )
    try:
        for extra, error in [
            (f'password = "wrong"\nca_file = "{cert}"', "535"),
            ('password = "right"', "certificate"),
            (f'password = "right"\nca_file = "{cert}"', None),
        ]:
            desk = make(f'{inbox.settings}username = "u"\n{extra}\n{CONTACTS}')
            desk.press(condition="tamper")
            until(
                lambda desk=desk, error=error: (
                    (desk.advance(10) or error in desk.http.get("/messages").text) if error else inbox.mails
                )
            )
            desk.stop()
        assert len(inbox.mails) == 1
    finally:
        inbox.server.stop()


def test_a_refused_address_retries_shows_as_a_trouble_and_holds_up_no_other(inbox, make_on_both):
    inbox.refused.add("gone@example.edu")
    desk = make_on_both(inbox.settings + '[contacts]\nmanager = ["gone@example.edu", "manager@example.edu"]')
    desk.press(condition="tamper")
    until(lambda: desk.advance(10) or "550" in str(desk.troubles("mail_failed")))
    assert until(lambda: [to for to, _ in inbox.mails]) == [["manager@example.edu"]]
    inbox.refused.clear()
    until(lambda: desk.advance(300) or desk.troubles("mail_failed")[0]["state"] == "returned")
    assert len(inbox.subjects(desk)) == 2


def test_with_no_mail_server_messages_wait_can_be_discarded_and_go_once_there_is_one(inbox, make):
    desk = make()
    for device in ("P-101", "P-201"):
        desk.press(device, "tamper")
        desk.advance(60)
    keys = re.findall(r"/api/v1/messages/(\w+)\.eml", desk.http.get("/messages").text)
    assert (len(keys), len(desk.alarms()), "2 waiting" in desk.http.get("/health").text) == (2, 2, True)
    assert (
        "Bursar"
        in email.message_from_bytes(desk.http.get(f"/api/v1/messages/{keys[0]}.eml").content)["subject"]
    )
    assert desk.http.post(f"/api/v1/messages/{keys[0]}/discard").status_code == 403
    with desk.client(desk.add_token("boss", "supervisor")) as supervisor:
        assert supervisor.post(f"/api/v1/messages/{keys[0]}/discard").status_code == 200
    with (desk.folder / "alarmd.toml").open("a") as settings:
        settings.write(inbox.settings + CONTACTS)
    desk.restart()
    assert "Library" in until(lambda: inbox.mails)[0][1]["subject"]
    assert desk.http.get("/messages").text.count(".eml") <= 1


@pytest.mark.parametrize(
    "building",
    ["A\nBcc: x@example.com\n\nB", "=?utf-8?q?=0D=0ABcc:_x@example.com?=", "École\u2028Bcc: x 图书馆"],
)
def test_text_cannot_add_a_header(inbox, make, building):
    desk = make(inbox.settings + CONTACTS)
    desk.import_devices(f'id,building\nP-101,"{building}"\n')
    desk.press(condition="tamper")
    to, mail = until(lambda: inbox.mails)[0]
    assert (to, mail["bcc"], "Bcc:" in mail["subject"], mail.defects) == (
        ["manager@example.edu"],
        None,
        True,
        [],
    )


def test_a_fault_that_ends_after_its_alarm_was_cleared_stops_its_reminders_and_is_news_again(
    inbox, make_on_both
):
    desk = make_on_both(inbox.settings + CONTACTS)
    desk.act(desk.act(desk.press(condition="tamper"), "acknowledge"), "clear")
    desk.restart()
    desk.press(condition="tamper", active=False)
    desk.advance(4 * DAY)
    desk.press(condition="tamper")
    assert inbox.subjects(desk) == [("manager", "Tamper: Library, floor 2, room 204")] * 2


def test_an_email_is_not_sent_again_while_its_delivery_cannot_be_stored(inbox, make, monkeypatch):
    desk, failures = make(inbox.settings + CONTACTS), []
    (lane,) = desk.center.lanes

    def full():
        failures.append(1)
        raise OperationalError("UPDATE", {}, Exception("database or disk is full"))

    with monkeypatch.context() as patch:
        patch.setattr(lane, "_store", SimpleNamespace(read=desk.store.read, write=full))
        desk.press(condition="tamper")
        until(lambda: lane.wake() or len(failures) > 3)
    assert len(inbox.subjects(desk)) == 1
