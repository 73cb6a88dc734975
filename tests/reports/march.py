"""March 2026 at a small site. The clocks go forward on the 8th."""

from datetime import timedelta

from adapters.generator.history import Archive, Logbook
from adapters.generator.judging import State
from tests.reports.reading import go_to
from tests.scheduler.conftest import begin, do, due

DEVICES = """\
id,kind,name,building,extension,rated_kw,fuel
CB-1,codeblue,,Library,4801,,
CB-2,codeblue,,Gym,4802,,
CB-3,codeblue,,Stadium,4803,,
EL-1,elevator,Car 1,Tower,4901,,
EL-2,elevator,Car 2,Tower,4902,,
G-1,generator,,Plant,,200,diesel
G-2,generator,,Clinic,,100,diesel
G-3,generator,,Annex,,100,diesel
U-1,ups,,Center,,,
R-1,equipment,Recorder,Center,,,
P-1,panic,,Bursar,4101,,
P-2,panic,,Union,4102,,
P-3,panic,,Union,4103,,
"""


def fault(desk, device, condition, since, until=None):
    go_to(desk, since)
    desk.press(device, condition)
    if until:
        go_to(desk, until)
        desk.press(device, condition, active=False)


def run(desk, minutes, kw, outage=False):
    """G-1 carries this load, and is polled every 10 seconds."""
    archive = Archive(desk.store, desk.clock)
    book = Logbook("G-1", archive, None, None, timedelta(seconds=30))
    for n, load in enumerate([0, *[kw] * (minutes * 6 + 1), 0]):
        state = State("running" if load else "stopped", loaded=bool(load))
        book.add(desk.clock() + timedelta(seconds=10 * n), {"kw": load}, state, outage)
    archive.sweep()
    desk.advance(minutes * 60 + 30)


def pass_by_signal(desk, device, condition, tester):
    test = begin(desk, device, tester)
    desk.press(device, condition)
    do(desk, test, "result", result="pass")


def call(desk, device, at, seconds, disposition):
    """`seconds` from the press: to acknowledge, dispatch, call back and arrive."""
    go_to(desk, at)
    alarm, before = desk.press(device), 0
    steps = {
        "acknowledge": {},
        "dispatch": {"units": ["236", "240"]},
        "callback": {"outcome": "no_answer"},
        "arrive": {"unit": "236"},
    }
    for (action, body), second in zip(steps.items(), seconds, strict=True):
        if second is not None:
            desk.advance(second - before)
            desk.act(alarm, action, **body)
            before = second
    desk.attempt(alarm, "update-units")
    desk.act(alarm, "clear", dispositions=[disposition], reason="The line was dead.")


def play(desk):
    go_to(desk, "03-02 01:00")
    pass_by_signal(desk, "CB-1", "call", "Unit 236")
    pass_by_signal(desk, "P-1", "panic", "Unit 236")
    go_to(desk, "03-02 02:00")
    do(desk, due(desk, "EL-1"), "result", result="pass", tester="Unit 240", reason="From the paper list.")

    go_to(desk, "03-03 10:00")
    run(desk, 36, 90)
    do(desk, due(desk, "G-1"), "result", result="pass", tester="Plant crew")
    go_to(desk, "03-04 10:00")
    log = {"started_at": "2026-03-04T08:00", "transferred": True, "loaded_minutes": 48, "lowest_kw": 20}
    do(desk, due(desk, "G-2"), "result", result="pass", tester="Clinic crew", log=log)

    # 47 hours, since one is lost to daylight saving; and then 13.
    fault(desk, "EL-1", "unreachable", "03-07 12:00", "03-09 12:00")
    fault(desk, "EL-1", "unreachable", "03-12 06:00", "03-12 19:00")

    call(desk, "P-1", "03-13 09:00", (4, 20, 50, 200), "report_made")
    call(desk, "P-2", "03-13 11:00", (6, 30, 70, 300), "accidental_press")
    call(desk, "P-2", "03-14 11:00", (10, 40, 90, 400), "accidental_press")
    call(desk, "P-3", "03-15 11:00", (90, 100, None, 700), "handled_by_officer")
    call(desk, "P-3", "03-16 11:00", (1, 2, 3, 4), "test")

    # One outage, which two generators and the UPS report.
    fault(desk, "G-1", "utility_lost", "03-17 14:00")
    fault(desk, "G-2", "utility_lost", "03-17 14:00")
    fault(desk, "U-1", "on_battery", "03-17 14:00", "03-17 14:00:30")
    run(desk, 60, 120, outage=True)
    go_to(desk, "03-17 15:05")
    for device in ("G-1", "G-2"):
        desk.press(device, "utility_lost", active=False)

    for minute in range(0, 12, 2):
        fault(desk, "P-1", "tamper", f"03-18 10:{minute:02}", f"03-18 10:{minute + 1:02}")

    go_to(desk, "03-22 00:00")
    failed = {"result": "fail", "tester": "Unit 236"}
    do(desk, due(desk, "CB-2"), "result", **failed, failed_items=["Clear two-way audio"], note="Static.")
    do(desk, due(desk, "P-2"), "result", **failed, note="Loose.")
    fault(desk, "G-2", "low_fuel", "03-27 00:00")
    go_to(desk, "03-28 00:00")
    do(desk, due(desk, "EL-2"), "result", **failed, note="No dial tone.")
    go_to(desk, "03-29 12:00")
    pass_by_signal(desk, "EL-2", "call", "Unit 240")
    go_to(desk, "04-01 00:00")
