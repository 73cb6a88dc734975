"""The server's log: one JSON object a line on standard error, or plain text at a terminal."""

import json
import logging
import sys
import threading
from collections.abc import Callable
from datetime import UTC, datetime

from alarmd.helpers.text import spaced
from alarmd.operations.redaction import redactor
from alarmd.operations.settings import LogSettings
from alarmd.site import Site

log = logging.getLogger(__name__)

# Libraries stay at warnings: below that, they log addresses and whole messages.
_OURS = ("alarmd", "adapters", "scheduler", "reports")


class _Lines(logging.Formatter):
    def __init__(self, redact: Callable[[str], str], as_json: bool) -> None:
        super().__init__()
        self._redact, self._as_json = redact, as_json

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": self._redact(record.getMessage()),
        }
        if record.exc_info:
            line["exception"] = self._redact(self.formatException(record.exc_info))
        if not self._as_json:
            return spaced("{time} {level} {logger}: {message}".format(**line), line.get("exception"), by="\n")
        return json.dumps(line | ({"event": record.event} if hasattr(record, "event") else {}))


class _Handler(logging.StreamHandler):  # type: ignore[type-arg]
    def handleError(self, record: logging.LogRecord) -> None:
        """The standard one would print the record's arguments as they are."""
        if not isinstance(sys.exception(), OSError):
            log.error("A message from %s, line %d, could not be logged.", record.name, record.lineno)


def start_logging(site: Site) -> None:
    settings = site.settings.section("log", LogSettings) or LogSettings()
    as_json = settings.format == "json" or (settings.format == "auto" and not sys.stderr.isatty())
    handler = _Handler()
    handler.setFormatter(_Lines(redactor(site), as_json))
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    logging.basicConfig(level=max(level, logging.WARNING), handlers=[handler], force=True)
    for name in _OURS:
        logging.getLogger(name).setLevel(level)
    # Python would print these three itself, past the formatter.
    logging.captureWarnings(True)
    sys.excepthook = lambda _, error, __: log.critical("alarmd failed.", exc_info=error)
    threading.excepthook = lambda died: log.critical(
        "A thread failed: %s", died.thread, exc_info=died.exc_value
    )
