"""Wired inputs."""

import pytest

from tests.generator.conftest import QUICK
from tests.support.peers import case
from tests.support.waiting import until


@pytest.fixture
def module(field):
    device = field.modbus(1, {})
    device.put({256: [1] * 16, 32: [1] * 64}, function=1)
    return device


@pytest.fixture
def wired(module, make):
    def start(*rows, **options):
        """Beside the inputs under test is one whose presses show that whole polls have been made."""
        devices = "".join(f"{id},{kind},{source.replace('@', module.address)}\n" for id, kind, source in rows)
        desk = make(
            QUICK, devices=f"id,kind,source\n{devices}LAST,panic,moxa-e1200:{module.address}/15\n", **options
        )
        count = [0]

        def polled():
            for _ in range(3):
                count[0] += 1
                module.put({46: [0, count[0]]}, function=4)
                until(lambda: desk.center.bus.mark(f"moxa-e1200:{module.address}/15 count") == str(count[0]))
            return {
                (a["device"], a["condition"]): a["count"]
                for a in desk.alarms()
                if a["device"] != "LAST" and not a["restored_at"]
            }

        desk.polled = polled
        assert polled() == {}
        return desk

    return start


def test_a_press_between_two_polls_is_found_by_the_counter(module, wired):
    given, expected = case("polling.json", "modbus-press-between-polls")
    before, after = (int(reply[-8:], 16) for reply in given.split()[1::2])
    module.put({16: [0, before]}, function=4)
    desk = wired(("P", "panic", "moxa-e1200:@/0"))
    module.put({16: [0, after]}, function=4)
    assert desk.polled() == {("P", "panic"): expected["presses"]}
    assert module.functions <= {1, 2, 4}


def test_a_press_made_while_alarmd_was_down_is_found_and_found_once(module, wired, database):
    desk = wired(("P", "panic", "moxa-e1200:@/3"), database=database)
    desk.stop()
    module.put({22: [0, 2]}, function=4)
    desk.start()
    assert desk.polled() == {("P", "panic"): 1}
    desk.restart()
    assert desk.polled() == {("P", "panic"): 1}


@pytest.mark.parametrize(("after", "presses"), [([0, 0], {}), ([1, 0], {("P", "panic"): 1})])
def test_a_module_that_restarts_is_a_press_only_if_it_has_counted_since(module, wired, after, presses):
    module.put({4: [5, 1]})
    desk = wired(("P", "panic", "adam-605x:@/2"))
    module.put({4: after})
    assert desk.polled() == presses


def test_a_long_press_is_one_press_and_a_stopped_counter_is_a_trouble_that_leaves_the_level_working(
    module, wired
):
    desk = wired(("P", "panic", "moxa-e1200:@/0"))
    module.put({16: [0, 1]}, function=4), module.put({0: [1]}, function=2)
    assert desk.polled() == {("P", "panic"): 1}
    module.put({0: [0]}, function=2), module.put({256: [0]}, function=1)
    desk.polled(), desk.advance(6)
    module.put({0: [1]}, function=2)
    assert desk.polled() == {("P", "panic"): 2, ("P", "counter_stopped"): 1}


def test_normally_closed_wiring_alarms_when_the_loop_opens(module, wired):
    module.put({2: [1]}, function=2)
    desk = wired(("P", "panic", "modbus-input:@/2?wiring=nc"))
    module.put({2: [0]}, function=2)
    assert desk.polled() == {("P", "panic"): 1}


def test_elevator_and_equipment_contacts(module, wired):
    contacts = "moxa-e1200:@/0|moxa-e1200:@/1?means=elevator_down|moxa-e1200:@/2?means=fire_service"
    desk = wired(("E", "elevator", contacts), ("R", "equipment", "modbus-input:@/3"))
    module.put({0: [1, 1, 1, 1]}, function=2)
    assert desk.polled() == {("E", "alarm_bell"): 1}
    desk.advance(6)
    assert set(desk.polled()) == {
        ("E", "alarm_bell"),
        ("E", "elevator_down"),
        ("E", "fire_service"),
        ("R", "equipment_fault"),
    }
    module.put({0: [0, 0, 0, 0]}, function=2)
    desk.polled(), desk.advance(6)
    assert desk.polled() == {("E", "alarm_bell"): 1}


def test_a_dead_module_is_one_loud_alarm_that_lists_its_buttons(module, wired):
    desk = wired(("P", "panic", "moxa-e1200:@/0"))
    module.unplug()
    (trouble,) = until(lambda: desk.advance(31) or desk.troubles())
    assert (trouble["loud"], "Cannot hear P, LAST." in trouble["detail"]) == (True, True)
    assert desk.http.get("/health").text.count("Cannot be heard") == 2


@pytest.mark.parametrize("profile", ["modbus-input", "moxa-e1200"])
def test_a_cut_wire_is_a_trouble_after_its_alarm_is_cleared(module, wired, profile):
    module.put({2: [1]}, function=2)
    desk = wired(("P", "panic", f"{profile}:@/2?wiring=nc"))
    module.put({2: [0]}, function=2)
    desk.polled(), desk.finish(desk.alarms(device="P")[0]), desk.advance(301)
    assert desk.polled() == {("P", "input_stuck"): 1}


def test_a_closed_loop_whose_level_is_not_reported_invents_no_press_when_its_counter_stops(module, wired):
    desk = wired(("P", "panic", "moxa-e1200:@/0?wiring=nc"))
    module.put({256: [0]}, function=1)
    desk.polled(), desk.advance(6)
    assert desk.polled() == {("P", "counter_stopped"): 1}


def test_a_counter_that_goes_round_is_a_press(module, wired):
    module.put({100: [65535]}, function=4)
    desk = wired(("P", "panic", "modbus-input:@/0?counter=100"))
    module.put({100: [0]}, function=4)
    assert desk.polled() == {("P", "panic"): 1}


def test_one_contact_returning_does_not_end_anothers_fault(module, wired):
    desk = wired(("R", "equipment", "modbus-input:@/3|modbus-input:@/4"))
    for levels in ([1, 1], [1, 0]):
        module.put({3: levels}, function=2)
        desk.polled(), desk.advance(6)
        assert desk.polled() == {("R", "equipment_fault"): 1}


@pytest.mark.parametrize(("channels", "cause"), [(None, 'no profile "mine"'), (4, "the input is 0 to 3")])
def test_a_button_whose_profile_has_gone_or_changed_is_a_loud_trouble(module, make, channels, cause):
    desk = make(QUICK)
    profile = desk.folder / "profiles" / "inputs" / "mine.toml"
    profile.parent.mkdir(parents=True)
    text = 'sourced = "x"\nlevel = {{ function = 2 }}\nchannels = {}\n'
    profile.write_text(text.format(8))
    desk.import_devices(f"id,kind,source\nW,panic,mine:{module.address}/5\n")
    desk.advance(0), desk.advance(1)
    assert "restart alarmd" in desk.troubles("link_lost")[0]["detail"]
    profile.write_text(text.format(channels)) if channels else profile.unlink()
    desk.restart(), desk.advance(1)
    (trouble,) = desk.troubles("link_lost")
    assert (trouble["loud"], cause in trouble["detail"], "Cannot hear W." in trouble["detail"]) == (True,) * 3
    profile.write_text(text.format(8))
    desk.restart(), desk.advance(1)
    assert desk.troubles("link_lost")[0]["state"] == "returned"
