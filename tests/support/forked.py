"""`alarmd serve` in a process forked with its modules loaded, since importing is most of a start's cost."""

import multiprocessing
import os
import sys

from alarmd import signals
from alarmd.cli import main

_context = multiprocessing.get_context("forkserver")


def _serve(folder, log, environment):
    os.environ.clear()
    os.environ.update(environment)
    signals._random.seed()  # Or every server would draw the same ids.
    file = os.open(log, os.O_WRONLY | os.O_CREAT | os.O_APPEND)
    os.dup2(file, 1), os.dup2(file, 2)
    sys.argv = ["alarmd", "serve", "--site", str(folder)]
    main()


class Forked:
    """As much of `subprocess.Popen` as the tests use."""

    def __init__(self, folder, log):
        ours = [
            name for name in sys.modules if name.startswith(("alarmd.", "adapters.", "scheduler", "reports"))
        ]
        _context.set_forkserver_preload([*ours, "sqlalchemy.dialects.postgresql", "psycopg", __name__])
        self._child = child = _context.Process(target=_serve, args=[folder, log, dict(os.environ)])
        child.start()
        self.pid, self.kill, self.terminate = child.pid, child.kill, child.terminate

    @property
    def returncode(self):
        return self._child.exitcode

    def poll(self):
        return self.returncode

    def communicate(self, timeout=None):
        self._child.join(timeout)

    def send_signal(self, number):
        os.kill(self.pid, number)
