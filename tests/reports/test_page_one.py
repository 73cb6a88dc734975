"""What changed, where the failures are, and the links in the email; and long reports set in parts."""

import io
import struct
import zlib

import msgspec
import pypdf
import pytest

from alarmd.maps import records as maps
from alarmd.maps.pictures import Picture
from reports import archive, pdf, typesetting
from reports.document import Chart, Table
from tests.repairs.test_answers import give_address, links_in
from tests.reports.reading import AUTOMATIC, FEW, Pdf, document, go_to, letters
from tests.scheduler.conftest import do, due

pytestmark = pytest.mark.usefixtures("in_this_process")

PHONES = """\
id,kind,building,extension,latitude,longitude,person,confidential
CB-1,codeblue,Library,4801,40.001,-88.001,,
CB-2,codeblue,Gym <b>&,4802,40.002,-88.003,,
CB-3,codeblue,Stadium,4803,40.003,-88.002,,
CB-4,codeblue,Tower,4804,40.004,-88.004,,
P-1,panic,Library,4101,40.005,-88.005,Alex Fictional,yes
"""
DRAWING = b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 3 2">%s</svg>'


def add_map(desk, content, pins, size=(900, 600)):
    """Past the upload's own checks, which an older release may not have had."""
    with desk.store.write() as connection:
        on = maps.save_picture(connection, "m", "Campus", Picture("", *size), content, desk.clock(), None)
        for id, (x, y) in pins.items():
            maps.pin(connection, on, desk.center.bus.inventory.by_id[id], x, y, desk.clock(), None)


def png(width, height, data):
    def chunk(kind, body):
        return struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))

    head = struct.pack(">IIBBBBB", width, height, 8, 6, 0, 0, 0)
    return b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", head) + chunk(b"IDAT", data) + chunk(b"IEND", b"")


def test_the_pdf_the_email_and_the_page_agree_on_what_changed(inbox, make):
    desk = make(inbox.settings + AUTOMATIC, devices=PHONES)
    desk.advance(0)
    go_to(desk, "03-31 00:00")
    desk.press("CB-1", "unreachable"), desk.press("CB-2", "unreachable")
    go_to(desk, "04-01 00:00"), go_to(desk, "04-04 00:00")
    desk.press("CB-2", "unreachable", active=False), desk.press("CB-4", "unreachable")
    go_to(desk, "04-07 00:00")
    desk.press("CB-4", "unreachable", active=False)
    go_to(desk, "04-25 00:00")
    do(desk, due(desk, "CB-3"), "result", result="fail")
    go_to(desk, "05-01 00:00")
    march, april = (each for each in letters(desk, inbox, "manager") if "To review" in each.subject)
    nothing = "There are no records for February, so there is nothing to compare with."
    assert march.says(nothing) and nothing in march.pdf and "Still down" not in march.text
    page = desk.http.get("/reports/month?month=2026-04").text
    changes = {"Newly failed": "CB-3", "Still down": "CB-1", "Mended": "CB-2", "Failed, then mended": "CB-4"}
    for label, device in changes.items():
        assert f"1 {label}: {device}" in april.pdf and f"{label}: 1. {device}" in april.text
        assert all(f"{label}: 1</b>. {device}" in html for html in (april.html, page))
    # Down for 30, 3, 6 and 3 of 30 days; and in March, two for one day of 31.
    availability = "Down from 98.3% in March"
    assert f"65.0% {availability}" in april.pdf and availability in april.html and availability in page
    assert "Failed: 1 (up 1)" in april.text and "Failed 1 ▲ 1" in april.pdf
    assert april.says("Stadium: 1 down") and "Gym &lt;b&gt;&amp;: 1 mended" in page and "Gym <b>" not in page
    problems = {"Failed a test": [0, 1], "Other fault": [2, 1], "Not tested": [2, 2]}
    assert {
        name: sizes[-2:] for name, sizes in document(desk, "phones", "2026-04").chart.layers.items()
    } == problems
    assert "By coordinates" in april.pdf and "By coordinates" in page


def test_what_could_leave_someone_without_help_comes_first(make):
    desk = make(devices=FEW)
    desk.press("G-1", "low_fuel"), desk.press("G-1", "not_in_auto")
    go_to(desk, "04-01 00:00")
    first, second = document(desk, "power").summary.findings
    assert (first.when, first.problem, second.when) == ("Now", "2 repairs are still open.", "Soon")
    assert "fuel" in first.names[1]


def test_failures_are_on_the_sites_map_and_a_confidential_desk_is_not(make):
    desk = make(devices=PHONES)
    add_map(desk, DRAWING % b"", {"CB-1": (0.2, 0.3), "CB-2": (0.8, 0.6), "P-1": (0.9, 0.1)})
    for device in ("CB-2", "CB-3", "P-1"):
        desk.press(device, "missing")
    go_to(desk, "03-02 00:00")
    phones, alarms = document(desk, "phones"), document(desk, "alarms")
    marks = [msgspec.structs.astuple(mark) for mark in phones.locator.marks]
    assert (marks, phones.locator.missing) == ([(0.2, 0.3, "well", 0), (0.8, 0.6, "down", 1)], 1)
    assert len(pypdf.PdfReader(io.BytesIO(pdf.render(phones))).pages[0].images) == 1
    assert [(mark.x, mark.y) for mark in alarms.locator.marks] == [(0.2, 0.3)]
    assert "Alex" not in Pdf(pdf.render(alarms))


