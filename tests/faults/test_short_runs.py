"""The short fault runs. `make faults` is the long one."""

import pytest

from tests.faults import injections as f
from tests.faults.rig import Rig
from tests.faults.run import run

pytestmark = pytest.mark.timeout(300)


def test_one_node_on_sqlite_loses_and_doubles_nothing(tmp_path):
    with Rig(tmp_path, buttons=500) as rig:
        faults = [f.kill, f.kill, f.lock_database, f.fill_disk, f.restart_mosquitto, f.step_clock]
        faults.append(f.start_with_sqlite_gone)
        assert run(rig, faults, seed=1)[1] == {}


@pytest.mark.long
def test_a_pair_on_postgresql_loses_and_doubles_nothing(tmp_path, postgres):
    with Rig(tmp_path, postgres, buttons=500, forked=True) as rig:
        assert run(rig, [f.kill_leader, f.freeze_in_a_write, f.restart_postgres], seed=1)[1] == {}


@pytest.mark.long
def test_a_pair_loses_nothing_when_it_starts_before_postgresql_or_postgresql_goes_back(
    tmp_path, own_postgres
):
    with Rig(tmp_path, own_postgres, buttons=500, forked=True) as rig:
        assert run(rig, [f.start_with_postgres_down, f.fail_over_to_a_stale_replica], seed=1)[1] == {}
