"""A message's words, and what they mean, with no server."""

import base64
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pytest
from pydantic import ValidationError

from adapters.email_alarms.letters import Letter, read_letter
from adapters.email_alarms.meaning import Reader
from adapters.email_alarms.settings import Rule, read_mailbox
from alarmd.devices import Device, Inventory
from alarmd.plugins import installed

NOW = datetime(2026, 3, 1, 12, tzinfo=UTC)
LISTED = Inventory(
    [
        Device(id="D-4", kind="panic", sources=("email:door4", "email:door-4")),
        Device(id="F-1", kind="equipment", sources=("email:freezer",)),
    ]
)
RULES = [
    Rule(subject="Duress: {source} restored", restores=True, condition="duress"),
    Rule(subject="Duress: {source}", condition="duress"),
    Rule(body="Hold-up at {source}", condition="holdup"),
    Rule(subject="Lab 4", body="normal", device="F-1", restores=True),
    Rule(subject="Lab 4", device="F-1"),
    Rule(subject="heartbeat", device="F-1", condition="check_in"),
    Rule(to="freez*", subject="back to normal", restores=True),
]
READER = Reader(
    RULES, installed().conditions, lambda: LISTED, list, ZoneInfo("America/Chicago"), "a@b.invalid"
)


def means(to, subject="", text="", **fields):
    signals = READER.signals(Letter(subject, text, **fields), [f"{each}@x" for each in to.split()], NOW)
    return ", ".join(
        f"{'' if s.active else 'no '}{'loud ' * bool(s.loud)}{s.condition} {s.address}" for s in signals
    )


@pytest.mark.parametrize(
    ("mail", "meaning"),
    [
        (["DOOR4"], "panic email:door4"),
        (["freezer"], "general email:freezer"),
        (["door4+duress"], "duress email:door4"),
        (["door4+check-in"], "check_in email:door4"),
        (["door4+low_battery+restore"], "no low_battery email:door4"),
        (["door4+restor"], "panic email:door4"),
        (["door4+out_of_service"], "panic email:door4"),
        (["door4 door4 boss freezer"], "panic email:door4, general email:freezer, bad_input email-to:boss"),
        (["door9+panic"], "panic email:door9"),
        (["door9"], "loud bad_input email-to:door9"),
        (["door9+restore"], "loud bad_input email-to:door9+restore"),
        (["acs", "[ACS] DURESS: Door 4."], "duress email:door-4"),
        (["acs", "Duress: Door 4 restored"], "no duress email:door-4"),
        (["acs", "Duress: Boathouse"], "duress email:boathouse"),
        (["acs", "2 events", "Hold-up at Door 4\nHold-up at Till"], "holdup email:door-4, holdup email:till"),
        (["acs", "Lab 4", "Now normal"], "no general device:F-1"),
        (["acs", "Lab 4", "Now abnormal"], "general device:F-1"),
        (["acs", "Lab 41"], "loud bad_input email-to:acs"),
        (["door4", "No heartbeat, send help"], "panic email:door4"),
        (["freezer", "Back to normal"], "no general email:freezer"),
    ],
)
def test_the_address_or_a_rule_gives_the_meaning(mail, meaning):
    assert means(*mail) == meaning


@pytest.mark.parametrize(
    ("sender", "head", "is_reply"),
    [
        ("<>", "Subject: Undelivered Mail Returned to Sender", True),
        ("<>", "From: Mail system <MAILER-DAEMON@x>", True),
        ("a@x", "Content-Type: multipart/report; boundary=b", True),
        ("a@x", "Auto-Submitted: Auto-Replied", True),
        ("a@x", "Auto-Submitted: auto-generated", False),
        ("<>", "Subject: Duress", False),
        ("<>", "Subject: [EXTERNAL] Mail delivery failed: returning message to sender", True),
        ("<>", "Subject: Out of Office: Low battery", True),
        ("<>", "Subject: Panic: get out of the office", False),
        ("<>", "Subject: Freezer 2: nitrogen delivery failure", False),
        ("a@x", "Subject: Panic: get out of the office", False),
    ],
)
def test_a_bounce_is_told_from_a_device_s_own_automatic_mail(sender, head, is_reply):
    assert read_letter(f"{head}\r\n\r\nText".encode(), sender).is_reply == is_reply


