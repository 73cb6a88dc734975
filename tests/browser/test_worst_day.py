"""Thirty presses in the library and one in the gym, worked by a lone dispatcher."""

from playwright.sync_api import expect

from tests.browser.screen import at_step, look, sounding
from tests.incidents.day import DEVICES, HOLDS, ROOMS
from tests.support.roles import add_map


def test_from_sound_to_clear_takes_at_most_twenty_keys(make, sign_in):
    desk, keys = make(devices=DEVICES), []
    for floor in range(3):
        pins = {f"L_{floor * 10 + n + 1}": (0.1 + n % 5 * 0.2, 0.3 + n // 5 * 0.4) for n in range(10)}
        add_map(desk, f"Library, floor {floor + 1}", **pins)
    page = sign_in(desk)
    rows, presses = page.locator("#emergency-list .alarm"), page.locator("#presses li")

    def step(name, *pressed, typed=""):
        at_step(page, name)
        page.keyboard.type(typed)
        look(page, f"worst-day-{len(keys):02d}-{name}")
        for key in pressed:
            keys.append(key)
            page.keyboard.press(key)

    for room in ROOMS[:-1]:
        desk.press(room)
    desk.press("G-1")
    expect(presses).to_have_count(29)
    expect(rows).to_have_count(2)
    expect(rows.last).to_be_in_viewport(ratio=1)
    expect(page.locator("#card-map .latest")).to_have_text("29")
    sounding(page, "0")
    step("acknowledge", "Enter")
    at_step(page, "dispatch")
    sounding(page, "1")
    step("dispatch", "Enter", typed="236 240")
    expect(page.locator("#incident-warning")).to_contain_text("may give away someone")
    step("callbacks", "k")
    expect(page.locator("#incident-warning")).to_be_hidden()

    desk.press(ROOMS[-1])
    expect(page.locator("#presses .sounding")).to_contain_text(["floor 3, room 310"])
    expect(presses.first).to_be_in_viewport(ratio=1)
    expect(page.locator("#air-line")).to_have_text(
        "236, 240. 10 Example Way, Library. 30 panic alarms, floors 1, 2, and 3. "
        "First: floor 1, room 101. Latest: floor 3, room 310. Emergency response."
    )
    sounding(page, "0")
    step("acknowledge", "Enter")
    step("arrive", "F2")
    expect(page.locator("#card-place")).to_contain_text("Gym")
    step("acknowledge", "Enter")
    step("dispatch", "Enter", typed="251")
    step("callback", "1")
    step("update_units", "Enter")
    step("arrive", "Enter")
    step("clear", "9", "Enter")

    expect(rows).to_have_count(1)
    step("arrive", "Enter")
    at_step(page, "clear")
    for room in range(1, 30):
        presses.nth(room).get_by_role("checkbox").check()
    expect(page.locator("#unchecked")).to_have_text("Not checked: floor 3, room 310.")
    review = page.locator("#card-record").get_attribute("href")
    step("clear", "2", "Enter")
    expect(page.locator("#card")).to_be_hidden()
    sounding(page, "")
    assert desk.emergencies() == [] and len(keys) <= 20
    page.goto(desk.url + review)
    expect(page.locator(".plans figure")).to_have_count(3)
    look(page, "worst-day-review")


def test_one_alarm_of_an_incident_has_its_own_card_and_can_leave_and_join(make, sign_in):
    desk = make(devices=DEVICES)
    page, first = sign_in(desk), desk.press("L-1")
    at_step(page, "acknowledge")
    page.keyboard.press("Enter")
    at_step(page, "dispatch")
    page.keyboard.type("23")
    second = desk.press("L-2")
    expect(page.locator("#incident-back")).to_contain_text("One of 2 alarms")
    page.keyboard.type("6\n")
    at_step(page, "acknowledge")
    expect(page.locator("#card-title")).to_have_text("Incident of 2 alarms")
    page.keyboard.press("Enter")
    at_step(page, "callbacks")
    assert [desk.cad(alarm)["units"] for alarm in (first, second)] == [["236"], ["236"]]
    look(page, "incident-of-two")
    page.keyboard.press("2")
    at_step(page, "callback")
    expect(page.locator("#card-place")).to_contain_text("room 102")
    look(page, "incident-one-alarm")
    page.get_by_role("button", name="Take it out").click()
    expect(page.locator("#emergency-list .alarm")).to_have_count(2)
    page.keyboard.press("j")
    at_step(page, "join")
    page.keyboard.press("1")
    expect(page.locator("#emergency-list .alarm")).to_have_count(1)


def test_an_officer_in_trouble_is_one_key_away_and_a_new_call_is_never_out_of_view(make, sign_in):
    devices = DEVICES + "".join(f"B-{n},panic,Desk,Hall {n},1,1,,,\n" for n in range(14))
    desk = make(HOLDS, devices=devices)
    page = sign_in(desk)
    for n in range(14):
        desk.clock.now = desk.clock.now.replace(microsecond=n + 1)
        desk.press(f"B-{n}")
    expect(page.locator("#emergency-list .alarm", has_text="Hall 13")).to_be_in_viewport(ratio=0.95)
    page.keyboard.press("n")
    page.keyboard.press("F8")
    page.keyboard.type("Lot 9")
    page.get_by_label("Their call sign").fill("240")
    look(page, "officer")
    page.keyboard.press("Enter")
    expect(page.locator("#air-line")).to_contain_text("Lot 9. Officer needs help. Complainant Unit 240.")
    at_step(page, "dispatch")
    page.get_by_role("button", name="Radio").click()
    page.get_by_role("button", name="Hold the channel").click()
    expect(page.locator("#card-flags")).to_contain_text("The channel is held")
    page.get_by_role("button", name="Radio").click()
    look(page, "officer-radio")


def test_a_key_typed_ahead_does_not_acknowledge_a_press_that_came_after_it(make, sign_in):
    # A site with no words for its response mode must still get an air line.
    desk, held = make('[policy.responses]\nemergency = ""\nroutine = ""\n', devices=DEVICES), []
    page = sign_in(desk)
    desk.press("L-1"), desk.press("L-2")
    expect(page.locator("#presses li")).to_have_count(2)
    expect(page.locator("#air-line")).to_contain_text("2 panic alarms")
    at_step(page, "acknowledge")
    page.route("**/acknowledge", lambda route: held.append(route))
    page.keyboard.type("\n236\n")
    late = desk.press("L-3")
    expect(page.locator("#presses li")).to_have_count(3)
    held[0].continue_()
    expect(page.locator("#presses .sounding")).to_have_count(1)
    at_step(page, "acknowledge")
    assert len(held) == 1 and desk.alarm(late)["state"] == "unacknowledged"
