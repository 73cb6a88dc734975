"""Mail by XOAUTH2, and each way that a mail server says no."""

from contextlib import ExitStack
from datetime import timedelta

import pytest

from alarmd.helpers.errors import Mistake
from alarmd.net import free_port
from alarmd.outbox import NotDelivered, smtp
from alarmd.outbox.mail import Mail, Mailer
from alarmd.site import create_site
from tests.operations.conftest import run  # noqa: F401 (a fixture)
from tests.operations.test_doctor import doctor, idle  # noqa: F401 (fixtures)
from tests.support.desk import Clock
from tests.support.mail_server import MAILBOX, SECRET, Smtp, TokenEndpoint
from tests.support.network import PrivateCa, Tinyproxy
from tests.support.outside import messages
from tests.support.waiting import until

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("ignore:Requiring AUTH")
ONE, TWO = "one@example.edu", "two@example.edu"
MANAGER, MANAGERS = f'[contacts]\nmanager = "{ONE}"\n', f'[contacts]\nmanager = ["{ONE}", "{TWO}"]\n'
USER = f'username = "{MAILBOX}"\n'


@pytest.fixture
def start():
    with ExitStack() as stack:
        yield stack.enter_context


@pytest.fixture
def mailer(tmp_path):
    def make(text):
        settings, clock = create_site(tmp_path / f"site{free_port()}", text).settings, Clock()
        made = Mailer(settings.email, settings, None, clock)

        def send(key="msg_1", after=0, text="Hello"):
            clock.now += timedelta(seconds=after)
            made.deliver(key, Mail(contact="facilities", subject="A fault", text=text, at=clock.now))

        made.post = send
        return made

    return make


def failure(send, **options):
    with pytest.raises(NotDelivered) as caught:
        send(**options)
    return caught.value


def test_a_report_goes_by_xoauth2_to_a_server_that_refuses_passwords(start, idle, doctor, run, tmp_path):
    ca = PrivateCa(tmp_path)
    tokens, proxy = start(TokenEndpoint(ca.server_context())), start(Tinyproxy(tmp_path))
    server = start(Smtp(tokens, tls=ca.server_context()))
    rest = f'{MANAGER}[network]\nproxy = "{proxy.url}"\nca_file = "{ca.file}"\n'
    said = doctor(idle(f'{server.settings}{USER}password = "right"\n{rest}').folder)["Email"]
    assert said.startswith("FAIL") and "5.7.30" in said and "[email.oauth]" in said

    site = idle(server.settings + USER + tokens.settings + rest)
    assert doctor(site.folder)["Email"].startswith("ok") and not server.mails
    done = run("report", "monthly", "2026-02", "--send", "--out", tmp_path / "out", "--site", site.folder)
    assert done.returncode == 0, done
    pdfs = [part for _, mail in server.mails for part in mail.walk() if part.get_content_subtype() == "pdf"]
    assert pdfs and all(part.get_content().startswith(b"%PDF") for part in pdfs)
    assert server.sign_ins[0] == "PLAIN" and set(server.sign_ins[1:]) == {"XOAUTH2"}
    assert {(form["grant_type"], form["scope"]) for form in tokens.asked} == {("client_credentials", "mail")}
    assert proxy.carried(server.port) and proxy.carried(tokens.server_port)


def test_a_token_is_kept_until_it_expires_or_is_revoked(start, mailer):
    tokens = start(TokenEndpoint())
    server = start(Smtp(tokens))
    send = mailer(server.settings + tokens.settings + MANAGER).post
    send(), send(after=3000)
    assert len(tokens.asked) == 1
    send(after=500)
    assert len(tokens.asked) == 2
    tokens.valid.clear()
    send()
    assert (len(tokens.asked), len(server.mails)) == (3, 4)


def test_a_refresh_token_and_a_provider_that_wants_basic_both_work(start, mailer):
    tokens = start(TokenEndpoint())
    server, tokens.basic_only = start(Smtp(tokens)), True
    mailer(f'{server.settings}{tokens.settings}refresh_token = "kept"\n{MANAGER}').post()
    assert tokens.asked[-1] == {"grant_type": "refresh_token", "refresh_token": "kept", "scope": "mail"}
    assert len(server.mails) == 1


def test_an_expired_secret_and_a_mailbox_that_is_not_granted_are_told_apart(start, mailer):
    tokens = start(TokenEndpoint())
    server = start(Smtp(tokens))
    send = mailer(server.settings + tokens.settings.replace(SECRET, "old") + MANAGER).post
    assert "AADSTS7000222: Expired. Check [email.oauth]" in str(failure(send))
    asked = len(tokens.asked)
    assert failure(send, after=30).down and len(tokens.asked) == asked
    send = mailer(f'{server.settings}username = "{TWO}"\n{tokens.settings}{MANAGER}').post
    assert "535 5.7.3" in (said := str(failure(send))) and "send as this mailbox" in said


