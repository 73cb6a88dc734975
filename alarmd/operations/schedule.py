"""Backups that the server makes by itself."""

import logging
import threading
from datetime import datetime, timedelta

from alarmd.center import Center
from alarmd.helpers.errors import Mistake
from alarmd.operations.background import run_in_background
from alarmd.operations.backup import SCHEDULED, backups_in
from alarmd.operations.settings import BackupSettings
from alarmd.operations.troubles import report

log = logging.getLogger(__name__)

RETRY = timedelta(minutes=10)


class BackupSchedule:
    def __init__(self, center: Center, settings: BackupSettings) -> None:
        self._center, self._settings = center, settings
        self._failed_at: datetime | None = None
        self._turn = threading.Lock()
        # Of the latest scheduled backup. The files are the only record, so none is believed in that is gone.
        self.made_at: datetime | None = None

    def __call__(self) -> None:
        now, every = self._center.clock(), self._settings.every
        if self._center.board.storage == "ok" and self._turn.acquire(blocking=False):
            if _within(self.made_at, now, every) or _within(self._failed_at, now, min(RETRY, every)):
                return self._turn.release()
            # Not on the sweeps' own threads, which a stop waits for.
            threading.Thread(target=self._run, args=[now], name="backup", daemon=True).start()
        return None

    def _run(self, now: datetime) -> None:
        center = self._center
        try:
            if not self._failed_at and self._already_made(now):
                return
            path = run_in_background("alarmd.operations.backup:scheduled", center.site, now)
        except (Mistake, OSError) as error:
            self._failed_at = now
            report(center, "backup_failed", f"{error} alarmd will try again in 10 minutes.")
        else:
            log.info("Backed up to %s.", path, extra={"event": "backed_up"})
            self.made_at, self._failed_at = now, None
            report(center, "backup_failed", None)
        finally:
            self._turn.release()

    def _already_made(self, now: datetime) -> bool:
        """Before a restart. One dated ahead was made while the clock was wrong."""
        found = backups_in(self._settings.located(self._center.site.folder))
        self.made_at = max((b.at for b in found if b.label == SCHEDULED and b.at <= now), default=None)
        return _within(self.made_at, now, self._settings.every)


def _within(then: datetime | None, now: datetime, span: timedelta) -> bool:
    return then is not None and abs(now - then) < span
