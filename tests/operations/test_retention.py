from datetime import timedelta

import pytest
from sqlalchemy import NullPool, create_engine, event, insert, text, update

from alarmd.helpers.clock import system_clock
from alarmd.helpers.errors import Mistake
from alarmd.operations import retention
from alarmd.outbox import message
from alarmd.outbox.mail import LANE
from alarmd.rules.change import Entry
from alarmd.site import create_site
from alarmd.store import files, journal, tables
from alarmd.store.verify import verify
from tests.operations.sites import rows_of
from tests.support.desk import Clock

EVERYTHING = "[retention]\nsignals_days = 10\nmessages_days = 10\nalarms_days = 100\njournal_days = 200\n"


@pytest.fixture
def ahead():
    """The harness journals its devices and token by the real clock."""
    return Clock(system_clock() + timedelta(minutes=1))


def later(desk, days):
    """Moves the clock, and runs retention until it has nothing left to do."""
    desk.clock.now += timedelta(days)
    for sweep in (s for s in desk.center.sweeps if isinstance(s, retention.Retention)):
        for _ in range(40):
            sweep()
    desk.center.bus.flush().result(20)


def ids(desk):
    return {row["id"] for row in rows_of(desk.store)["alarms"]}


def verdict(desk, head=None):
    with desk.store.read() as connection:
        return verify(connection, head)


def tamper(desk, statement):
    with desk.store.write() as connection:
        connection.execute(text("DROP TRIGGER IF EXISTS journal_no_update"))
        connection.execute(text("DROP TRIGGER IF EXISTS journal_no_delete"))
        connection.execute(text(statement))


def test_by_default_nothing_is_deleted(make):
    desk = make("[retention]\n")
    alarm = desk.finish(desk.press())
    later(desk, 4000)
    assert alarm["id"] in ids(desk) and alarm["id"] in {signal["id"] for signal in desk.signals()}


def test_old_records_go_in_turn_open_ones_stay_and_the_journal_verifies(
    make_on_both, ahead, monkeypatch, run
):
    monkeypatch.setattr(retention, "AT_ONCE", 3)
    desk = make_on_both(EVERYTHING, clock=ahead)
    old = {desk.finish(desk.press())["id"] for _ in range(4)}
    early, still_open = verdict(desk).head, desk.press("P-201")
    timeline, head = desk.timeline(still_open), verdict(desk).head

    later(desk, 11)
    assert {signal["id"] for signal in desk.signals()} & {*old, still_open["id"]} == {still_open["id"]}
    assert old <= ids(desk)
    later(desk, 90)
    assert not old & ids(desk)
    assert verdict(desk, early.hash)[1:] == ([], 0, 4)

    later(desk, 100)
    assert verdict(desk, head.hash)[1:3] == ([], early.seq)
    assert desk.timeline(still_open)[: len(timeline)] == timeline
    assert "retention removed" in verdict(desk, early.hash).problems[0]
    assert f"removed the first {early.seq} entries" in run("verify", "--site", desk.folder).stdout
    with pytest.raises(Exception, match="append-only"), desk.store.write() as connection:
        connection.execute(text("DELETE FROM journal"))
    assert desk.press()["cad_number"]


def test_an_alarm_counts_from_its_end_and_stays_while_its_repair_is_open(make, ahead):
    desk = make(EVERYTHING, clock=ahead)
    long, fault = desk.press(), desk.finish(desk.press("P-102", "low_battery"))
    later(desk, 95)
    desk.finish(long)
    later(desk, 10)
    assert {long["id"], fault["id"]} <= ids(desk)


def test_only_finished_messages_go_and_never_those_of_an_archived_report(make_on_both):
    desk = make_on_both("[retention]\nmessages_days = 10\n")
    rows = _, delivered, discarded, of_report = [message(LANE, None, "{}", desk.clock()) for _ in range(4)]
    with desk.store.write() as connection:
        connection.execute(insert(tables.outbox), rows)
        for row, column in (
            (delivered, "delivered_at"),
            (discarded, "discarded_at"),
            (of_report, "delivered_at"),
        ):
            connection.execute(
                update(tables.outbox).where(tables.outbox.c.key == row["key"]), {column: desk.clock()}
            )
        record = f'{{"emails": [["{of_report["key"]}", "a@example.edu", false]]}}'
        connection.execute(insert(tables.reports), {"id": "r", "month": "2026-02", "record": record})
    later(desk, 11)
    kept = {row["key"] for row in rows_of(desk.store)["outbox"]}
    assert [row["key"] in kept for row in rows] == [True, False, False, True]


