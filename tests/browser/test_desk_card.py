"""The card that a dispatcher prints: one sheet, true to the scripts and to the site's policy."""

import io
import re
from pathlib import Path

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import expect
from pypdf import PdfReader

import alarmd
from tests.browser.screen import look

SOURCE = Path(alarmd.__file__).parent
# The most that a policy can put on the card.
LONG_POLICY = "[policy.incidents]\nhold_callbacks = true\n[policy.call_types.fire]\ncallback = 'never'\n" + (
    "[policy.dispositions]\n"
    + "".join(
        f"{key} = 'Referred to <b>another</b> agency or office'\n"
        for key in ("handled_by_officer", "report_made", "arrest_made", "cancelled", "test", "a", "b", "c")
    )
)


def sheets(page):
    return [len(PdfReader(io.BytesIO(page.pdf(format=paper))).pages) for paper in ("Letter", "A4")]


def steps(page):
    return page.locator("#card-steps li > b").all_inner_texts()


def keys_in_the_source():
    text = "".join(path.read_text() for kind in ("js", "html") for path in SOURCE.rglob(f"*.{kind}"))
    letters = re.findall(r'data-(?:focus-)?key"?(?:=|: [^"\n]*)"([a-z?])"', text)
    letters += re.findall(r'"(\w)"', re.search(r"STEP_KEYS = {.*}", text)[0])
    letters += re.search(r'KEYS = "(\w+)"', text)[1]
    with_alt = re.findall(r'(\w): "testing-', text) + re.findall(r'key === "(\w)"\) offerTests', text)
    named = re.findall(r'key [!=]== "(F\d+)"', text)
    return {*map(str.upper, letters), *(f"Alt+{key.upper()}" for key in with_alt), *named}


def test_the_card_opens_from_the_desk_and_has_every_key_and_warning_on_one_sheet(lite, sign_in):
    desk = sign_in(lite)
    desk.get_by_role("button", name="Keys").click()
    with desk.expect_popup() as opened:
        desk.get_by_role("link", name="Print a card").click()
    page = opened.value
    expect(page.locator("#link-state")).to_have_text("● Live")

    printed = set(page.locator("main kbd").all_inner_texts())
    assert printed - {*"1234567890-=↑↓", "Enter", "Esc"} == keys_in_the_source()
    script = (SOURCE / "web/static/annunciator.js").read_text()
    warnings = set(re.findall(r'^  \S+: \["(.+?)", ', script, re.M))
    assert len(warnings) > 5 and warnings <= set(page.locator("#card-warnings th").all_inner_texts())
    assert steps(page)[2:5] == ["Welfare callback", "Update the units", "Unit on scene"]
    expect(page.locator("#card-callbacks")).to_contain_text("officer is there: Hold-up alarm, Duress alarm.")
    assert sheets(page) == [1, 1]

    found = Axe().run(page).response["violations"]
    assert [each["id"] for each in found if each["impact"] in ("serious", "critical")] == []
    page.set_viewport_size({"width": 360, "height": 740})
    look(page, "desk-card")


def test_the_card_follows_the_site_s_policy_and_a_long_one_still_fits(make, sign_in):
    site = make(LONG_POLICY, policy="arrive-first")
    page = sign_in(site, role="viewer")
    page.goto(f"{site.url}/desk-card")
    assert steps(page)[2:5] == ["Unit on scene", "Welfare callback", "Update the units"]
    expect(page.locator("#card-callbacks")).to_contain_text("officer is there: Panic alarm,")
    expect(page.locator("#card-callbacks")).to_contain_text("Never phone: Fire alarm.")
    expect(page.locator("#card-steps")).to_contain_text("Give the alert tone")
    expect(page.locator("#card-steps")).to_contain_text("= Referred to <b>another</b>")
    assert sheets(page) == [1, 1]