@pytest.mark.parametrize(
    ("url", "token_url"),
    [("smtp://mail.example.edu", "https://id.example.edu"), ("smtps://127.0.0.1", "http://id.example.edu")],
)
def test_neither_secret_nor_token_may_cross_the_network_in_the_clear(tmp_path, url, token_url):
    oauth = f'[email.oauth]\ntoken_url = "{token_url}"\nclient_id = "a"\nclient_secret = "b"\n'
    with pytest.raises(Mistake, match="in the clear"):
        create_site(tmp_path, f'[email]\nurl = "{url}"\n{oauth}')


def test_a_wrong_password_is_tried_too_seldom_to_lock_the_mailbox(start, mailer):
    server = start(Smtp(password="right"))
    send = mailer(f'{server.settings}{USER}password = "wrong"\n{MANAGER}').post
    errors = [failure(send, key=f"msg_{n}", after=10) for n in range(360)]
    assert len(server.sign_ins) == 3 and all(each.down and "535" in str(each) for each in errors)
    server.password = "wrong"
    send(after=3600)
    assert len(server.mails) == 1


def test_trying_again_by_hand_does_not_wait_out_the_hold(start, make):
    server = start(Smtp(password="right"))
    desk = make(f'{server.settings}{USER}password = "new"\n{MANAGERS}')
    desk.press(condition="tamper")
    until(lambda: desk.advance(10) or "535" in str(desk.troubles("mail_failed")))
    server.password = "new"
    desk.http.post(f"/api/v1/messages/{messages(desk)[0]['key']}/retry").raise_for_status()
    until(lambda: len(server.mails) >= 2)


@pytest.mark.parametrize("without", ["PLAIN", "LOGIN"])
def test_a_password_may_be_outside_ascii(start, mailer, without):
    server = start(Smtp(password="pässwörd€", auth_exclude_mechanism=[without]))
    mailer(f'{server.settings}{USER}password = "pässwörd€"\n{MANAGER}').post()
    assert len(server.mails) == len(server.sign_ins) == 1


def test_a_server_that_is_slow_to_accept_a_message_is_waited_for(start, mailer, monkeypatch):
    monkeypatch.setattr(smtp, "REPLY_SECONDS", 2)
    server = start(Smtp())
    server.delay = 2.5
    mailer(server.settings + MANAGER).post()
    assert len(server.mails) == 1


def test_a_server_that_is_down_holds_the_whole_queue(mailer):
    assert failure(mailer(f'[email]\nurl = "smtp://127.0.0.1:{free_port()}"\n{MANAGER}').post).down


def test_only_a_5xx_for_the_message_is_final(start, mailer):
    server = start(Smtp(data_size_limit=2000))
    send = mailer(server.settings + MANAGER).post
    assert failure(send, text="long\n" * 1000).permanent and server.uploads == 0
    for server.verdict, expected in [
        ("552 Full", (True, False)),
        ("451 Later", (False, False)),
        ("421 Bye", (False, True)),
    ]:
        error = failure(send)
        assert (error.permanent, error.down) == expected and server.verdict in str(error)


def test_a_recipient_who_is_refused_is_reported_and_the_other_gets_one_copy(start, mailer):
    server = start(Smtp())
    server.refused[TWO] = "550 No such user"
    send = mailer(server.settings + MANAGERS).post
    assert f"refused {TWO}: 550 No such user. The others have it." in str(failure(send))
    for _ in range(13):
        failure(send, after=30)
    assert (server.asked_about, server.uploads) == ([ONE, TWO, TWO], 1)
    server.refused[TWO] = "450 Greylisted"
    failure(send, after=3600)
    server.refused.clear()
    send(after=2)
    assert [to for to, _ in server.mails] == [[ONE], [TWO]]


def test_doctor_fails_a_server_that_wants_a_sign_in_or_refuses_a_contact(start, idle, doctor):
    guarded, server = start(Smtp(password="right")), start(Smtp())
    assert "530" in doctor(idle(guarded.settings).folder)["Email"]
    server.refused = dict.fromkeys([TWO, "cad@example.edu"], "550 Relaying denied")
    findings = doctor(
        idle(f'{server.settings}{MANAGERS}[[cad]]\ntype = "email"\nto = "cad@example.edu"').folder
    )
    assert TWO in findings["Email"] and "refused cad@" in findings["CAD"] and server.uploads == 0
