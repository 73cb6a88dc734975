"""Email, from its bytes to its signals."""

import msgspec

from adapters.email_alarms.letters import read_letter
from alarmd.bus import _tidy
from tests.email_alarms.test_reading import NOW, READER
from tests.fuzz.strategies import damaged, fuzz, one_of, soup

WHOLE = one_of(
    b"Subject: =?utf-8?B?RHVyZXNzOiBEb29yIDQ=?=\r\nDate: Sun, 1 Mar 2026 11:59:00 +0000\r\n"
    b"Message-ID: <1@acs>\r\n\r\nHold-up at Door 4\r\n",
    b'Content-Type: multipart/alternative; boundary="b"\r\n\r\n--b\r\n'
    b"Content-Type: text/html; charset=utf-7\r\n"
    b"Content-Transfer-Encoding: quoted-printable\r\n\r\n<p>Lab 4 &#233;=E9</p>\r\n--b--\r\n",
)
PIECES = soup(
    *(
        "\nSubject: ",
        "\nDate: ",
        "1 Jan 0001 00:00 ",
        "31 Dec 9999 23:59 ",
        "+2359",
        "-9999",
        "\nMessage-ID: ",
    ),
    *("\nContent-Type: ", "text/html", "multipart/mixed", "message/rfc822", "; charset=", "; charset*="),
    *("; boundary=b", "; boundary*0*=", "; boundary*=", "idna''", "utf-16", "hex", "\n--b\n", "\n\n", "&#"),
    *("\nContent-Transfer-Encoding: ", "base64", "uuencode", "=?", "utf-7?q?+2AA-?=", "?b?", "?=", "<!["),
    size=16,
).map(str.encode)


@fuzz(damaged(WHOLE) | PIECES)
def test_any_mail_to_a_device_is_its_emergency_and_can_be_stored(raw):
    (signal,) = READER.signals(read_letter(raw), ["door4@x"], NOW)
    assert (signal.condition, signal.active) == ("panic", True)
    assert b"\\u0000" not in msgspec.json.encode(_tidy(signal))


@fuzz(damaged(WHOLE) | PIECES, soup("door4", "+", "restore", "duress", "@", '"', "acs"))
def test_no_mail_is_passed_over(raw, recipient):
    signals = READER.signals(read_letter(raw), [recipient], NOW)
    assert signals and msgspec.json.encode([_tidy(signal) for signal in signals])
