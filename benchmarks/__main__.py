"""alarmd on each database, beside Alertmanager, Alerta and the disk, in one run."""

import argparse
import statistics
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from itertools import count, product
from pathlib import Path

import uvloop

from benchmarks import delivery, peers, scale, signals, soak, storm, worst_day
from benchmarks.postgres import Postgres, find_program
from benchmarks.server import serve

ALARMS = 10_000
ROUNDS = 5
ROUTES = ("HTTP", "DC-09")

NewDatabase = Callable[[], str | None]


def _spread(values: list[float], form: str = ",.0f") -> str:
    return f"{statistics.median(values):{form}} (of {', '.join(format(value, form) for value in values)})"


def _ticks() -> tuple[int, int]:
    """How long the cores have worked, and how long a virtual machine's host has kept them waiting."""
    user, nice, system, _, _, hard, soft, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system + hard + soft, stolen


def _show(prefix: str, lines: Iterator[str]) -> None:
    before = _ticks()
    for line in lines:
        print(prefix + line, flush=True)
    worked, stolen = (now - then for now, then in zip(_ticks(), before, strict=True))
    print(
        f"{prefix}  Meanwhile the host withheld {stolen / (worked + stolen):.0%} of the processor time.",
        flush=True,
    )


def _alerta(postgres: Postgres) -> AbstractContextManager[peers.Peer]:
    return peers.alerta(postgres.new_database())


def _others(postgres: Postgres) -> Iterator[str]:
    yield f"One synced commit on this disk: {signals.disk_commit():.2f} ms"
    for name, start, alerts in (
        ("Alertmanager", partial(peers.alertmanager, ""), ALARMS),
        ("Alerta", partial(_alerta, postgres), ALARMS // 20),
    ):
        found = []
        for _ in range(ROUNDS):
            with start() as peer:
                found.append(uvloop.run(peers.measure(peer, alerts)))
        rates, times = map(list, zip(*found, strict=True))
        yield f"{name}: {_spread(rates)} a second; one alone {statistics.median(times):.1f} ms"


def _rates(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    pythons = [None, options.against] if options.against else [None]
    rates: dict[tuple[str, str | None], list[float]] = defaultdict(list)
    for _, route, python in product(range(options.rounds), ROUTES, pythons):
        with serve(ALARMS, database(), python=python) as server:
            server.wait_until_idle()
            rates[route, python].append(uvloop.run(signals.throughput(server, route, count(1), ALARMS)))
    for (route, python), found in rates.items():
        what = "  The other release, in turns" if python else f"New alarms stored a second, {route}"
        yield f"{what}: {_spread(found)}"


def _rest(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    with serve(soak.DEVICES, database()) as server:
        server.wait_until_idle()
        share = server.share_of_a_core(60)
    yield f"An idle site of {soak.DEVICES:,} devices: {share:.2%} of a core"


def _idle(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    with serve(storm.DEVICES, database()) as server:
        server.wait_until_idle()
        devices = count(1)
        for route in ROUTES:
            times = uvloop.run(signals.press_times(server, route, devices))
            yield f"Press to workstation, idle, {route}: {signals.summary(times)}"


def _storm(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    with serve(storm.DEVICES, database()) as server:
        server.wait_until_idle()
        times, reached = uvloop.run(storm.press_times(server))
    what = f"Press to {storm.WORKSTATIONS} workstations, during {reached:.0f} troubles a second"
    yield f"{what}: {signals.summary(times)}"


def _paint(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    times = worst_day.paint_times(database())
    yield f"Press to paint in Chromium, in an incident of {worst_day.PRESSES}: {signals.summary(times)}"
    yield f"The same, for the press in another building: {times[-1]:.1f} ms"


def _scale(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    for name, small, large in scale.median_times(database):
        yield f"{name}: {small:.1f} ms; ten times larger, {large:.1f} ms, {large / small:.2f} times"


def _start(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    times = []
    for _ in range(ROUNDS):
        with serve(soak.DEVICES, database()) as server:
            times.append(server.ready_seconds)
    yield f"Start to ready, {soak.DEVICES:,} devices: {_spread(times, '.2f')} s"


def _memory(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    with serve(soak.DEVICES, database()) as server:
        found = soak.memory_by_minute(server, options.soak)
    yield f"Resident MB, idle and then each minute: {' '.join(f'{mb:.0f}' for mb in found)}"


def _delivery(database: NewDatabase, options: argparse.Namespace) -> Iterator[str]:
    ours, theirs = delivery.side_by_side(database, 30, 0.5, options.rounds)
    ratio = statistics.median(ours) / statistics.median(theirs)
    yield f"30 calls to a webhook that takes 0.5 s: {_spread(ours, '.2f')} s"
    yield f"  Alertmanager: {_spread(theirs, '.2f')} s. alarmd takes {ratio:.2f} times as long"
    times = delivery.side_by_side(database, delivery.CALLS, 0, options.rounds)
    ours, theirs = ([delivery.CALLS / seconds for seconds in each] for each in times)
    yield f"Calls taken and delivered a second, to a quick webhook: {_spread(ours)}"
    yield f"  Alertmanager: {_spread(theirs)}"


PARTS = {
    "delivery": _delivery,
    "rates": _rates,
    "rest": _rest,
    "idle": _idle,
    "storm": _storm,
    "paint": _paint,
    "scale": _scale,
    "start": _start,
    "memory": _memory,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=["peers", *PARTS], default=["peers", *PARTS])
    parser.add_argument("--on", nargs="+", choices=["sqlite", "postgresql"], default=["sqlite", "postgresql"])
    parser.add_argument("--soak", type=int, default=2, metavar="MINUTES")
    parser.add_argument("--rounds", type=int, default=ROUNDS, help="of the rates and of delivery")
    parser.add_argument(
        "--against", metavar="PYTHON", help="of an environment with another release of alarmd"
    )
    options, initdb = parser.parse_args(), find_program("initdb")
    if not initdb:
        raise SystemExit("PostgreSQL is missing: sudo apt-get install postgresql")
    postgres = Postgres(initdb)
    databases: dict[str, NewDatabase] = {"sqlite": lambda: None, "postgresql": postgres.new_database}
    try:
        if "peers" in options.only:
            _show("", _others(postgres))
        for name in options.on:
            for part in (PARTS[each] for each in options.only if each in PARTS):
                _show(f"{name}: ", part(databases[name], options))
    finally:
        postgres.remove()


if __name__ == "__main__":
    main()
