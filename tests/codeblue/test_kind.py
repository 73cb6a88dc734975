"""What this folder's files add."""

from adapters.traps.profiles import load_profiles
from alarmd.policy.loading import load_policy


def test_its_natures_keep_their_number_keys_unless_a_site_lists_its_own():
    assert load_policy().natures[4:] == ["fire_report", "escort", "information", "accidental", "silent"]
    assert load_policy(overrides={"natures": ["escort", "crime"]}).natures == ["escort", "crime"]


def test_its_makes_are_profiles_for_traps(tmp_path):
    assert {"zenitel", "snmp"} <= load_profiles(tmp_path).keys()
