"""Heavy work in a process of its own, at the lowest priority, so that it cannot hold up an alarm."""

import gc
import os
import pickle
import pkgutil
import signal
import subprocess
import sys
import threading
from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy.exc import DBAPIError

from alarmd.helpers.errors import Mistake
from alarmd.operations.logs import start_logging
from alarmd.site import Site
from alarmd.store import describe

LONGEST_SECONDS = 900

# A large report takes hundreds of megabytes.
_turns = threading.BoundedSemaphore(2)


def run_aside(job: str, site: Site, now: datetime, *arguments: Any) -> Any:
    """Calls "module:function" with the site, its store, the time and these. Any failure is a Mistake."""
    if not _turns.acquire(timeout=20):
        raise Mistake("alarmd is busy with other reports. Try again in a minute.")
    try:
        request = pickle.dumps((job, site.folder, now, arguments))
        command = [sys.executable, "-P", "-m", __name__]
        # In a group of its own, so that Ctrl-C at the server's terminal is not taken for a failed job.
        done = subprocess.run(
            command, input=request, stdout=subprocess.PIPE, timeout=LONGEST_SECONDS, process_group=0
        )
    except subprocess.TimeoutExpired:
        raise Mistake(f"It took over {LONGEST_SECONDS // 60} minutes, and was stopped.") from None
    except OSError as error:
        raise Mistake(f"It could not be started: {error.strerror}.") from error
    finally:
        _turns.release()
    if done.returncode:
        raise Mistake(f"It stopped with status {done.returncode}. alarmd's log has the details.")
    result = pickle.loads(done.stdout)
    if isinstance(result, Mistake):
        raise result
    return result


def give_way(*, writes: bool = False) -> None:
    """For a process of heavy work. One that `writes` keeps its priority, since alarms wait for its lock."""
    os.nice(0 if writes else 19)
    # Such work builds many objects and few cycles, so collecting at the usual pace is wasted time.
    gc.set_threshold(200_000)


def _main() -> None:
    job, folder, now, arguments = pickle.load(sys.stdin.buffer)
    try:
        site = Site(Path(folder))
        start_logging(site)
        with site.open_store() as store:
            result = pkgutil.resolve_name(job)(site, store, now, *arguments)
    except (Mistake, DBAPIError, OSError) as error:
        result = Mistake(str(error) if isinstance(error, Mistake) else describe(error))
    # Whoever asked may have stopped meanwhile.
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    pickle.dump(result, sys.stdout.buffer)


if __name__ == "__main__":
    give_way()
    _main()
