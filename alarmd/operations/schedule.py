"""Backups that the server makes by itself."""

import logging
import threading
from datetime import datetime, timedelta

from alarmd.center import Center
from alarmd.helpers.errors import Mistake
from alarmd.operations.background import run_aside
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
        """Begins a backup if one is owed, and does not wait for it."""
        if self._center.board.storage == "ok" and not self._turn.locked():
            threading.Thread(target=self.make_due, name="backup", daemon=True).start()

    def make_due(self) -> datetime:
        """Gives the time that the next is due."""
        center, every = self._center, self._settings.every
        with self._turn:
            now, retry = center.clock(), min(RETRY, every)
            if self._failed_at and abs(now - self._failed_at) < retry:
                return self._failed_at + retry
            try:
                if not self._failed_at and (made_at := self._latest(now)) and now - made_at < every:
                    return made_at + every
                path = run_aside("alarmd.operations.backup:scheduled", center.site, now)
            except (Mistake, OSError) as error:
                self._failed_at = now
                report(center, "backup_failed", f"{error} alarmd will try again in 10 minutes.")
                return now + retry
            log.info("Backed up to %s.", path, extra={"event": "backed_up"})
            self.made_at, self._failed_at = now, None
            report(center, "backup_failed", None)
            return now + every

    def _latest(self, now: datetime) -> datetime | None:
        """One dated ahead was made while the clock was wrong."""
        found = backups_in(self._settings.located(self._center.site.folder))
        latest = max((b.at for b in found if b.label == SCHEDULED and b.at <= now), default=None)
        # A file's name has only whole seconds.
        if not (latest and self.made_at and latest == self.made_at.replace(microsecond=0)):
            self.made_at = latest
        return self.made_at
