"""The long run: `python -m tests.faults [PLAN ...] [--seed N]`. Each plan has a process and a site."""

import argparse
import logging
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from tests.faults import injections as f
from tests.faults.rig import Rig
from tests.faults.run import run
from tests.support.peers import Postgres

MOVE_SECONDS = 10
_ANY = [f.freeze, f.restart_mosquitto, f.lock_database, f.step_clock, f.hang_cad, f.hang_mail]
PLANS = {
    "sqlite-kills": [f.kill] * 100,
    "pair-kills": [f.kill] * 100,
    "sqlite": [*_ANY * 3, f.stop_reading],
    "pair": [*_ANY * 2, *[f.restart_postgres] * 5],
    "pair-duties": [f.kill_leader, f.freeze_leader, f.freeze_in_a_write] * 5,
    "sqlite-starts": [f.start_with_sqlite_gone, f.kill] * 5,
    "pair-starts": [f.start_with_postgres_down] * 5,
    "pair-backwards": [f.fail_over_to_a_stale_replica] * 5,
    "disk": [f.fill_disk] * 4,
}
# A small filesystem that only this process and its children can see, and that ends with them.
_PRIVATE = ["unshare", "--map-root-user", "--mount"]
_MOUNT = ["mount", "-t", "tmpfs", "-o", "size=96m", "none"]


def carry_out(name, seed, private):
    began, folder = time.monotonic(), Path(tempfile.mkdtemp(prefix=f"alarmd-{name}-"))
    print(f"{name}: seed {seed}, logs in {folder} until it passes", flush=True)
    with ExitStack() as stack:
        if postgres := Postgres() if name.startswith("pair") else None:
            stack.callback(postgres.remove)
        if disk := folder / "disk" if private else None:
            disk.mkdir()
            subprocess.run([*_MOUNT, disk], check=True)
            stack.callback(subprocess.run, ["umount", "--lazy", disk])
        rig = stack.enter_context(Rig(folder, postgres, small_disk=disk, forked=name.endswith("kills")))
        counts, failures = run(rig, PLANS[name], seed)
    lines = [f"{name}: {'FAILED' if failures else 'passed'} in {time.monotonic() - began:.0f} s"]
    if name == "disk":
        lines.append(f"full by {'ENOSPC on a tmpfs' if private else 'RLIMIT_FSIZE'}")
    lines += [", ".join(f"{n} {what}" for what, n in each.items()) for each in (rig.injected, counts)]
    for what, values in sorted(rig.figures.items()):
        missed = f", PAST THE TARGET of {MOVE_SECONDS}" * ("move" in what and max(values) > MOVE_SECONDS)
        lines.append(f"{what}: median {statistics.median(values):.1f}, most {max(values):.1f}{missed}")
    lines += [f"{len(found)} {kind}: {found[:5]}" for kind, found in failures.items()]
    print(*lines, sep="\n    ", flush=True)
    if not failures:
        shutil.rmtree(folder)
    return bool(failures)


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.faults")
    parser.add_argument("plans", nargs="*", metavar="PLAN", help=", ".join(PLANS))
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--jobs", type=int, default=3, help="plans run side by side")
    parser.add_argument("--child", choices=["plain", "private"], help=argparse.SUPPRESS)
    options = parser.parse_args()
    if unknown := set(options.plans) - PLANS.keys():
        parser.error(f"there is no plan {min(unknown)}")
    if options.child:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # It complains of each client that dies.
        return carry_out(options.plans[0], options.seed, options.child == "private")

    def launch(name):
        private = name == "disk" and shutil.which("unshare") and not subprocess.call([*_PRIVATE, "true"])
        command = [sys.executable, "-m", "tests.faults", name, f"--seed={options.seed}", "--child"]
        return subprocess.call([*_PRIVATE, *command, "private"] if private else [*command, "plain"])

    with ThreadPoolExecutor(options.jobs) as pool:
        return any(list(pool.map(launch, options.plans or PLANS)))


if __name__ == "__main__":
    sys.exit(main())
