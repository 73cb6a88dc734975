"""A workstation and two nodes. They have different addresses, so no cookie passes between them."""

from playwright.sync_api import expect

from tests.browser.screen import at_step, sounding
from tests.support.desk import PASSWORD
from tests.support.waiting import until


def paired(make, postgres, sign_in):
    first = make(process=True, database=postgres.new_database())
    second = first.second_node("127.0.0.2")
    first.add_user("dana"), first.add_user("robin")
    until(lambda: '"paired":false' not in str(nodes(first)))
    return first, second, sign_in(None, url=first.url)


def nodes(desk):
    with desk.store.read() as connection:
        return connection.exec_driver_sql("SELECT record FROM entries WHERE list = 'nodes'").all()


def test_the_desk_goes_on_at_the_surviving_node_with_its_text_its_sound_and_no_sign_in(
    make, postgres, sign_in
):
    first, second, page = paired(make, postgres, sign_in)
    alarm = first.press()
    at_step(page, "acknowledge")
    page.get_by_label("Note", exact=True).fill("Half typed")
    first.kill()
    second.press("P-201")
    expect(page.locator("#emergency-list")).to_contain_text("Bursar")
    sounding(page, "1")
    page.get_by_label("Note", exact=True).press("Enter")
    until(lambda: [note["text"] for note in second.cad(alarm)["notes"]] == ["Half typed"])
    expect(page.locator("#trouble-list")).to_contain_text("Server lost")

    page.get_by_role("button", name="Change operator").click()
    page.get_by_label("Username").fill("robin")
    page.get_by_label("Password").fill(PASSWORD)
    page.get_by_role("button", name="Take over the desk").click()
    expect(page.locator("#operator-name")).to_have_text("robin")
    page.get_by_role("link", name="History").click()
    expect(page).to_have_url(f"{second.url}/history")
    expect(page.locator("#operator-name")).to_have_text("robin")


def test_with_the_database_down_the_desk_shows_what_reached_either_node(make, postgres, sign_in):
    first, second, page = paired(make, postgres, sign_in)
    with first.locked_database():
        alarm = second.press("P-201")
        expect(page.locator("#card-flags")).to_have_text("Not yet recorded")
        at_step(page, "acknowledge")
        page.keyboard.press("Enter")
        at_step(page, "dispatch")
    until(lambda: (found := first.emergencies()) and found[0]["handler"] == "dana")
    expect(page.locator("#card-facts")).to_contain_text(first.alarm(alarm)["cad_number"])
    expect(page.locator("#emergency-list li")).to_have_count(1)
