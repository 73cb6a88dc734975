"""The real listener, with swaks and with Python's smtplib."""

import smtplib
import socket
import subprocess
from contextlib import ExitStack
from email.utils import format_datetime

import pytest

from adapters.email_alarms import feed
from alarmd.net import free_port
from alarmd.operations.doctor import examine
from alarmd.outbox.mail import Mail, compose
from tests.scheduler.conftest import mails
from tests.support.peers import need
from tests.support.waiting import until

DEVICES = "id,kind,name,building,room,source,check_in\nD-4,panic,Door 4,Library,104,email:Door4,1 h\n"


@pytest.fixture
def site(make):
    def start(settings="", **options):
        port = free_port()
        desk = make(f'[email_alarms]\nlisten = "127.0.0.1:{port}"\n{settings}', devices=DEVICES, **options)
        desk.smtp_port = port
        return desk

    return start


def swaks(desk, to, *options):
    server = ["--server", f"127.0.0.1:{desk.smtp_port}", "--helo", "t", "--from", "acs@example.invalid"]
    command = [need("swaks", package="swaks"), *server, "--to", f"{to}@desk.invalid", *options]
    return subprocess.run(command, capture_output=True).returncode


def connect(desk):
    return smtplib.SMTP("127.0.0.1", desk.smtp_port, "t", timeout=30)


def send(desk, message="Subject: Help\n\n", to="door4", sender="acs@example.invalid"):
    with connect(desk) as server:
        server.sendmail(sender, f"{to}@desk.invalid", message)


def begin_message(desk):
    server = connect(desk)
    server.mail("acs@example.invalid")
    server.rcpt("door4@desk.invalid")
    assert server.docmd("DATA")[0] == 354
    return server


def test_swaks_raises_and_restores_an_alarm(site):
    desk = site()
    assert swaks(desk, "door4+duress", "--h-Subject", "Duress: <b>Door 4", "--body", ".Card 17") == 0
    (alarm,) = desk.emergencies()
    assert (alarm["device"], alarm["condition"]) == ("D-4", "duress") and alarm["cad_number"]
    assert alarm["detail"] == "Email: Duress: <b>Door 4 | .Card 17"
    assert swaks(desk, "door4+restore") == 0
    assert "restored" in desk.timeline(alarm) and desk.alarm(alarm)["state"] == "unacknowledged"
    assert desk.troubles() == []


def test_a_server_killed_mid_message_loses_nothing(site):
    desk, message = site(process=True), "Message-ID: <1@acs>\r\nSubject: Help\r\n\r\nNow\r\n"
    server = begin_message(desk)
    server.send(message[:30])
    desk.kill()
    with pytest.raises(smtplib.SMTPServerDisconnected):  # With no 250, its sender keeps it.
        server.getreply()
    desk.start()
    assert desk.emergencies() == []
    assert swaks(desk, "door4", "--data", message) == 0
    desk.kill()
    desk.start()
    assert [(a["device"], a["count"]) for a in desk.emergencies()] == [("D-4", 1)]


def test_what_cannot_be_stored_gets_a_temporary_failure(site, monkeypatch):
    desk = site()

    async def refuse(*signals):
        return False

    for fault in (refuse, None):  # The second raises an error.
        with monkeypatch.context() as patch, pytest.raises(smtplib.SMTPDataError) as failure:
            patch.setattr(desk.center.bus, "store", fault)
            send(desk)
        assert failure.value.smtp_code == 451


def test_mail_reaches_the_desk_with_the_database_locked(site):
    desk = site()
    with desk.locked_database():
        send(desk)
        assert [alarm["device"] for alarm in desk.emergencies()] == ["D-4"]
    desk.recovered()


def test_a_repeated_message_is_one_press_but_a_fixed_message_id_hides_nothing(site):
    desk = site()

    def dated():
        return f"Message-ID: <1@acs>\nDate: {format_datetime(desk.clock.now)}\n\nHelp"

    send(desk, first := dated())
    desk.advance(5)
    send(desk, dated())
    assert [alarm["count"] for alarm in desk.emergencies()] == [1]
    desk.finish(desk.emergencies()[0])
    desk.advance(1200)
    send(desk, first)
    assert desk.emergencies() == []
    for message in (dated(), "Subject: No id\n\n", "Subject: No id\n\n"):
        send(desk, message)
    assert [alarm["count"] for alarm in desk.emergencies()] == [3]


def test_old_mail_sounds_unverified_with_its_age(site):
    send(desk := site(), "Date: Sun, 1 Mar 2026 11:30:00 +0000\n\nHelp")
    (alarm,) = desk.emergencies()
    assert alarm["cad_number"] is None and "dated 30 min ago" in str(desk.alarm(alarm))


