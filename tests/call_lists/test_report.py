"""What the manager's report says of call lists and of a year's false alarms."""

import os
from datetime import UTC, datetime, timedelta
from pathlib import Path

from reports import report_files
from tests.reports.reading import Pdf, Workbook, document, problems
from tests.support.desk import Clock

DAY = 86400


def test_the_report_has_failing_lists_and_twelve_months_of_false_alarms(listed):
    # Devices are imported by the real clock, and a list's age counts from then.
    desk = listed(clock=Clock(datetime.now(UTC) + timedelta(days=1)))

    def false_alarm(device, *dispositions):
        alarm = desk.act(desk.press(device), "acknowledge")
        desk.act(alarm, "clear", dispositions=dispositions, reason="None was needed.")
        desk.advance(3600)
        return alarm

    first = false_alarm("P-101", "accidental_press")
    desk.advance(200 * DAY)
    false_alarm("P-101", "accidental_press")
    false_alarm("P-101", "accidental_press", "test")
    false_alarm("P-101", "report_made")
    desk.advance(200 * DAY)
    false_alarm("P-101", "equipment_fault", "accidental_press")
    false_alarm("P-102", "accidental_press")
    false_alarm("P-201", "accidental_press")
    last = false_alarm("P-101", "accidental_press")
    assert (last["priority"], last["steps"][1:]) == (first["priority"], first["steps"][1:])

    by_cover = {each["covers"][0]: each for each in desk.get("call-lists")["lists"]}
    assert desk.http.post(f"/api/v1/call-lists/{by_cover['F-1']['id']}/confirm").status_code == 403
    for cover in ("F-1", "Library"):
        desk.boss.post(f"/api/v1/call-lists/{by_cover[cover]['id']}/confirm").raise_for_status()
    desk.boss.post("/api/v1/devices/P-401/edit", json={"call_list": "Sam x4400"}).raise_for_status()

    month = f"{desk.clock().astimezone(desk.site.settings.zone):%Y-%m}"
    (drawn,) = report_files.drawn(report_files.with_pdfs([document(desk, "alarms", month)]))
    if folder := os.environ.get("SCREENSHOTS"):
        Path(folder, "call-lists.pdf").write_bytes(drawn.pdf)
    book, counts = Workbook(drawn.workbook), ("Total", "Accidental", "Equipment")
    assert book.rows("False in a year, by device", "Device", "Department", *counts) == [
        ("P-101", "Circulation", 3, 2, 1),
        ("P-102", "Library Services", 1, 1, 0),
        ("P-201", "No department", 1, 1, 0),
    ]
    assert book.rows("False in a year, by department", "Department", *counts)[0] == ("Circulation", 3, 2, 1)
    assert book.rows("Stale and empty call lists", "For", "What is wrong") == [
        ("F-1", "No number for Kim Lost"),
        ("P-101", "Stale"),
        ("P-201: Bursar, room 118", "Nobody to call"),
    ]
    pdf = Pdf(drawn.pdf)
    assert "1 device has nobody to call." in pdf and "555 01" not in pdf


def test_a_site_that_keeps_no_lists_is_not_told_so_on_page_one(lite):
    assert not [text for text in problems(lite, "alarms") if "call" in text]
