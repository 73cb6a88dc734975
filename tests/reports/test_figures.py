"""What arrives by email, against figures worked out by hand from `march.py`."""

from datetime import datetime

from alarmd.signals import Signal
from tests.reports import march
from tests.reports.reading import AUTOMATIC, FEW, document, files_of, go_to, letters, local, problems
from tests.scheduler.conftest import do, due
from tests.support.waiting import until


def test_a_month_reaches_each_reader_with_the_right_figures(inbox, make_on_both):
    desk = make_on_both(inbox.settings + AUTOMATIC, devices=march.DEVICES)
    march.play(desk)
    (power,), (phones, alarms) = (letters(desk, inbox, to) for to in ("facilities", "manager"))
    check_phones(phones)
    check_power(power)
    check_alarms(alarms)


def check_page_one(letter, findings, figures):
    first = letter.pdf.pages[0]
    for text in (f"{len(findings)} things need attention.", *findings):
        assert letter.says(text) and text in first, text
    for name, value in figures.items():
        assert letter.workbook.figures[name] == value, name
        assert f"{name} {value} " in first and f"{name}: {value}\n" in letter.text.replace("\r", ""), name
    assert "Reviewed by Signature Date" in first


def check_phones(letter):
    findings = ["1 phone failed its test.", "1 repair is still open.", "1 phone was not tested."]
    figures = {"Phones": 5, "Passed": 3, "Failed": 1, "Not tested": 1, "Open repairs": 1}
    figures["Days out of service, all phones"] = 10 + (47 + 13) / 24 + 1.5
    check_page_one(letter, [*findings, "1 phone keeps failing."], figures)
    assert letter.says("CB-2 (ext. 4802): Gym. Failed the check “Clear two-way audio”.")
    columns = ("Device", "Result", "When", "Tester", "Evidence", "Days out", "Faults in year")
    assert letter.workbook.rows("Every phone", *columns) == [
        ("CB-2", "Failed", local("03-22 00:00"), "Unit 236", None, 10, 1),
        ("EL-1", "Passed", local("03-02 02:00"), "Unit 240", "Tester's word", 2.5, 2),
        ("CB-3", "Not tested", None, None, None, None, None),
        ("EL-2", "Passed on retest", local("03-29 12:00"), "Unit 240", "Signal received", 1.5, 1),
        ("CB-1", "Passed", local("03-02 01:00"), "Unit 236", "Signal received", None, None),
    ]
    assert (
        "EL-1 Tower, Car 1 Elevator 4901 Passed 2026-03-02 02:00 Unit 240 Tester's word 2.5 2" in letter.pdf
    )
    assert "CB-3 Stadium Code Blue 4803 Not tested" in letter.pdf
    assert letter.workbook.rows("Open repairs", "Device", "Age, days") == [("CB-2", 10)]
    trend = letter.workbook.rows("Twelve months", "Month", "To be tested", "Passed", "Passed, %")
    assert (len(trend), trend[0], trend[-1]) == (12, ("2025-04", None, None, None), ("2026-03", 5, 3, 60))


def check_power(letter):
    findings = ["1 generator has no signed test.", "1 generator ran with too light a load."]
    figures = {"Generators": 3, "Passed": 2, "Not tested": 1, "Outages": 1, "UPS events": 1, "Open faults": 1}
    # 36 and 48 minutes. The hour's run in the outage is no test.
    check_page_one(letter, [*findings, "1 repair is still open."], figures | {"Test hours this year": 1.4})
    rows = letter.workbook.rows
    assert rows("Generators", "Device", "Result", "Verdict on its run", "Test hours") == [
        ("G-3", "Not tested", None, 0),
        ("G-2", "Passed", "Load too light", 0.8),
        ("G-1", "Passed", "Met the rule", 0.6),
    ]
    assert rows("Test logs", "Signed by", "Lowest load, kW", "Lowest load, % of nameplate") == [
        ("Clinic crew", 20, 20),
        ("Plant crew", 90, 45),
    ]
    assert "Met the rule. It completed 30 unbroken minutes at 30% of nameplate kW or more." in letter.pdf
    charts = [
        text for page in letter.pdf.pages for text in page.split("% of nameplate kW 0 25 50 75 100")[1:]
    ]
    assert [chart.split("30%")[0].split()[:2] for chart in charts if "30%" in chart] == [["0", "min"]] * 2
    assert sorted(rows("Outages", "Device", "Began", "Minutes")) == [
        (device, local("03-17 14:00"), 65) for device in ("G-1", "G-2")
    ]
    assert rows("Runs", "Why", "Highest kW") == [("Test or exercise", 90), ("Outage", 120)]
    assert rows("UPS events", "Device", "Event", "Minutes") == [("U-1", "UPS on battery", 0.5)]
    assert rows("Open faults", "Device", "Age, days") == [("G-2", 5)]
    assert rows("Due next", "Due by", "Device", "Test") == [
        *((local("04-30"), device, "Generator load test") for device in ("G-1", "G-2", "G-3")),
        (datetime.fromisoformat("2027-03-04"), "G-2", "Load bank test"),
    ]