def test_a_check_in_keeps_the_device_from_going_missing(site):
    desk = site()
    desk.clock.now = desk.center.bus.inventory.by_id["D-4"].listed_at
    send(desk, to="door4+check-in")
    desk.advance(3000)
    send(desk, to="door4+check-in")
    desk.advance(3000)
    assert desk.emergencies() == desk.troubles("missing") == []
    desk.advance(1000)
    assert len(desk.troubles("missing")) == 1


def test_an_untrusted_sender_is_refused_and_the_desk_is_told(site):
    desk = site('trusted = ["127.0.0.2"]')
    assert swaks(desk, "door4") == 24
    (trouble,) = until(desk.troubles)
    assert trouble["loud"] and "D-4" in trouble["detail"] and desk.emergencies() == []


def test_a_rule_explains_mail_and_the_rest_is_loud(site):
    desk = site('[[email_alarms.rules]]\nsubject = "Forced"\ndevice = "D-4"\ncondition = "burglary"')
    send(desk, "Subject: Door forced\n\n", to="acs")
    send(desk, "Subject: Event 7041\n\n", to="acs")
    assert [(a["device"], a["condition"]) for a in desk.emergencies()] == [("D-4", "burglary")]
    (trouble,) = desk.troubles()
    assert trouble["loud"] and "Event 7041" in trouble["detail"]


def test_bounces_and_alarmd_s_own_mail_raise_no_alarm_and_send_no_mail(site):
    outgoing = (
        f'[email]\nurl = "smtp://127.0.0.1:{free_port()}"\n[contacts]\nmanager = ["door4@desk.invalid"]'
    )
    desk = site(outgoing)
    own = Mail(contact="manager", subject="Panic", text="Help", at=desk.clock.now)
    send(desk, compose("1", own, desk.site.settings, desk.store).as_bytes())
    send(desk, "Subject: Undeliverable: Panic\n\n", sender="")
    (trouble,) = desk.troubles("bad_input")
    assert (trouble["count"], trouble["loud"], desk.emergencies()) == (2, False, [])
    for _ in range(2):
        desk.advance(400)
    assert [subject for _, subject in mails(desk) if "refused" in subject or "Returned" in subject] == []


def test_a_large_picture_on_one_long_line_costs_no_alarm(site):
    head = "Content-Type: multipart/mixed; boundary=b\n\n--b\n\nMotion\n--b\nContent-Type: image/png\n\n"
    send(desk := site(), head + "A" * 3_000_000 + "\n--b--\n")
    assert desk.emergencies()[0]["detail"] == "Email: Motion"


def test_a_device_that_does_not_wait_for_answers_is_heard(site):
    desk = site()
    with socket.create_connection(("127.0.0.1", desk.smtp_port)) as link:
        link.sendall(b"MAIL FROM:<>\r\nRCPT TO:<door4@x>\r\nDATA\r\n.\r\n")
        link.shutdown(socket.SHUT_WR)
        assert b"250 2.0.0" in link.makefile("rb").read()
    assert len(desk.emergencies()) == 1 and desk.troubles() == []


def test_a_sender_that_gives_up_is_loud_and_one_that_goes_on_is_not(site):
    desk = site()
    connect(desk).quit()
    with connect(desk) as server:
        assert server.docmd("STARTTLS")[0] == 454
        server.sendmail("a@x", "door4+check-in@x", "")
    assert desk.troubles() == []
    begin_message(desk).close()
    (trouble,) = until(desk.troubles)
    assert trouble["loud"] and "broke off" in trouble["detail"]
    assert desk.emergencies() == []


def test_a_sender_that_insists_on_tls_is_loud(site):
    with connect(desk := site()) as server:
        server.docmd("STARTTLS")
    (trouble,) = until(desk.troubles)
    assert trouble["loud"] and "454" in trouble["detail"]


def test_idle_connections_and_many_recipients_keep_no_alarm_out(site, monkeypatch):
    monkeypatch.setattr(feed, "CONNECTIONS", 5)
    desk = site()
    with ExitStack() as stack:
        for _ in range(8):
            stack.callback(connect(desk).close)
        with connect(desk) as server:
            put_off = server.sendmail("a@x", ["door4@x", *(f"copy{n}@x" for n in range(100))], "")
    assert [code for code, _ in put_off.values()] == [452] and len(desk.emergencies()) == 1
    assert any("Too many connections" in trouble["detail"] for trouble in desk.troubles())


def test_doctor_finds_an_unheard_device_a_rule_for_no_device_and_nobody_trusted(site, make):
    def failures(desk):
        desk.stop()
        return [finding.text for finding in examine(desk.folder, []) if finding.state == "FAIL"]

    assert failures(site()) == []
    assert failures(make(devices=DEVICES)) == ["Nothing is listening for D-4."]
    refused, rule = failures(site('trusted = []\n[[email_alarms.rules]]\nto = "acs"\ndevice = "D4"'))
    assert "would be refused" in refused and 'Rule 1 names "D4"' in rule