@pytest.mark.parametrize(
    ("date", "is_old"),
    [
        ("Sun, 1 Mar 2026 11:51:00 +0000", False),
        ("Sun, 1 Mar 2026 05:49:00 -0600", True),
        ("Sun, 1 Mar 2026 06:00:00", False),
        ("Sun, 1 Mar 2026 12:00:00 -0000", False),
        ("Mon, 2 Mar 2026 12:00:00 +0000", False),
        ("Thu, 1 Jan 1970 00:00:09 +0000", True),
        ("soon", False),
    ],
)
def test_only_old_mail_is_doubted(date, is_old):
    (signal,) = READER.signals(read_letter(f"Date: {date}\r\n\r\n".encode()), ["door4@x"], NOW)
    assert bool(signal.doubt) == is_old


@pytest.mark.parametrize(
    ("named", "real", "words"),
    [
        ("utf-8", "utf-8", "Tür 4 警報"),
        ("iso-8859-1", "cp1252", "Dean\u2019s café"),
        ("koi8-r", "koi8-r", "Тревога"),
        ("gb2312", "gbk", "報警"),
        ("iso-2022-jp", "iso-2022-jp", "警報"),
        ("ks_c_5601-1987", "cp949", "경보"),
        ("utf-16", "utf-16", "Tür"),
        ("us-ascii", "utf-8", "Tür"),
        ("utf-8", "cp1252", "Tür"),
        ("no-such", "utf-8", "Tür"),
    ],
)
def test_the_subject_and_text_are_read_in_any_charset(named, real, words):
    data = base64.b64encode(words.encode(real)).decode()
    head = f"Subject: =?{named}?B?{data}?=\nContent-Type: text/plain; charset={named}"
    assert read_letter(f"{head}\nContent-Transfer-Encoding: base64\n\n{data}".encode())[:2] == (words, words)


@pytest.mark.parametrize(
    ("raw", "subject", "text"),
    [
        (b"Subject: At =?utf-8?q?T=C3?=\r\n =?utf-8?q?=BCr_4?= now\r\n\r\n", "At Tür 4 now", ""),
        (
            "Subject: Тревога\nContent-Type: text/plain; charset=cp1251\n\nYes".encode("cp1251"),
            "Тревога",
            "Yes",
        ),
        (b"Help at door 4", "", "Help at door 4"),
        (b"Content-Type: multipart/mixed; boundary=lost\n\nHelp", "", "Help"),
        (b"Content-Type: text/html\n\n<style>p{}</style><p>A &amp; <b>B</b><br>t < 4", "", "A & B\nt < 4"),
        (
            b"Content-Type: multipart/mixed; boundary=b\n\n--b\nContent-Type: image/png\n\nPNG\n--b\n\n \n"
            b"--b\nContent-Type: text/html\n\n<i>Help</i>\n--b--\n",
            "",
            "Help",
        ),
    ],
)
def test_untidy_mail_keeps_its_words(raw, subject, text):
    assert read_letter(raw)[:2] == (subject, text)


def test_mail_nested_without_end_keeps_its_subject():
    assert read_letter(b"Subject: Help\n" + b"Content-Type: message/rfc822\n\n" * 1500).subject == "Help"


@pytest.mark.parametrize(
    "rule",
    [
        {"device": "D-4"},
        {"subject": "At {source}", "device": "D-4"},
        {"subject": "At {device}"},
        {"subject": "A", "condition": "panik"},
        {"subject": "A", "condition": "out_of_service"},
    ],
)
def test_a_rule_that_cannot_work_is_refused(rule):
    with pytest.raises(ValidationError):
        Rule(**rule)


def test_a_source_is_the_part_before_the_at_sign():
    assert [read_mailbox(text) for text in ("Door4@example.edu", "Door 4")] == ["door4", "door-4"]
    with pytest.raises(ValueError, match="before the @"):
        read_mailbox("door4+duress")
