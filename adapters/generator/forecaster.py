"""Running the forecasts over what is stored, and telling readiness when they change."""

from datetime import datetime, timedelta

from sqlalchemy import Connection

from adapters.generator import forecasts
from alarmd.center import Center
from alarmd.devices import Device
from alarmd.readiness import evidence
from alarmd.readiness.tracker import Tracker
from alarmd.readiness.trends import Forecast
from alarmd.store import runs

# A UPS's history is long, and changes slowly.
_EVERY = {"generator": timedelta(minutes=1), "ups": timedelta(hours=6)}
_AT_ONCE = 20


def forecasts_for(connection: Connection, device: Device, now: datetime) -> tuple[Forecast, ...]:
    if device.kind == "ups":
        found = [
            forecasts.less_run_time(runs.samples(connection, device.id, now - forecasts.UPS_HISTORY, now))
        ]
    else:
        latest = runs.runs(connection, device.id, limit=2 * forecasts.STARTS)[::-1]
        found = [forecasts.weak_cranks(latest), forecasts.slow_starts(latest)]
        if latest and not latest[-1].ended:
            since = max(latest[-1].started_at, now - forecasts.FUEL_HISTORY)
            found.append(forecasts.fuel_left(runs.samples(connection, device.id, since, now)))
    return tuple(filter(None, found))


class Forecaster:
    def __init__(self, center: Center) -> None:
        self._store, self._board, self._clock = center.store, center.board, center.clock
        self._tracker = center.part(Tracker)
        self._made_at: dict[str, datetime] = {}

    def _is_due(self, device: Device, now: datetime) -> bool:
        return device.id not in self._made_at or abs(now - self._made_at[device.id]) >= _EVERY[device.kind]

    def sweep(self) -> None:
        now = self._clock()
        due = [
            device for device in self._tracker.look(lambda tally: tally.power) if self._is_due(device, now)
        ]
        if not (due := due[:_AT_ONCE]) or self._board.storage != "ok":
            return
        with self._store.read() as connection:
            made = {device.id: forecasts_for(connection, device, now) for device in due}
        self._tracker.catch_up()
        if changed := self._tracker.look(
            lambda tally: {
                id: found for id, found in made.items() if found != tally.evidence_of(id).forecasts
            }
        ):
            with self._store.write() as connection:
                evidence.publish(connection, evidence.News(forecasts=changed))
        self._made_at |= dict.fromkeys(made, now)
