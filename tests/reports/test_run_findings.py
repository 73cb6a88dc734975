"""A run's findings and shutdowns reach Facilities."""

from adapters.generator.judging import News
from tests.reports.reading import files_of, problems
from tests.scheduler.conftest import do, due
from tests.scheduler.test_findings import GOOD, LOW_OIL, G, run, stopped

ROUGH = 1860, {"hz": 55, "news": [News("warning", detail="High coolant temperature.")]}


def test_findings_and_a_replaced_shutdown_are_on_page_one_and_in_the_tables(make):
    desk = make(devices=G)
    run(desk, GOOD, stopped(news=[LOW_OIL])), run(desk, ROUGH, stopped())
    do(desk, due(desk, "G"), "result", result="pass")
    assert problems(desk, "power") == ["1 run had a shutdown.", "1 test run showed a problem."]
    pdf, workbook = files_of(desk, "power")
    for words in ("High coolant temperature", "55 Hz", "Low oil pressure"):
        assert words in pdf.pages[0]
    assert "55 Hz" in workbook.rows("Generators", "Why")[0][0]
    assert workbook.rows("Runs", "Faults") == [
        ("Generator shutdown: Low oil pressure.",),
        ("Generator warning: High coolant temperature.",),
    ]
