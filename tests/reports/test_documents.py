"""Awkward text, long tables and empty months, in the PDF, the workbook, the pages and the audit pack."""

import csv
import hashlib
import io
from zipfile import ZipFile

import pypdf
import pytest

from reports import pdf
from tests.reports.reading import AUTOMATIC, FEW, Pdf, document, files_of, go_to, squeezed
from tests.scheduler.conftest import do, due

pytestmark = pytest.mark.usefixtures("in_this_process")

MARKUP = ['#panic("x") $a$ *b* _c_ `d` \\ @e <f> [g', "<script>alert(1)</script> &amp; {{ 7*7 }}", "<r>x</r>"]
SCRIPTS = ["Łódź Ærø Việt", "Βιβλιοθήκη", "Библиотека", "图书馆", "としょかん", "도서관"]
SHAPED = ["مكتبة", "ספרייה", "पुस्तकालय", "ห้องสมุด"]
FORMULAS = ["=SUM(1,2)", "+1+2", "-3+4", "@A1"]
LONG = ["W" * 1900, "a long name " * 160 + "ends", "館" * 1500]


def phones(names):
    out = io.StringIO()
    rows = [(f"CB-{n}", "codeblue", name, 4000 + n) for n, name in enumerate(names)]
    csv.writer(out).writerows([("id", "kind", "building", "extension"), *rows])
    return out.getvalue()


def test_any_name_prints_as_it_is(make):
    names = [*MARKUP, *SCRIPTS, *FORMULAS, *SHAPED]
    desk = make(devices=phones(names))
    go_to(desk, "03-02 00:00"), go_to(desk, "04-01 00:00")
    printed, workbook = files_of(desk, "phones")
    assert [name for name in (*MARKUP, *SCRIPTS, *FORMULAS) if name not in printed] == []
    # A reader of PDFs may give back joined or right-to-left letters in another order.
    assert set("".join(SHAPED)) <= set("".join(printed.pages))
    assert sorted(place.strip() for (place,) in workbook.rows("Every phone", "Place")) == sorted(names)
    assert {cell.data_type for sheet in workbook.book for row in sheet for cell in row} <= set("snd")
    page = desk.http.get("/reports/month", params={"month": "2026-03"}).text
    assert "&lt;script&gt;alert(1)" in page and "<script>alert" not in page


def test_very_long_text_is_whole_and_page_one_is_still_one_page(make):
    desk = make(devices=phones(LONG * 4))
    for n in range(6):
        do(desk, due(desk, f"CB-{n}"), "result", result="fail", tester="T" * 200, note="N" * 2000)
    go_to(desk, "04-01 00:00")
    printed, workbook = files_of(desk, "phones")
    assert "Reviewed by" in printed.pages[0] and "Every phone Shaded" in printed.pages[1]
    assert {place for (place,) in workbook.rows("Every phone", "Place")} == set(LONG)
    # A word that was not broken runs off the page.
    assert max(len(word) for page in printed.pages for word in page.split()) <= 64
    inside = squeezed("".join(printed.pages[1:]))
    assert inside.count("館") >= 4 * 1500 and inside.count("W") >= 4 * 1900 and inside.count("ends") >= 4


def test_every_page_has_its_number_the_site_the_zone_and_the_tables_header(make):
    desk = make(devices=phones(f"Hall {n}" for n in range(120)))
    go_to(desk, "03-02 00:00")
    printed, workbook = files_of(desk, "phones")
    for n, page in enumerate(printed.pages, 1):
        wanted = ("Test Campus", "America/Chicago", "(in progress)", f"Page {n} of {len(printed.pages)}")
        assert all(text in page for text in wanted)
    listing = [page for page in printed.pages if "Code Blue" in page]
    assert len(listing) > 2 and all("Device Place Kind" in page for page in listing)
    assert workbook.rows("Every phone", "Place") == [(f"Hall {n}",) for n in range(120)]