ODD_MAPS = {
    "not a picture": b"\xff\xd8\xff nonsense",
    "cut short": png(900, 600, b"x"),
    "huge": png(60_000, 40_000, zlib.compress(bytes(1000))),
    "endless": DRAWING % (b"<g>" * 200_000 + b"</g>" * 200_000),
    "names a file": DRAWING % b'<image href="../outside.png" width="3" height="2"/>',
}


def test_a_map_that_cannot_be_drawn_gives_way_to_coordinates_and_then_to_buildings(make):
    assert [name for name, content in ODD_MAPS.items() if typesetting.redrawn(content, 900, 600)] == []
    for devices, caption in ((PHONES, True), (FEW, False)):
        desk = make(devices=devices)
        add_map(desk, ODD_MAPS["cut short"], {"CB-1": (0.2, 0.3)})
        desk.press("CB-1", "unreachable")
        go_to(desk, "03-02 00:00")
        first = Pdf(pdf.render(document(desk, "phones"))).pages[0]
        assert ("By coordinates" in first) == caption and "Library" in first.partition("Down Mended")[2]


def test_only_a_reports_final_readers_get_its_repairs_links_and_none_is_archived(inbox, make):
    desk = give_address(make(inbox.settings + AUTOMATIC, devices=FEW))
    desk.advance(0)
    for device in ("CB-1", "CB-2", "G-1", "P-1"):
        desk.press(device, "low_battery")
    ids = {repair["device"]: repair["id"] for repair in desk.get("repairs")["items"]}
    go_to(desk, "04-01 00:00"), inbox.subjects(desk)
    desk.press("CB-2", "low_battery", active=False)
    go_to(desk, "04-03 00:00"), inbox.subjects(desk), go_to(desk, "04-04 00:00")
    (phones,), (power,), (review, alarms) = (
        letters(desk, inbox, to) for to in ("telephones", "facilities", "manager")
    )
    assert links_in(review.text + review.html) == []
    for letter, device in ((phones, "CB-1"), (power, "G-1"), (alarms, "P-1")):
        (link,) = links_in(letter.text)
        assert ids[device] in link and links_in(letter.html) == [link] and "/answer/" not in letter.pdf
        assert desk.http.post(link, data={"name": "Robin", "ticket": device}).status_code == 303
    assert "/answer/" not in str(desk.get("reports"))
    assert "Ticket G-1." in document(desk, "power", "2026-04").summary.findings[0].names[0]


def test_a_report_that_the_last_release_issued_is_still_shown_and_forwarded(inbox, make):
    desk = make(inbox.settings + AUTOMATIC, devices=FEW)
    desk.advance(0)
    go_to(desk, "04-01 00:00"), inbox.subjects(desk)
    with desk.store.write() as connection:
        (issue,) = archive.revisions(connection, "2026-03", "phones", "")
        record = msgspec.to_builtins(issue)
        del (
            record["summary"]["overview"],
            record["summary"]["repairs"],
            record["summary"]["findings"][0]["when"],
        )
        archive.save(connection, msgspec.convert(record, archive.Issue))
    assert "2 phones were not tested." in desk.http.get(f"/reports/issued/{issue.id}").text
    go_to(desk, "04-04 00:00")
    (letter,) = letters(desk, inbox, "telephones")
    assert letter.says("2 phones were not tested.") and letter.says("Ready / unproven")


def test_a_report_set_in_parts_has_each_row_once_and_the_same_pages_and_bookmarks(make, monkeypatch):
    made = document(make(devices=FEW), "phones")
    rows = [[f"row{n}.", "two\nlines" if n % 7 else "long " * (900 if n == 84 else 1)] for n in range(230)]
    cards = [[f"card{n}.", "Run", "Met", "", 5] for n in range(25)]
    made.tables = [
        Table(title="Rows", columns={"A": 1, "B": 1}, rows=rows, flagged=100),
        Table(title="Empty", columns={"A": 1}, rows=[]),
        Table(
            title="Cards", columns=dict.fromkeys("ABCDE", 1), rows=cards, charts=[Chart(title="Load")] * 25
        ),
    ]

    def printed():
        reader = pypdf.PdfReader(io.BytesIO(content := pdf.render(made)))

        def bookmarks(items):
            return [
                bookmarks(item)
                if isinstance(item, list)
                else (item.title, reader.get_destination_page_number(item))
                for item in items
            ]

        return [sorted(page.split()) for page in Pdf(content).pages], bookmarks(reader.outline)

    whole = printed()
    monkeypatch.setattr(pdf, "_TAGGED_ROWS", 0), monkeypatch.setattr(pdf, "_CELLS_IN_A_PART", 450)
    assert printed() == whole
    # Now a part ends on a page that begins in the middle of the tall row.
    monkeypatch.setattr(pdf, "_CELLS_IN_A_PART", 300)
    words = [word for page in printed()[0] for word in page]
    assert [words.count(f"row{n}.") for n in range(230)] == [1] * 230 and words.count("long") == 900 + 32
