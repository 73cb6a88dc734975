"""The latest picture of each camera that someone is looking through. Asking for one never waits."""

import logging
import threading
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from alarmd.cameras.settings import CameraSettings, settings_for
from alarmd.center import Center
from alarmd.helpers.clock import Clock
from alarmd.site.settings import Settings

log = logging.getLogger(__name__)

# A frozen, empty room misleads, so an older picture is dropped.
STALE_SECONDS = 10
_EVERY_SECONDS, _RETRY_SECONDS = 0.8, 3
# Cameras lock an account after a few wrong passwords, and the video system may use the same account.
_REFUSED_SECONDS = 60


class Picture(NamedTuple):
    jpeg: bytes
    # When it was asked for, so its age is never understated.
    at: datetime


@dataclass
class _Camera:
    picture: Picture | None = None
    problem: str = ""
    fetching: bool = False
    tried_at: datetime | None = None
    pause: float = 0


class Pictures:
    def __init__(self, settings: Settings, clock: Clock) -> None:
        self._settings, self._clock = settings, clock
        self._cameras: dict[str, _Camera] = {}
        self._lock = threading.Lock()
        # By the open alarm or test: who has looked, and at which device's camera.
        self.viewed_by: dict[str, set[tuple[str, str]]] = {}

    def _within(self, since: datetime | None, seconds: float) -> bool:
        """False too if the clock has gone back, when the age is not known."""
        return since is not None and 0 <= (self._clock() - since).total_seconds() < seconds

    def latest(self, url: str) -> tuple[Picture | None, str]:
        """A fresh picture or why there is none. It starts the next fetch, which every desk shares."""
        if not (login := settings_for(self._settings, url)):
            return None, "Its address is not among the hosts under [[cameras]]."
        with self._lock:
            camera = self._cameras.setdefault(url, _Camera())
            if not (camera.fetching or self._within(camera.tried_at, camera.pause)):
                # A thread of its own, since a hung camera must hold none that the database's readers share.
                threading.Thread(target=self._fetch, args=(url, camera, login), daemon=True).start()
                camera.fetching = True
            fresh = camera.picture and self._within(camera.picture.at, STALE_SECONDS)
            return camera.picture if fresh else None, camera.problem

    def _fetch(self, url: str, camera: _Camera, login: CameraSettings) -> None:
        at, picture, problem, pause = self._clock(), None, "", _EVERY_SECONDS
        # Only a site with cameras pays for loading httpx.
        from alarmd.cameras.fetching import NoPicture, WrongPassword, fetch

        try:
            picture = Picture(fetch(url, login, self._settings.network), at)
        except NoPicture as error:
            problem, pause = (
                str(error),
                _REFUSED_SECONDS if isinstance(error, WrongPassword) else _RETRY_SECONDS,
            )
        except Exception:
            log.exception("A camera's picture could not be fetched.")
            problem, pause = "Its picture could not be read.", _REFUSED_SECONDS
        with self._lock:
            camera.picture, camera.problem = picture or camera.picture, problem
            camera.fetching, camera.tried_at, camera.pause = False, at, pause

    def sweep(self) -> None:
        with self._lock:
            for url, camera in list(self._cameras.items()):
                if camera.picture and not self._within(camera.picture.at, STALE_SECONDS):
                    camera.picture = None
                if not (camera.fetching or self._within(camera.tried_at, max(camera.pause, STALE_SECONDS))):
                    del self._cameras[url]


def add_parts(center: Center) -> None:
    center.parts["pictures"] = pictures = Pictures(center.settings, center.clock)

    def forget_viewers() -> None:
        for id in list(pictures.viewed_by):
            if not ((alarm := center.board.get(id)) and alarm.is_open):
                pictures.viewed_by.pop(id, None)

    center.node_sweeps += [pictures.sweep, forget_viewers]