def test_a_short_report_is_tagged_for_screen_readers(make):
    content = pdf.render(document(make(devices=FEW), "phones"))
    assert "/StructTreeRoot" in pypdf.PdfReader(io.BytesIO(content)).root_object


@pytest.mark.parametrize("kind", ["phones", "power", "alarms"])
def test_a_month_with_no_data_says_so(make, kind):
    desk = make(devices=FEW)
    desk.advance(0)
    printed, workbook = files_of(desk, kind, "2025-06")
    assert len(printed.pages) == 1 and "There is no data for June 2025." in printed
    assert "There is no data for June 2025." in workbook.figures.values()


def test_the_pages_show_any_month_and_a_year(make):
    desk = make(devices=FEW)
    do(desk, due(desk, "CB-1"), "result", result="pass", reason="By hand.")
    do(desk, due(desk, "CB-2"), "result", result="fail")
    go_to(desk, "04-02 00:00")
    assert (
        "Emergency power: April 2026 (in progress)"
        in desk.http.get("/reports/month?month=2026-04&kind=power").text
    )
    rows = desk.http.get("/reports/year/2026?q=codeblue").text.split("<tr>")[2:]
    marks = [[cell.partition('"')[0] for cell in row.split('aria-label="')[1:]] for row in rows]
    assert marks == [["Passed", "Still to test"], ["Failed", "Still to test"]]
    copy = desk.http.get("/api/v1/reports/copies/2026-03/phones.pdf")
    assert "Working copy, not issued" in Pdf(copy.content)
    for path in ("month?month=2026-05", "month?month=soon", "audit-pack?first=2026-03-02&last=2026-03-01"):
        reply = desk.http.get(f"/reports/{path}")
        assert (reply.status_code, "Cannot show this page" in reply.text) == (422, True)


def test_the_audit_pack_has_the_ranges_reports_tests_and_repairs(inbox, make_on_both):
    desk = make_on_both(inbox.settings + AUTOMATIC, devices=phones(FORMULAS))
    do(desk, due(desk, "CB-0"), "result", result="fail", tester="@Unit", note="=1+1")
    for day in ("03-02", "04-01", "04-20"):
        go_to(desk, f"{day} 00:00")
    desk.press("CB-1", "low_battery"), inbox.subjects(desk)

    def pack(last):
        reply = desk.http.get("/api/v1/reports/audit-pack", params={"first": "2026-03-01", "last": last})
        zipped = ZipFile(io.BytesIO(reply.raise_for_status().content))
        return {name: zipped.read(name) for name in zipped.namelist()}

    def table(files, name):
        return list(csv.DictReader(io.StringIO(files[name].decode("utf-8-sig"))))

    march, both = pack("2026-03-31"), pack("2026-04-30")
    name = "2026-03-phones-r1.pdf"
    assert march[f"issued/{name}"] == desk.http.get(f"/api/v1/reports/{name}").content
    sums = dict(line.split("  ")[::-1] for line in march.pop("SHA256SUMS").decode().splitlines())
    assert sums == {name: hashlib.sha256(content).hexdigest() for name, content in march.items()}
    assert b"The journal verifies." in march["README.txt"]
    tests = table(march, "tests.csv")
    assert {test["location"] for test in tests} == {f"'{text}" for text in FORMULAS}
    assert [(t["tester"], t["note"]) for t in tests if t["status"] == "failed"] == [("'@Unit", "'=1+1")]
    assert (len(tests), len(table(both, "tests.csv"))) == (4 + 1, 4 + 1 + 4)
    assert [[r["device"] for r in table(f, "repairs.csv")] for f in (march, both)] == [
        ["CB-0"],
        ["CB-0", "CB-1"],
    ]
    assert "telephones@example.edu" in {
        row["to"] for row in table(march, "deliveries.csv") if row["delivered_at"]
    }
    assert "not-issued/2026-04-phones.pdf" in both.keys() - march.keys()
