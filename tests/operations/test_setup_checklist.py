"""The first-run checklist, and the phone numbers that an import and a call must agree on."""

from adapters.phones.directory import Directory
from alarmd.inventory.lines import Numbering
from alarmd.store.entries import Entries
from tests.support.desk import alarmd
from tests.support.roles import add_map, as_role, call, fetch

NO_DEVICES = "id,kind,name,retired\nP-0,panic,Old,yes\n"
PREFIX = '[phones]\nprefixes = ["+1 202 555"]\n'


def to_do(desk):
    return {item["id"]: item for item in fetch(desk, "checklist", "supervisor")["items"] if not item["done"]}


def test_each_item_is_ticked_by_the_thing_itself(make_on_both):
    desk = make_on_both(devices=NO_DEVICES)

    def contact(*groups):
        with desk.store.write() as connection:
            Entries("contacts", dict).save(connection, "1", {"groups": groups})

    def ticks(*ids):
        left.difference_update(ids)
        assert set(to_do(desk)) == left

    left = {
        "users",
        "devices",
        "monitored",
        "signal",
        "mail",
        "mailboxes",
        "escalation",
        "cad",
        "maps",
        "units",
    }
    desk.add_user("ann", "admin")
    contact("facilities")
    ticks()
    desk.add_user("dana")
    ticks("users")
    call(desk, "devices", {"id": "P-1", "kind": "panic", "building": "Annex", "room": "1"}, status=201)
    ticks("devices")
    assert "Annex" in as_role(desk, "supervisor", "GET", "/setup/unmonitored").text
    call(desk, "devices/P-1/edit", {"source": "zone:1234/1"})
    ticks("monitored")
    desk.press("P-1")
    ticks("signal")
    contact("facilities", "supervisor")
    ticks("escalation")
    call(desk, "roster", {"units": ["236"]})
    ticks("units")
    add_map(desk, P_1=(0.5, 0.5))
    ticks("maps")
    call(desk, "devices/P-1/edit", {"room": "2"})
    assert "P-1" in to_do(desk)["maps"]["says"]


def test_the_settings_that_it_offers_load_and_tick_their_items(make, monkeypatch):
    monkeypatch.setenv("CAD_SECRET", "whsec_c2VjcmV0")
    desk = make(zone="UTC")
    offered = to_do(desk)
    path = desk.folder / "alarmd.toml"
    added = "\n".join(offered[id]["setting"] for id in ("mail", "mailboxes", "cad"))
    added = added.replace("mail.example.edu", "127.0.0.1").replace("cad.example.edu", "127.0.0.1")
    zone = offered["timezone"]["setting"].removeprefix("[site]\n")
    path.write_text(path.read_text().replace('timezone = "UTC"', zone) + added)
    desk.restart()
    assert not {"timezone", "mail", "mailboxes", "cad"} & set(to_do(desk))


def test_a_device_that_no_feed_could_hear_is_named_with_the_section_that_it_needs(make):
    desk = make(devices="id,kind,name,extension,source\nCB-1,codeblue,Lake,4811,\nP-1,panic,Desk,,zone:1/1\n")
    feeds = to_do(desk)["feeds"]
    assert feeds["says"] == "Nothing is turned on that could hear CB-1." and feeds["setting"].startswith(
        "[ami]"
    )


def test_a_full_number_clashes_with_its_own_extension_in_a_form_and_in_an_import(make):
    desk = make(PREFIX, devices="id,kind,name,extension\nCB-1,codeblue,Lake,0101\n")
    phone = {"kind": "codeblue", "name": "Gate", "extension": "(202) 555-0101"}
    assert "already belongs to CB-1" in call(desk, "devices", phone, status=422)["detail"]
    (desk.folder / "more.csv").write_text("kind,name,extension\ncodeblue,Gate,1-202-555-0101\n")
    assert "already belongs to CB-1" in alarmd("devices", "import", "more.csv", cwd=desk.folder).stderr
    call(desk, "devices", phone | {"extension": "(303) 555-0101"}, status=201)


def test_a_call_after_an_edit_reads_only_the_edited_phones_numbers(make, monkeypatch):
    cars = "".join(f"EL-{n},elevator,Car {n},{4000 + n // 2}\n" for n in range(40))
    desk = make(devices=f"id,kind,name,extension\n{cars}")
    directory, read, lines = Directory(desk.center), [], Numbering.lines
    desk.advance(1)
    monkeypatch.setattr(
        Numbering,
        "lines",
        lambda self, text: (self is directory._numbering and read.append(text)) or lines(self, text),
    )
    call(desk, "devices/EL-0/edit", {"extension": "4001|4999"})
    found = [[phone.id for phone in directory.phones(number)] for number in ("4000", "4001", "4999")]
    assert found == [["EL-1"], ["EL-0", "EL-2", "EL-3"], ["EL-0"]]
    assert set(read) == {"4000", "4001|4999"}