def test_verify_still_finds_what_goes_missing_after_retention(make, ahead):
    desk = make(EVERYTHING, clock=ahead)
    with desk.store.write() as connection:
        digest = files.keep(connection, b"a report")
        journal.record(
            connection, [Entry(desk.clock(), "report_issued", "Issued.", data={"files": [digest]})]
        )
    for _ in range(2):
        later(desk, 201)
        desk.finish(desk.press())
    later(desk, 1)
    desk.stop()
    assert "report_issued" not in {row["kind"] for row in rows_of(desk.store)["journal"]}
    for statement, finding in (
        ("DELETE FROM files", "is missing, or was changed"),
        ("DELETE FROM alarms", "its record is missing"),
        ("DELETE FROM journal WHERE seq = (SELECT min(seq) FROM journal)", "are missing"),
    ):
        with desk.store.engine.connect() as connection:
            for each in ("BEGIN", "DROP TRIGGER journal_no_delete", statement):
                connection.exec_driver_sql(each)
            assert finding in " ".join(verify(connection).problems)


@pytest.mark.parametrize(
    ("change", "undo"),
    [
        ("UPDATE alarms SET record = record || ' '", "UPDATE alarms SET record = rtrim(record)"),
        ("UPDATE journal SET text = text || ' ' WHERE seq = 2", "UPDATE journal SET text = rtrim(text)"),
    ],
)
def test_retention_never_destroys_the_evidence_of_tampering(make, ahead, change, undo):
    desk = make(EVERYTHING, clock=ahead)
    desk.finish(desk.press())
    tamper(desk, change)
    later(desk, 201)
    assert "kept as evidence" in desk.troubles("retention_failed")[0]["detail"]
    assert verdict(desk).problems
    desk.stop()
    tamper(desk, undo)


@pytest.mark.parametrize("keys", ["alarms_days = 30", "journal_days = 400", "signals_days = true"])
def test_a_rash_setting_is_refused(tmp_path, keys):
    with pytest.raises(Mistake, match=r"retention.*_days"):
        create_site(tmp_path, f"[retention]\n{keys}")


def test_retention_uses_nothing_that_sqlite_3_34_lacks(make, ahead):
    desk = make(EVERYTHING, clock=ahead)
    old, statements = desk.finish(desk.press()), []
    event.listen(desk.center.store.engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    later(desk, 201)
    assert old["id"] not in ids(desk)
    assert any("DELETE" in sql for sql in statements) and not any("RETURNING" in sql for sql in statements)


def test_a_statement_that_the_database_refuses_is_a_trouble_and_is_logged(
    make_on_both, ahead, monkeypatch, caplog
):
    def refused(store, before, now):
        with store.write() as connection:
            connection.exec_driver_sql("DELETE FROM signals NONSENSE NONSENSE")

    monkeypatch.setattr(retention, "_signals", refused)
    desk = make_on_both(EVERYTHING, clock=ahead)
    desk.advance(1)
    (trouble,) = desk.troubles("retention_failed")
    assert "syntax error" in trouble["detail"] and "syntax error" in caplog.text
    assert not desk.troubles("storage_failed")


def test_a_busy_database_is_logged_at_once_and_is_a_trouble_only_if_it_lasts(
    make, ahead, monkeypatch, caplog
):
    def busy(store, before, now):
        impatient = create_engine(store.url, connect_args={"timeout": 0}, poolclass=NullPool)
        with store.write(), impatient.connect() as other:
            other.exec_driver_sql("BEGIN IMMEDIATE")

    monkeypatch.setattr(retention, "_signals", busy)
    desk = make(EVERYTHING, clock=ahead)
    desk.advance(1)
    assert "database is locked" in caplog.text and not desk.troubles("retention_failed")
    desk.advance(3600)
    assert "database is locked" in desk.troubles("retention_failed")[0]["detail"]
