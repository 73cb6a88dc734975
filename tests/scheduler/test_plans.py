"""Test plans that are changed in the browser."""

from datetime import timedelta

from scheduler import records, stored_plans
from scheduler.plans import Plan
from tests.scheduler.conftest import DAY, do, due, listed
from tests.support.roles import call, fetch, journalled


def states(desk, device="P-101"):
    return sorted((test["period"], test["status"]) for test in listed(desk, device, period="all"))


def test_an_edit_reaches_due_tests_and_leaves_finished_ones_as_they_were(desk):
    done = do(desk, due(desk), "result", result="pass", reason="Seen to work.")
    call(
        desk, "test-plans/panic/edit", {"name": "Duress test", "checklist": ["It clicks"]}, role="supervisor"
    )
    assert (due(desk, "P-102")["name"], due(desk, "P-102")["checklist"]) == ("Duress test", ["It clicks"])
    call(desk, "test-plans/panic/edit", {"enabled": False})
    assert states(desk, "P-102") == [("2026-03", "skipped")]
    assert desk.get(f"tests/{done['id']}") == done
    call(desk, "test-plans/panic/reset")
    assert due(desk, "P-102")["name"] == "Panic button test"
    first, second, _ = journalled(desk, "plans")
    assert first[0] == "the supervisor" and 'name from "Panic button test" to "Duress test"' in first[1]
    assert second == ("the admin", 'Test plan "Duress test" switched off.')


def test_a_plan_that_another_node_stored_is_scheduled_by_the_next_sweep(desk):
    desk.advance(1)
    with desk.store.write() as connection:
        stored_plans.save(connection, desk.site.settings, "radio", Plan(name="Radio check", site_wide=True))
    desk.advance(1)
    with desk.store.read() as connection:
        assert [test.name for test in records.find(connection, records.columns.plan == "radio")] == [
            "Radio check"
        ]


def test_an_added_plan_outlasts_a_restart_and_falls_due_in_each_period(desk):
    plan = {"name": "Radio check", "devices": ["P-301"], "interval": "weekly"}
    assert call(desk, "test-plans", plan, status=201)["id"] == "radio_check"
    desk.restart()
    desk.advance(7 * DAY)
    assert states(desk, "P-301") == [("2026-03", "due"), ("2026-W09", "missed"), ("2026-W10", "due")]


def test_a_new_interval_takes_the_place_of_the_test_that_was_due(lite):
    due(lite)
    call(lite, "test-plans/panic/edit", {"interval": "quarterly"})
    assert states(lite) == [("2026-03", "skipped"), ("2026-Q1", "due")]
    call(lite, "test-plans/panic/edit", {"interval": "monthly"})
    assert states(lite) == [("2026-03", "due"), ("2026-03", "skipped"), ("2026-Q1", "skipped")]


def test_an_appointment_can_be_moved_until_it_has_been_missed(lite):
    call(lite, "test-plans/panic/edit", {"appointment": "first Tuesday at 10:00"})
    call(lite, "test-plans/panic/edit", {"appointment": "second Tuesday at 10:00"})
    lite.advance(5 * DAY)
    assert states(lite) == [("2026-03", "due")]
    lite.clock.now += timedelta(days=5)
    call(lite, "test-plans/panic/edit", {"appointment": "last Tuesday at 10:00"})
    lite.advance(1)
    assert states(lite) == [("2026-03", "due"), ("2026-03", "missed")]


def test_the_file_still_decides_what_was_not_changed_here(make):
    desk = make('[tests.plans.own]\nname = "Own"\nsite_wide = true\n[tests.plans.panic]\nowner = "manager"\n')
    for plan in ("panic", "own"):
        call(desk, f"test-plans/{plan}/edit", {"checklist": ["It clicks"], "owner": "manager"})
    path = desk.folder / "alarmd.toml"
    path.write_text(
        path.read_text().partition("[tests.plans")[0] + '[tests.plans.panic]\nowner = "facilities"\n'
    )
    desk.restart()
    plans = {plan["id"]: plan for plan in fetch(desk, "test-plans")["items"]}
    assert (plans["panic"]["owner"], plans["panic"]["checklist"]) == ("facilities", ["It clicks"])
    assert "own" not in plans


def test_a_plan_that_could_not_work_is_refused_in_words(lite):
    plan = {"name": "Mine", "kinds": ["panic"]}
    for change, status, words in [
        ({"kinds": []}, 422, "Say what is tested"),
        ({"kinds": ["panik"]}, 422, 'Did you mean "panic"?'),
        ({"devices": ["P-999"]}, 422, '"P-999"'),
        ({"appointment": "soon"}, 422, "first Tuesday at 10:00"),
        ({"interval": "as needed"}, 422, "load bank"),
        ({"grace_hours": -1}, 422, "grace_hours"),
        ({"name": "panic BUTTON test"}, 409, "already"),
    ]:
        assert words in call(lite, "test-plans", plan | change, status=status)["detail"]
    call(lite, "test-plans/nothing/edit", plan, status=404)
    call(lite, "test-plans", plan, role="operator", status=403)
    assert journalled(lite, "plans") == []
