"""Importing a list, and editing and enrolling a device, in the browser."""

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect

from tests.panic.test_dc09 import send, sia

LIST = """\
Emergency phones, December
Device #;Where;Bldg;Ext.;Qty;Installed
CB-1;<b>Café</b> <east> terrace;Union;x4811;1;2019
CB-2;East stairs;Parking deck;4812;3;2021
CB-3;Lake path;;;1;2021
P-101;Front desk;New Library;4101;;
""".encode("cp1252")


def accessible(page):
    assert [found["id"] for found in Axe().run(page).response["violations"]] == []


def test_a_list_is_previewed_mapped_by_hand_and_imported(lite, sign_in):
    page = sign_in(lite, "ann", "admin")
    page.goto(f"{lite.url}/devices")
    page.get_by_role("link", name="Import a list").click()
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "phones.csv", "mimeType": "text/csv", "buffer": LIST}
    )
    expect(page.locator("#problems")).to_contain_text("line 3: no kind")
    expect(page.locator("#problems")).not_to_contain_text("--kind")
    page.get_by_label("Kind, for rows").select_option("codeblue")
    expect(page.locator("#summary")).to_have_text("3 to add, 1 to change, 0 unchanged")
    page.get_by_label("Where").select_option("name")
    expect(page.get_by_role("cell", name="Café <east> terrace", exact=True)).to_be_visible()
    expect(page.locator("#warnings-found")).to_contain_text('"East stairs" stands for 3 devices')
    accessible(page)
    assert lite.get("devices")["total"] == 5
    page.get_by_role("button", name="Import", exact=True).click()
    expect(page.locator("#summary")).to_have_text("Imported: 3 added, 1 changed, 0 unchanged")
    assert lite.get("devices/CB-1")["extension"] == "4811"
    exported = page.request.get(f"{lite.url}/setup/devices.csv").body()
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "out.csv", "mimeType": "text/csv", "buffer": exported}
    )
    expect(page.locator("#summary")).to_have_text("Nothing to add or change: 8 unchanged")


def test_an_edit_keeps_what_was_typed_through_a_refusal_and_sends_only_what_changed(lite, sign_in):
    page = sign_in(lite, "ann", "admin")
    page.goto(f"{lite.url}/devices/P-101")
    page.get_by_role("link", name="Edit, move or retire").click()
    page.get_by_label("Room").fill("207")
    page.get_by_label("Latitude").fill("north")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("main .error")).to_contain_text("should be a number")
    accessible(page)
    lite.import_devices("id,person\nP-101,Lee Example\n")
    page.get_by_label("Latitude").fill("")
    page.get_by_role("button", name="Save").click()
    expect(page.get_by_role("row").filter(has_text='moved: room from "204" to "207".')).to_contain_text("ann")
    assert lite.get("devices/P-101")["person"] == "Lee Example"


def test_an_unknown_button_is_named_on_the_spot_and_another_is_added_by_hand(lite, sign_in):
    page = sign_in(lite, "ann", "admin")
    send(lite, sia("Nri1/PA77"))
    page.goto(f"{lite.url}/setup/device")
    expect(page.get_by_role("link", name="zone:1234/77")).to_be_visible()
    accessible(page)
    page.get_by_label("Name", exact=True).fill("Loading dock")
    page.get_by_role("button", name="Add the device").click()
    expect(page.get_by_role("heading", name="Loading dock")).to_be_visible()
    page.goto(f"{lite.url}/signals")
    expect(page.get_by_role("link", name="Name this device")).to_have_count(1)
    page.goto(f"{lite.url}/setup/device?alarm={lite.emergencies()[0]['id']}")
    page.get_by_label("Building").fill("Annex")
    page.get_by_label("Room").fill("5")
    accessible(page)
    page.get_by_role("button", name="Add the device").click()
    expect(page).not_to_have_title("Name this device · Test Campus")
    expect(page.locator("main")).to_contain_text("Now listed as")
    assert lite.emergencies()[0]["location"] == "Annex, room 5"
