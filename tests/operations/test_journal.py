"""Searching the journal."""

import threading
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

from alarmd.operations import journal_search
from alarmd.rules.change import Entry
from alarmd.store import journal
from tests.support.roles import as_role, call, fetch


def write(desk, entries):
    with desk.store.write() as connection:
        journal.record(connection, entries)


def found(desk, **params):
    return [entry["text"] for entry in fetch(desk, "journal", "supervisor", **params)["items"]]


def test_words_person_kind_and_the_sites_own_days_each_narrow_it(desk):
    # 23:30 on 9 February in Chicago.
    late = datetime(2026, 2, 10, 5, 30, tzinfo=UTC)
    first, second = "École door 100% shut", "Gate_2 door open"
    write(
        desk,
        [Entry(late, "map_added", first, "Émile"), Entry(late + timedelta(hours=1), "novel", second, "bo")],
    )
    assert found(desk, q="DOOR") == [second, first]
    assert found(desk, q="shut école") == found(desk, q="%") == found(desk, by="émile") == [first]
    assert (
        found(desk, q="e_2") == found(desk, q="door", kind="other") == found(desk, kind="novel") == [second]
    )
    assert found(desk, kind="maps") == found(desk, since="2026-02-09", until="2026-02-09") == [first]
    assert found(desk, q="\0") == found(desk, q="door", since="9999-12-31") == []
    for bad in ({"since": "yesterday"}, {"until": "9999-12-31"}, {"cursor": "x"}):
        assert as_role(desk, "supervisor", "GET", "journal", params=bad).status_code == 422
    assert as_role(desk, "operator", "GET", "journal").status_code == 403


def test_an_alarms_entries_are_found_by_its_cad_number_or_device_and_say_where_it_was(desk):
    alarm, _ = desk.press(), desk.press("P-102")
    desk.act(alarm, "acknowledge")
    call(desk, "devices/P-101/edit", {"room": "207"})
    entries = fetch(desk, "journal", q=alarm["cad_number"])["items"]
    assert [entry["kind"] for entry in entries[::-1]] == desk.timeline(alarm)
    assert {entry["about"] for entry in entries} == {"Panic alarm: Library, floor 2, room 204"}
    kinds = [entry["kind"] for entry in fetch(desk, "journal", device="P-101")["items"][::-1]]
    assert kinds == ["device_added", *desk.timeline(alarm), "device_changed"]


def test_pages_cross_stretches_without_a_gap_or_a_repeat_while_the_journal_grows(desk, monkeypatch):
    monkeypatch.setattr(journal_search, "STRETCH", 7)
    write(desk, [Entry(desk.clock(), "note", f"{'straw' if n % 3 else 'needle'} {n}") for n in range(60)])
    texts, cursor = [], {}
    for _ in range(4):
        page = fetch(desk, "journal", q="needle", limit=5, **cursor)
        texts, cursor = texts + [entry["text"] for entry in page["items"]], {"cursor": page["next"]}
        assert page["total"] == 20
        write(desk, [Entry(desk.clock(), "note", "a later needle")])
    assert (texts, page["next"]) == ([f"needle {n}" for n in range(57, -1, -3)], None)


def test_an_alarm_is_stored_while_a_search_is_in_the_database(desk, monkeypatch):
    inside, may_finish, search = threading.Event(), threading.Event(), journal_search.search_stretch

    def slow(*arguments):
        result = search(*arguments)
        inside.set()
        may_finish.wait(15)
        return result

    monkeypatch.setattr(journal_search, "search_stretch", slow)
    with ThreadPoolExecutor() as pool:
        searching = pool.submit(found, desk, q="P-101")
        assert inside.wait(15)
        assert desk.press()["recorded"] and not searching.done()
        may_finish.set()
        assert searching.result()
