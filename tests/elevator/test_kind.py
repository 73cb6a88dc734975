"""What this folder's files add, under each preset and a site's own values."""

import pytest

from alarmd.policy.loading import PRESETS, load_policy


@pytest.mark.parametrize("preset", PRESETS)
def test_entrapment_is_the_first_nature_and_has_its_prompts(preset):
    policy = load_policy(preset)
    assert policy.natures[0] == "entrapment"
    assert policy.call_types["entrapment"].units == (2 if preset in ("status-check", "verify-outside") else 1)
    assert [name for name, rule in policy.prompts_when["nature_set"] if "entrapment" in rule.call_types] == [
        "passengers",
        "elevator_contractor",
        "passenger_check",
    ]


def test_a_site_changes_one_value_and_keeps_the_rest():
    check = load_policy(overrides={"prompts": {"passenger_check": {"after_seconds": 120}}})
    assert (check.prompts["passenger_check"].after_seconds, check.prompts["passenger_check"].repeat) == (
        120,
        True,
    )
