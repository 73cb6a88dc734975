"""`alarmd report`, as a real process on the real clock."""

from datetime import datetime
from zipfile import ZipFile

import pytest

from tests.reports.reading import CHICAGO, CONTACTS, FEW, Letter, Pdf, Workbook, arrived, issued
from tests.scheduler.conftest import do, due
from tests.support.desk import Client, alarmd


@pytest.fixture
def month():
    return f"{datetime.now(CHICAGO):%Y-%m}"


def report(site, *arguments):
    return alarmd("report", *arguments, "--site", site.folder, cwd=site.folder)


def test_it_writes_the_current_month_for_a_site_that_never_ran(tmp_path, month):
    site, out = Client(tmp_path / "site", devices=FEW), tmp_path / "new" / "out"
    assert report(site, "monthly", month, "--out", out).returncode == 0
    names = ["alarms.pdf", "phones.pdf", "power.pdf", "reports.xlsx"]
    assert sorted(file.name for file in out.iterdir()) == [f"{month}-{name}" for name in names]
    assert "2 are still to be tested" in Pdf((out / f"{month}-phones.pdf").read_bytes())
    rows = Workbook((out / f"{month}-reports.xlsx").read_bytes()).rows
    sheets = ("Every phone", "Generators", "Panic button tests")
    assert [id for sheet in sheets for (id,) in rows(sheet, "Device")] == ["CB-1", "CB-2", "G-1", "P-1"]
    for arguments, said in (
        (["2026-13"], "is not a month"),
        (["2099-01"], "has not begun"),
        ([month, "--send"], "Add [email]"),
    ):
        refused = report(site, "monthly", *arguments)
        assert (refused.returncode, said in refused.stderr, "Traceback" in refused.stderr) == (1, True, False)
    assert report(site, "audit", f"{month}-01", f"{month}-28").returncode == 0
    assert "tests.csv" in ZipFile(site.folder / f"audit-{month}-01-to-{month}-28.zip").namelist()


def test_send_needs_no_server_and_goes_on_past_a_bad_address(tmp_path, inbox, month):
    inbox.refused.add("facilities@example.edu")
    done = report(
        Client(tmp_path / "site", inbox.settings + CONTACTS, devices=FEW), "monthly", month, "--send"
    )
    assert (done.returncode, "facilities@example.edu: 550" in done.stderr) == (1, True)
    assert [len(arrived(inbox, to)) for to in ("telephones", "manager")] == [1, 1]


def test_send_beside_a_running_server_reaches_each_final_reader_once(inbox, make_on_both, month):
    site = make_on_both(inbox.settings + CONTACTS, devices=FEW, process=True)
    do(site, due(site, "CB-2"), "result", result="fail", note="No dial tone.")
    done = report(site, "monthly", month, "--send")
    assert done.returncode == 0, done.stderr
    assert issued(site) == {f"{month}-{kind}-r1": "sent" for kind in ("phones", "power", "alarms")}
    site.stop()
    assert [len(arrived(inbox, to)) for to in ("telephones", "facilities", "manager")] == [1, 1, 1]
    letter, name = Letter(arrived(inbox, "telephones")[0]), f"{month}-phones-r1.pdf"
    assert "(in progress)" in letter.subject and letter.says("CB-2 (ext. 4802): South, Gym. No dial tone.")
    assert letter.files[name] == (site.folder / name).read_bytes()
