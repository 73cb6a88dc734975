"""Adding, changing, enrolling and importing devices over HTTP."""

import pytest

from alarmd.inventory.grid import SIZE_LIMIT
from alarmd.store import devices
from tests.panic.test_dc09 import send, sia


def poster(desk, name, role):
    headers = {"authorization": f"Bearer {desk.add_token(name, role)}"}
    return lambda path, body=None, **options: desk.http.post(
        f"/api/v1/{path}", json=body, headers=headers, **options
    )


def history(desk, id):
    with desk.store.read() as connection:
        return [(entry.by, entry.text) for entry in devices.history(connection, id)][::-1]


def test_a_device_is_added_moved_and_retired_and_past_records_keep_their_place(desk):
    post = poster(desk, "ann", "admin")
    new = {
        "id": "new",
        "kind": "panic",
        "building": "Annex",
        "room": "1",
        "code_word": "Heron",
        "latitude": 38,
    }
    assert post("devices", new).status_code == 201
    before = desk.finish(desk.press("new"))
    post("devices/new/edit", {"room": "2", "code_word": "Egret", "details": {"Make": "Acme"}})
    post("devices/new/edit", {"retired": True})
    assert (desk.alarm(before)["location"], desk.press("new")["location"]) == (
        "Annex, room 1",
        "Annex, room 2",
    )
    assert history(desk, "new") == [
        ("ann", "Device new added: Annex, room 1."),
        ("ann", 'Device new moved: room from "1" to "2"; code word; Make from nothing to "Acme".'),
        ("ann", "Device new retired."),
    ]
    assert "Device new retired." in desk.http.get("/devices/new").text


@pytest.mark.parametrize(
    ("path", "body", "status", "words"),
    [
        ("devices", {"id": "P-101", "kind": "panic"}, 409, "already a device"),
        ("devices", {"name": "Desk"}, 422, "kind"),
        ("devices", {"kind": "panic", "source": "zone:1234/012"}, 422, "already belongs to P-101"),
        ("devices/P-101/edit", {"latitude": "north"}, 422, "latitude"),
        ("devices/P-101/edit", {"id": "P-1"}, 422, "cannot change"),
        ("devices/P-101/edit", {"details": {"Room": "1"}}, 422, "own columns"),
        ("devices/P-9/edit", {"room": "1"}, 404, "no device"),
        ("enrolments", {"signal": "0", "name": "Desk"}, 404, "no such signal"),
        ("device-import?map=room", None, 422, "HEADER=COLUMN"),
    ],
)
def test_a_bad_change_is_refused_with_its_cause(lite, path, body, status, words):
    reply = poster(lite, "ann", "admin")(path, body)
    assert (reply.status_code, words in reply.json()["detail"]) == (status, True), reply.text
    assert lite.center.bus.inventory.version == 1


def test_a_supervisor_may_enrol_and_only_an_admin_may_do_the_rest(lite):
    post = poster(lite, "sue", "supervisor")
    assert {post(path, {}).status_code for path in ("devices", "devices/P-101/edit", "device-import")} == {
        403
    }
    assert lite.http.post("/api/v1/enrolments", json={}).status_code == 403
    assert lite.http.get("/setup/devices.csv").status_code == 403


def test_an_enrolled_buttons_open_alarm_takes_its_place_and_the_next_press_joins_it(desk):
    post = poster(desk, "sue", "supervisor")
    send(desk, sia("Nri1/PA77"))
    (alarm,) = desk.emergencies()
    assert post("enrolments", {"signal": alarm["id"]}).status_code == 422
    id = post(
        "enrolments", {"signal": alarm["id"], "building": "Annex", "room": "5", "extension": "x4555"}
    ).json()["id"]
    assert desk.alarm(alarm)["callback"]["extension"] == "4555"
    assert "Library" in alarm["detail"] and "Library" not in desk.alarm(alarm)["detail"]
    send(desk, sia("Nri1/PA77", 2))
    (after,) = desk.emergencies()
    assert (after["id"], after["device"], after["location"]) == (alarm["id"], id, "Annex, room 5")
    assert (after["count"], after["state"], history(desk, id)[0][0]) == (2, "unacknowledged", "sue")
    assert post("enrolments", {"signal": alarm["id"], "name": "Again"}).status_code == 409


def test_a_press_can_be_given_to_a_listed_device_whose_callback_rule_then_holds(lite):
    send(lite, sia("Nri1/PA77"))
    (alarm,) = lite.emergencies()
    poster(lite, "sue", "supervisor")("enrolments", {"signal": alarm["id"], "device": "P-401"})
    assert lite.get("devices/P-401")["source"] == "zone:1234/77"
    assert lite.center.board.get(alarm["id"]).callback_rule == "never"


def test_an_enrolled_alarm_does_not_ring_a_phone_that_a_duress_alarm_keeps_quiet(lite):
    assert lite.press("P-101", "duress")["callback"]["status"] == "held"
    send(lite, sia("Nri1/PA77"))
    (alarm,) = (each for each in lite.emergencies() if not each["device"])
    poster(lite, "sue", "supervisor")("enrolments", {"signal": alarm["id"], "room": "5", "extension": "4101"})
    assert lite.alarm(alarm)["callback"]["status"] == "held"


def test_a_sender_that_names_itself_is_enrolled_under_that_id(lite):
    lite.press("PC-7")
    (alarm,) = lite.emergencies()
    poster(lite, "sue", "supervisor")("enrolments", {"signal": alarm["id"], "name": "Registrar"})
    assert (lite.alarm(alarm)["device"], lite.alarm(alarm)["location"]) == ("PC-7", "Registrar")


def test_an_upload_is_stored_only_against_the_devices_that_it_was_previewed_with(desk):
    post, file = (
        poster(desk, "ann", "admin"),
        "id,kind,notes\n" + "".join(f"N{n},panic,{'x' * 999}\n" for n in range(99)),
    )
    preview = post("device-import?dry_run=true", content=file).json()
    assert (preview["added"]["total"], preview["stored"], desk.get("devices")["total"]) == (99, False, 5)
    post("devices/P-101/edit", {"room": "7"})
    assert post(f"device-import?version={preview['version']}", content=file).status_code == 409
    assert post(f"device-import?version={preview['version'] + 1}", content=file).json()["stored"]
    assert (desk.get("devices")["total"], history(desk, "N1")[0][0]) == (104, "ann")


def test_an_upload_past_the_limit_is_refused(lite):
    assert poster(lite, "ann", "admin")("device-import", content=bytes(SIZE_LIMIT + 1)).status_code == 413
