"""The schema, the journal's chain, and the bus's batches."""

import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import event, text
from sqlalchemy.exc import DBAPIError, OperationalError

from alarmd.helpers.errors import Mistake
from alarmd.rules import intake
from alarmd.signals import Mark, Signal
from alarmd.store import journal, tables
from alarmd.store.migrate import migrate
from alarmd.store.verify import verify
from tests.support.waiting import until


def panic(device, condition="panic", **fields):
    return Signal(condition=condition, feed="test", address=f"device:{device}", **fields)


def test_the_migrations_make_the_schema_that_the_code_uses(desk):
    with desk.store.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_commits_are_synced(desk):
    sqlite = desk.store.url.get_backend_name() == "sqlite"
    with desk.center.store.read() as connection:
        assert connection.scalar(text("PRAGMA synchronous" if sqlite else "SHOW synchronous_commit")) in (
            2,
            "on",
        )


def test_a_database_from_a_newer_version_is_refused(desk):
    with desk.store.write() as connection:
        connection.execute(text("UPDATE alembic_version SET version_num = '9999'"))
    with pytest.raises(Mistake, match="newer alarmd"):
        migrate(desk.store)


@pytest.mark.parametrize("change", ["UPDATE journal SET text = 'x'", "DELETE FROM journal"])
def test_the_database_itself_refuses_to_change_the_journal(desk, change):
    with pytest.raises(DBAPIError, match="append-only"), desk.store.write() as connection:
        connection.execute(text(change))


@pytest.mark.parametrize(
    ("tampering", "finding"),
    [
        ("UPDATE journal SET actor = 'someone' WHERE kind = 'acknowledged'", "was changed"),
        ("UPDATE journal SET at = at - 1 WHERE kind = 'acknowledged'", "was changed"),
        ("DELETE FROM journal WHERE kind = 'acknowledged'", "are missing"),
        ("DELETE FROM journal WHERE kind = 'cleared'", "should end at"),
        ("UPDATE alarms SET record = replace(record, '204', '205')", "does not match"),
        ("DELETE FROM alarms", "record is missing"),
    ],
)
def test_verify_finds_tampering(desk, tampering, finding):
    desk.finish(desk.press())
    sqlite = desk.store.url.get_backend_name() == "sqlite"
    with desk.store.write() as connection:
        for trigger in (
            ("journal_no_update", "journal_no_delete") if sqlite else ("journal_append_only ON journal",)
        ):
            connection.execute(text(f"DROP TRIGGER {trigger}"))
        connection.execute(text(tampering))
        assert finding in " ".join(verify(connection).problems)
        connection.rollback()


def test_a_head_noted_earlier_shows_a_chain_rewritten_whole(make):
    original, rewritten = make(), make()
    with original.store.read() as connection:
        head = journal.read_head(connection).hash
    original.press()
    with original.store.read() as connection, rewritten.store.read() as other:
        assert verify(connection, head).problems == []
        assert "not in this journal" in verify(other, head).problems[0]


def test_what_is_queued_is_one_commit_with_emergencies_first(desk):
    bus, commits = desk.center.bus, []
    bus.flush().result()
    bus.after_commit.append(lambda: commits.append(1))
    with desk.center.board.lock:
        receipts = [bus.submit(panic(f"T{n}", "tamper")) for n in range(50)] + [bus.submit(panic("P-101"))]
    assert [receipt.result(20) for receipt in receipts] and until(lambda: commits) == [1]
    with desk.store.read() as connection:
        assert connection.scalar(
            text("SELECT text FROM journal WHERE kind = 'raised' ORDER BY seq")
        ).startswith("Received: Panic")


def test_a_press_does_not_overtake_the_report_of_its_own_counter(lite):
    with lite.center.board.lock:
        for condition, count in [("check_in", "16"), ("panic", "17")]:
            lite.center.bus.submit(panic("P-101", condition, mark=Mark("count", count)))
    lite.center.bus.flush().result(20)
    lite.center.bus.submit(panic("P-101", mark=Mark("count", "17"))).result(20)
    assert lite.alarms()[0]["count"] == 1


def test_one_bad_item_does_not_fail_its_batch_and_its_emergency_still_sounds(desk, monkeypatch):
    real = intake.open_alarm

    def open_alarm(signal, *rest):
        if signal.detail == "poison":
            raise ZeroDivisionError
        return real(signal, *rest)

    monkeypatch.setattr(intake, "open_alarm", open_alarm)
    signals = [panic("P-101"), panic("P-201", detail="poison"), panic("P-301")]
    with desk.center.board.lock:
        receipts = [desk.center.bus.submit(signal) for signal in signals]
    for receipt in receipts:
        receipt.result(20)
    assert {a["device"]: a["count"] for a in desk.emergencies()} == {"P-101": 1, "P-201": 1, "P-301": 1}
    assert [(t["condition"], t["loud"]) for t in desk.troubles()] == [("internal_fault", True)]


def test_a_commit_whose_answer_is_lost_is_not_applied_twice(desk):
    lost = [OperationalError("COMMIT", None, Exception("connection lost"))]

    @event.listens_for(desk.center.store.engine, "commit")
    def commit_then_fail(connection):
        if lost and connection.scalar(text("SELECT count(*) FROM alarms")):
            connection.connection.commit()
            raise lost.pop()

    assert desk.press()["count"] == 1
    assert (lost, len(desk.signals())) == ([], 1)


def test_text_that_a_database_would_refuse_costs_no_alarm(desk):
    desk.center.bus.submit(panic("A\x00\ud800", detail="\x00\u202e" + "x" * 9000, raw=b"\x00\xff")).result(20)
    (alarm,) = desk.alarms()
    assert (alarm["category"], len(alarm["detail"])) == ("emergency", 2000)
    assert desk.alarms(state="all", q="\x00", device="\x00") == []
