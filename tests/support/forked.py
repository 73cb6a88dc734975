"""`alarmd` in a process forked with its modules loaded, since importing is most of a start's cost."""

import multiprocessing
import os
import sys
from pathlib import Path
from subprocess import CompletedProcess
from tempfile import TemporaryDirectory

from alarmd import signals
from alarmd.cli import main

_context = multiprocessing.get_context("forkserver")


def _run(arguments, streams, environment, cwd):
    os.environ.clear()
    os.environ.update(environment)
    os.chdir(cwd)
    signals._random.seed()  # Or every server would draw the same ids.
    writing = os.O_WRONLY | os.O_CREAT | os.O_APPEND
    for number, path in enumerate(streams):
        os.dup2(os.open(path, writing if number else os.O_RDONLY), number)
    sys.stdin = os.fdopen(0, encoding="utf-8", closefd=False)
    sys.argv = ["alarmd", *arguments]
    main()


def run(arguments, input="", cwd=None, timeout=None):
    """As `subprocess.run`, with what it printed."""
    with TemporaryDirectory() as folder:
        given, *printed = streams = [Path(folder, name) for name in ("in", "out", "err")]
        given.write_text(input, encoding="utf-8")
        command = Forked(arguments, streams, cwd)
        try:
            command.communicate(timeout)
            assert command.returncode is not None, "it never ended"
        finally:
            command.kill()
        return CompletedProcess(arguments, command.returncode, *(path.read_text("utf-8") for path in printed))


class Forked:
    """As much of `subprocess.Popen` as the tests use. `streams` are the files for its input and output."""

    def __init__(self, arguments, streams, cwd=None):
        ours = [
            name for name in sys.modules if name.startswith(("alarmd.", "adapters.", "scheduler", "reports"))
        ]
        _context.set_forkserver_preload([*ours, "sqlalchemy.dialects.postgresql", "psycopg", __name__])
        given = [*map(str, arguments)], streams, dict(os.environ), cwd or Path.cwd()
        self._child = child = _context.Process(target=_run, args=given)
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
