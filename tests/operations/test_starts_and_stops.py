"""The journal holds each start, each stop, and what changed in the settings between them."""

from tests.operations.sites import rows_of
from tests.support.cad import SECRET
from tests.support.waiting import until


def entries(desk, *kinds):
    rows = rows_of(desk.store)["journal"]
    return [(row["kind"], row["text"]) for row in rows if row["kind"].startswith(kinds)]


def changes_after(desk, edit):
    """What the journal says of a start with edited settings."""
    path = desk.folder / "alarmd.toml"
    desk.stop()
    before = len(entries(desk, "settings_"))
    path.write_text(edit(path.read_text()))
    desk.start().advance(0)
    return [text for _, text in entries(desk, "settings_")[before:]]


def test_each_start_and_stop_is_journalled_and_unchanged_settings_are_not(lite):
    assert changes_after(lite, lambda text: f"# A comment.\n{text}") == []
    assert [kind for kind, _ in entries(lite, "server_", "settings_")] == [
        "server_started",
        "server_stopped",
        "server_started",
    ]


def test_a_change_to_the_settings_is_journalled_with_both_values(lite):
    def edit(text):
        return text.replace("America/Chicago", "America/Denver") + "[retention]\nsignals_days = 30\n"

    assert changes_after(lite, edit) == [
        "Setting retention was added.",
        "Setting retention.signals_days was added: 30.",
        'Setting site.timezone changed from "America/Chicago" to "America/Denver".',
    ]
    assert "Setting retention.signals_days was removed. It was 30." in changes_after(
        lite, lambda text: text.replace("signals_days = 30", "")
    )


def test_a_changed_secret_is_named_and_never_shown(make, monkeypatch):
    monkeypatch.setenv("BEARER", "hush-1")
    desk = make(
        f'[[cad]]\nurl = "http://127.0.0.1:9/hush-2?x=hush-3"\nsecret = "{SECRET}"\nbearer = "env:BEARER"\n'
        'headers = { hush-4 = "hush-5" }\n'
    )
    monkeypatch.setenv("BEARER", "hush-6")
    assert changes_after(desk, lambda text: text.replace("hush-", "hush-1")) == [
        f"Setting cad.1.{key} changed." for key in ("bearer", "headers", "url")
    ]
    desk.stop()
    kept = str(rows_of(desk.store)["journal"]) + (desk.folder / "last-run.json").read_text()
    assert "hush" not in kept and SECRET.removeprefix("whsec_") not in kept


def test_a_damaged_note_of_the_last_run_or_a_new_secret_is_said_and_stops_nothing(lite):
    lite.stop()
    (lite.folder / "secrets.toml").unlink()
    assert changes_after(lite, str) == ["Setting secrets.toml changed."]
    lite.stop()
    (lite.folder / "last-run.json").write_bytes(b"\xff{")
    assert changes_after(lite, str) == []
    assert "no earlier settings" in entries(lite, "server_")[-1][1]


def test_a_kill_is_noted_at_the_next_start_and_a_stop_with_the_database_down_is_stored_later(make):
    desk = make(process=True)
    desk.press()
    until(lambda: (desk.folder / "last-run.json").exists())
    desk.kill()
    desk.start()
    with desk.locked_database():
        desk.stop()
    desk.start()
    until(lambda: len(entries(desk, "server_")) == 4)
    assert [(kind, "did not stop in order" in text) for kind, text in entries(desk, "server_")] == [
        ("server_started", False),
        ("server_started", True),
        ("server_stopped", False),
        ("server_started", False),
    ]