def check_alarms(letter):
    findings = [
        "1 emergency waited over a minute to be acknowledged.",
        "1 fault could have kept an alarm from the desk.",
        "1 button failed its test.",
        "1 button was not tested.",
        "1 call had steps skipped.",
        "1 device gave repeated false alarms.",
        "1 repair is still open.",
    ]
    check_page_one(letter, findings, {"Emergencies": 5, "False alarms": 2, "Buttons passed": "1 of 3"})
    rows = letter.workbook.rows
    assert rows("Response times", "Time to", "Calls", "Median, s", "90th percentile, s") == [
        ("Acknowledge", 4, 8, 90),
        ("Dispatch", 4, 35, 100),
        ("Arrive", 4, 350, 700),
        ("Call back", 3, 70, 90),
    ]
    assert "Arrive 4 350.0 700.0 700.0" in letter.pdf
    assert rows("By kind", "Kind", "Emergencies") == [("Panic alarm", 5)]
    assert rows("By place", "Place", "Emergencies") == [("Union", 4), ("Bursar", 1)]
    assert dict(rows("By disposition", "Disposition", "Emergencies")) == {
        "Accidental press": 2,
        "Report made": 1,
        "Handled by officer": 1,
        "Test": 1,
    }
    assert ("Welfare callback", "The line was dead.") in rows("Steps skipped", "Step", "Why")
    assert rows("False alarms by device", "Device", "False alarms") == [("P-2", 2)]
    # Email is late whenever the clock leaps, and that trouble has no device.
    nuisances = [row for row in rows("Chattering and standing", "Kind", "Device", "Times", "Hours") if row[1]]
    assert nuisances[0] == ("Chattering", "P-1", 6, 0.1)
    standing = {"EL-1": 47 + 13, "CB-2": 240, "P-2": 240, "G-2": 120, "EL-2": 36}
    assert {device: hours for _, device, _, hours in nuisances[1:]} == standing
    results = [("P-2", "Failed"), ("P-3", "Not tested"), ("P-1", "Passed")]
    assert rows("Panic button tests", "Device", "Result") == results


def test_time_with_no_live_workstation_a_feed_down_or_the_server_stopped_is_reported(make_on_both):
    desk = make_on_both(devices=FEW)
    attendance = desk.center.attendance

    def feed(active):
        lost = Signal(condition="link_lost", feed="x", address="feed:x", place="Receiver", active=active)
        desk.center.bus.submit(lost).result()

    desk.advance(0)
    go_to(desk, "03-01 06:10:02")
    with desk.watch() as stream:
        stream.socket.send('{"type": "presence"}')
        until(lambda: attendance.here)
        desk.advance(0)
        feed(True)
        stream.socket.send('{"type": "presence"}')
        go_to(desk, "03-01 06:17:02")
        feed(False)
        go_to(desk, "03-01 07:00:02")
    desk.stop()
    desk.clock.now = desk.clock.now.replace(minute=20)
    desk.start().advance(0)
    go_to(desk, "03-01 07:25:02")
    pdf, workbook = files_of(desk, "alarms")
    assert sorted(workbook.rows("Feeds and workstations down", "What", "From", "Minutes")) == [
        ("Feed down: Receiver", local("03-01 06:10:02"), 7),
        ("No workstation was live", local("03-01 06:00:02"), 10),
        ("No workstation was live", local("03-01 07:00:02"), 25),
        ("The alarm system was not running", local("03-01 07:00:02"), 20),
    ]
    assert "Minutes with a feed down 7.0 Minutes with no live workstation 35.0" in pdf


def test_a_phone_out_of_service_is_a_finding_and_its_days_are_cut_at_the_month(make):
    desk = make(devices=FEW)
    for device in ("CB-1", "CB-2"):
        do(desk, due(desk, device), "result", result="pass", reason="By hand.")
    assert document(desk, "phones").summary.headline == "Nothing is wrong so far. 2 of 2 phones passed."
    go_to(desk, "03-29 00:00")
    desk.http.post("/api/v1/devices/CB-2/out-of-service", json={"reason": "Paving.", "hours": 120})
    go_to(desk, "04-02 00:00")
    assert problems(desk, "phones") == ["1 phone is out of service."]
    go_to(desk, "04-03 00:00")
    go_to(desk, "04-20 00:00")
    for month, days in (("2026-03", 3), ("2026-04", 2)):
        assert ("CB-2", days) in files_of(desk, "phones", month)[1].rows("Every phone", "Device", "Days out")


def test_a_fault_cleared_at_the_desk_stays_open_in_later_months(make):
    desk = make(devices=FEW)
    go_to(desk, "03-31 00:00")
    alarm = desk.press("CB-1", "unreachable")
    desk.act(alarm, "acknowledge"), desk.act(alarm, "clear")
    go_to(desk, "05-01 00:00")
    workbook = files_of(desk, "phones", "2026-04")[1]
    assert workbook.rows("Open repairs", "Device", "Age, days") == [("CB-1", 31)]
    assert ("CB-1", 30) in workbook.rows("Every phone", "Device", "Days out")


def test_a_phone_added_later_is_not_held_against_an_earlier_month(make):
    desk = make(devices=FEW)
    desk.advance(0)
    go_to(desk, "04-05 00:00")
    desk.import_devices("id,kind,building,extension\nCB-9,codeblue,Annex,4809\n")
    until(lambda: desk.advance(0) or desk.get("tests", device="CB-9")["items"])
    assert problems(desk, "phones") == ["2 phones were not tested."]
    assert (
        "0 of 3 phones passed, and 3 are still to be tested"
        in document(desk, "phones", "2026-04").summary.headline
    )
