"""Twilio hanging up, opt-out words, API keys, the newer signatures, and accounts that cannot work."""

import base64
import hmac

import pytest

from alarmd.demo.twilio import API_KEY, API_SECRET, NUMBER, TOKEN
from alarmd.helpers.errors import Mistake
from alarmd.site import create_site
from tests.operations.conftest import run  # noqa: F401 (a fixture)
from tests.operations.test_doctor import doctor, failing, idle  # noqa: F401 (fixtures)
from tests.support.outside import SERGEANT, messages, settle, texts
from tests.support.waiting import until

# ruff: noqa: F811
KEY = f'api_key = "{API_KEY}"\napi_secret = "{API_SECRET}"\n'
ONE_STEP = """[[escalation.ladders]]
name = "a"
conditions = ["panic"]
steps = [{ groups = ["supervisor"], by = ["text"], wait_seconds = 300 }]
"""


def with_key_alone(twilio):
    return twilio.settings.replace(f'auth_token = "{TOKEN}"\n', KEY)


def test_a_hang_up_after_the_post_counts_as_sent_and_ends_as_a_failure(staffed, twilio):
    desk = staffed(f"[escalation]\ntexts_per_hour = 4\n{ONE_STEP}")
    twilio.faults += [None] * 50
    desk.press()
    settle(desk, 60)
    until(lambda: desk.advance(2) or messages(desk)[0]["state"] == "failed")
    assert messages(desk)[0]["attempts"] == 3
    until(lambda: desk.advance(30) or [m["state"] for m in messages(desk)[:2]] == ["failed"] * 2)
    settle(desk, 600)
    assert 50 - len(twilio.faults) == 4
    assert "may have sent it" in desk.troubles("undelivered")[0]["detail"]


def test_cancel_is_a_trouble_until_start_whether_or_not_an_alarm_is_climbing(staffed, twilio):
    desk = staffed(ONE_STEP)

    def after(text, seconds):
        twilio.reply(SERGEANT, text)
        settle(desk, seconds)
        return [(each["location"], each["state"]) for each in desk.troubles("opted_out")]

    alarm = desk.press()
    settle(desk, 60)
    assert after("Cancel the units", 3) == after("yes", 3) == []
    assert after(" Cancel ", 3) == [("Sgt Sample", "unacknowledged")]
    assert f"text START to {NUMBER}" in desk.troubles("opted_out")[0]["detail"]
    assert 'Replied: "Cancel"' in [note["text"] for note in desk.cad(alarm)["notes"]]
    desk.finish(alarm)
    assert after("start", 300) == [("Sgt Sample", "returned")]
    assert after("STOP", 300) == [("Sgt Sample", "unacknowledged")]
    before = desk.troubles("opted_out")[0]
    desk.restart()
    assert after("Hello", 300) == [("Sgt Sample", "unacknowledged")]
    assert desk.troubles("opted_out")[0]["count"] == before["count"]


def test_an_api_key_sends(staffed, twilio):
    twilio.settings = with_key_alone(twilio)
    desk = staffed()
    desk.press()
    settle(desk, 60)
    assert "Library" in texts(twilio)[0]


@pytest.mark.parametrize(
    ("secret", "digest", "named", "status"),
    [
        ("new", "sha256", "HMAC_SHA256", 200),
        ("old", "sha1", "HMAC_SHA1", 200),
        (TOKEN, "sha1", None, 200),
        ("other", "sha256", "HMAC_SHA256", 403),
        ("new", "md5", "HMAC_MD5", 403),
    ],
)
def test_a_shared_key_and_sha_256_signatures_are_checked(make, twilio, secret, digest, named, status):
    desk = make(f'{twilio.settings}public_url = "https://alarms.example"\nshared_keys = ["old", "new"]\n')
    signed = hmac.digest(secret.encode(), b"https://alarms.example/twilio/repliesBodyHiMessageSidSM1", digest)
    headers = {"x-twilio-signature": base64.b64encode(signed).decode()}
    headers |= {"x-twilio-webhooks-signature-settings": f"key=k1,algorithm={named}"} if named else {}
    reply = desk.http.post("/twilio/replies", data={"Body": "Hi", "MessageSid": "SM1"}, headers=headers)
    assert reply.status_code == status


def test_doctor_is_not_content_with_an_account_that_cannot_reach_people(idle, doctor, twilio):
    both = idle(twilio.settings + KEY).folder
    assert doctor(both)["Text"].startswith("ok")
    assert doctor(idle(with_key_alone(twilio)).folder)["Text"].startswith("note")
    assert failing(doctor(idle(twilio.settings + KEY.replace(API_SECRET, "x")).folder)) == {"Text", "Voice"}
    assert failing(doctor(idle(twilio.settings.replace(NUMBER, "+12025550199")).folder)) == {"Text"}
    twilio.account["type"] = "Trial"
    assert doctor(both)["Voice"].startswith("FAIL This is a trial")
    twilio.account["status"] = "suspended"
    assert "suspended" in doctor(both)["Text"]


def test_keys_in_the_wrong_place_or_by_halves_are_refused(tmp_path, twilio):
    for n, (text, says) in enumerate(
        [
            (twilio.settings.replace('"AC', '"SK'), "Give it as api_key"),
            (f'{twilio.settings}api_key = "{API_KEY}"', "together"),
            (f'{with_key_alone(twilio)}public_url = "https://alarms.example"', "signatures"),
            ("[twilio]", "auth_token is required"),
        ]
    ):
        with pytest.raises(Mistake, match=says):
            create_site(tmp_path / str(n), text)
