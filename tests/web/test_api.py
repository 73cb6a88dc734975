"""The API's edges: bad requests, and the stream."""

import pytest

BAD_SIGNALS = [
    b"",
    b"{",
    b"[]",
    b"\xff\xfe\xfd",
    b"[" * 50_000,
    b'{"device": "P-101"}',
    b'{"device": "", "condition": "panic"}',
    b'{"device": ["P-101"], "condition": NaN}',
    b'{"device": "P-101", "condition": "panik"}',
    b'{"device": "P-101", "condition": "panic", "active": "maybe"}',
]


def test_bad_signals_are_refused_and_counted_as_one_trouble_for_their_sender(desk):
    replies = [desk.http.post("/api/v1/signals", content=body) for body in BAD_SIGNALS]
    assert [reply.status_code for reply in replies] == [422] * len(BAD_SIGNALS)
    assert 'Did you mean "panic"?' in replies[-2].json()["detail"]
    assert desk.http.post("/api/v1/signals", content=b" " * 100_000).status_code == 413
    (trouble,) = desk.alarms()
    assert (trouble["condition"], trouble["count"], trouble["location"]) == (
        "bad_input",
        len(BAD_SIGNALS) + 1,
        "API sender olive",
    )
    assert desk.press()


def test_a_sender_with_a_bad_token_is_seen_at_the_desk(lite):
    with lite.client("revoked") as sender:
        assert (
            sender.post("/api/v1/signals", json={"device": "P-101", "condition": "panic"}).status_code == 401
        )
    assert [(a["category"], a["location"]) for a in lite.alarms()] == [("trouble", "API sender 127.0.0.1")]


@pytest.mark.parametrize("content_type", [None, "application/x-www-form-urlencoded", "text/plain"])
def test_a_signal_is_taken_whatever_its_script_calls_the_json(lite, content_type):
    body = b'\xef\xbb\xbf{"device": "P-101", "condition": "PANIC", "host": "pc-7"}'
    headers = {"content-type": content_type} if content_type else {}
    assert lite.http.post("/api/v1/signals", content=body, headers=headers).status_code == 202
    assert lite.emergencies()[0]["device"] == "P-101"


@pytest.mark.parametrize(
    ("action", "body"),
    [
        ("dispatch", {}),
        ("dispatch", {"units": []}),
        ("dispatch", {"units": [" "]}),
        ("dispatch", {"units": "236"}),
        ("callback", {"outcome": "fine"}),
        ("priority", {"priority": 9}),
        ("note", {"text": "x" * 2001}),
        ("cancel", {"name": "Jo", "verified": True}),
    ],
)
def test_bad_input_to_an_action_changes_nothing(lite, action, body):
    alarm = lite.press()
    assert lite.attempt(alarm, action, **body).status_code == 422
    assert lite.alarms() == [alarm]


def test_what_does_not_exist_is_404_and_a_bad_query_is_422(desk):
    for path in ("alarms/x", "alarms/%00", "cad-events/1", "devices/x"):
        assert desk.http.get(f"/api/v1/{path}").status_code == 404
    assert desk.attempt({"id": "x"}, "acknowledge").status_code == 404
    for query in (
        "alarms?limit=0",
        "alarms?state=x",
        "alarms?cursor=é",
        "alarms?state=all&cursor=WzFd",
        "signals?cursor=x",
    ):
        assert desk.http.get(f"/api/v1/{query}").status_code == 422
    for page in ("/history?since=yesterday", "/history?until=9999-12-31"):
        assert desk.http.get(page).status_code == 422


def test_the_stream_gives_a_snapshot_each_change_and_heartbeats(desk):
    first = desk.press("P-201")
    with desk.watch() as stream:
        assert stream.snapshot["alarms"] == [first]
        alarm = desk.press()
        assert stream.alarm() == alarm
        desk.finish(alarm)
        assert stream.alarm(state="cleared")["id"] == alarm["id"]
        assert stream.next("heartbeat")["storage"] == "ok"


def test_a_watcher_that_never_reads_holds_only_the_latest_state_of_each_alarm(lite):
    with lite.center.board.watch(lambda: None) as (_, watcher):
        for _ in range(20):
            lite.press()
        assert [alarm.count for alarm in watcher.changed.values()] == [20]


def test_every_reference_in_the_openapi_document_resolves(lite):
    reply = lite.http.get("/openapi.json")
    named = {part.split('"')[0] for part in reply.text.split("#/components/schemas/")[1:]}
    assert {"CadEvent", "Dispatch"} <= named <= set(reply.json()["components"]["schemas"])


@pytest.mark.parametrize(
    "odd",
    [
        b'"id": ""',
        b'"id": 1.5',
        b'"active": null',
        b'"active": "true"',
        b'"text": "caf\xe9"',
        b'"text": "%b"' % (b"x" * 20_000),
    ],
)
def test_an_odd_optional_field_costs_no_alarm(lite, odd):
    body = b'{"device": "P-101", "condition": "panic", %b}' % odd
    assert lite.http.post("/api/v1/signals", content=body).status_code == 202
    assert [alarm["condition"] for alarm in lite.alarms()] == ["panic"]
