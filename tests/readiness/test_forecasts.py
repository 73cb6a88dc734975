"""Each rule on failing, steady, noisy and short histories."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from adapters.generator.forecasts import fuel_left, less_run_time, slow_starts, weak_cranks
from adapters.generator.history import Archive, Logbook
from adapters.generator.judging import State
from alarmd.readiness.trends import Battery
from alarmd.store.runs import Run, Sample
from tests.readiness.conftest import DAY, readiness, state

START = datetime(2026, 1, 1, 12, tzinfo=UTC)


def battery(levels, reading="battery_pct", low=15):
    found = Battery(reading, low)
    for day, level in enumerate(levels):
        found = found.with_level(level, START + timedelta(day))
    return found.forecast(START + timedelta(len(levels) - 1), UTC)


def starts(field, values):
    return [Run(id="", device="G", started_at=START, seen_at=START, **{field: value}) for value in values]


def ups(minutes, load=lambda day: 40, charge=lambda day: 100):
    return less_run_time(
        [
            Sample(
                START + timedelta(day),
                {"minutes_left": left, "load_pct": load(day), "charge_pct": charge(day)},
            )
            for day, left in enumerate(minutes)
        ]
    )


def fuel(levels, kw=lambda minute: 50):
    return fuel_left(
        [
            Sample(START + timedelta(minutes=n), {"fuel_pct": level, "kw": kw(n)})
            for n, level in enumerate(levels)
        ]
    )


# Each rule; its healthy level and a real device's noise; and how far it moves, in how many readings, to fail.
RULES = {
    "battery": (battery, 70, 4, -40, 40),
    "battery in volts": (lambda levels: battery(levels, "battery_v", 2.3), 3.0, 0.03, -0.5, 40),
    "crank": (lambda volts: weak_cranks(starts("crank_v", volts)), 10.6, 0.15, -1.8, 12),
    "start": (lambda seconds: slow_starts(starts("crank_seconds", seconds)), 5, 0.8, 9, 12),
    "run time": (ups, 40, 2, -18, 90),
    "fuel": (fuel, 60, 0.7, -20, 120),
}


def history(name, moves, noise, seed=0):
    _, level, scatter, change, count = RULES[name]
    dice = random.Random(seed)
    return [level + moves * change * n / (count - 1) + dice.gauss(0, noise * scatter) for n in range(count)]


@pytest.mark.parametrize("name", RULES)
def test_a_failing_history_is_a_risk_with_or_without_noise(name):
    rule = RULES[name][0]
    assert rule(history(name, 1, 0)).at_risk
    assert sum(bool(rule(history(name, 1, 1, seed))) for seed in range(40)) >= 38


@pytest.mark.parametrize("name", RULES)
def test_steady_improving_and_short_histories_give_no_forecast(name):
    rule, level, _, change, count = RULES[name]
    one_step = [level] * (count // 2) + [level + change / 2] * (count // 2)
    one_wild = [level] * (count - 1) + [level + change]
    short = history(name, 1, 0)[:: count // 4][:5]
    for levels in (history(name, 0, 0), history(name, -1, 0), one_step, one_wild, short, []):
        assert not rule(levels), levels


@pytest.mark.parametrize("name", RULES)
@pytest.mark.parametrize("noise", [1, 3])
def test_noise_alone_seldom_gives_a_forecast(name, noise):
    assert sum(bool(RULES[name][0](history(name, 0, noise, seed))) for seed in range(100)) <= 1


@pytest.mark.parametrize("name", ["battery", "crank", "start", "run time", "fuel"])
def test_a_new_battery_or_a_full_tank_ends_the_forecast(name):
    assert not RULES[name][0]([*history(name, 1, 0), RULES[name][1]])


def test_a_battery_gets_its_date_and_is_a_risk_only_within_thirty_days_of_it():
    far, near = battery([90 - n / 2 for n in range(21)]), battery([45 - n for n in range(11)])
    assert (far.at_risk, far.due_at) == (False, START + timedelta(150))
    assert (near.at_risk, near.due_at) == (True, START + timedelta(30))
    assert battery([100 - n // 12 for n in range(60)]) is None
    assert battery([100] * 50 + [96 - 5 * n for n in range(10)]).at_risk


def test_a_ups_with_more_load_or_less_charge_is_not_losing_run_time():
    falling = [40 - day / 5 for day in range(90)]
    assert not ups(falling, load=lambda day: 30 + day / 3)
    assert not ups(falling, charge=lambda day: 100 - day / 2)


def test_fuel_goes_by_the_present_load_and_reads_a_gauge_of_whole_numbers():
    levels = [round(90 - n / 20) for n in range(120)] + [round(84 - n / 5) for n in range(60)]
    found = fuel(levels, kw=lambda minute: 20 if minute < 120 else 80)
    assert (found.due_at - START - timedelta(minutes=179)) / timedelta(hours=1) == pytest.approx(6, abs=0.3)
    assert found.at_risk and "present load of 80 kW" in found.text
    assert not fuel(levels[:120]).at_risk


def test_a_generators_own_polls_become_its_forecast(make):
    desk = make(devices="id,kind\nG,generator\n")
    archive = Archive(desk.store, desk.clock)
    book = Logbook("G", archive, None, None, timedelta(seconds=30))

    def poll(engine, seconds=2, **values):
        desk.clock.now += timedelta(seconds=seconds)
        book.add(desk.clock(), values, State(engine), False)

    for n in range(6):
        assert state(desk, "G") == "unproven"
        poll("stopped", DAY, battery_v=13)
        for volts in (12.9, 10.6 - n / 4, *[11] * n):
            poll("starting", battery_v=volts)
        poll("running", battery_v=13.8), poll("stopped", battery_v=13)
        archive.sweep(), desk.advance(0)
    assert state(desk, "G") == "at_risk"
    assert readiness(desk, "G")["reason"] == (
        "Its starting battery sags lower at each crank: from 10.6 V to 9.3 V over 6 starts. "
        "It is slower to start: from 4 s to 14 s over 6 starts."
    )
    for n in range(120):
        poll("running", 10, fuel_pct=50 - n / 40, kw=60)
    archive.sweep(), desk.advance(0)
    assert "About 5 h of fuel is left at the present load of 60 kW." in desk.get("shift")["power"][0]["text"]
    poll("stopped")
    archive.sweep(), desk.advance(60)
    assert [each["rule"] for each in readiness(desk, "G")["forecasts"]] == ["crank", "start"]
