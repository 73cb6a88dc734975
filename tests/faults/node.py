"""A server that can be killed while it starts, and whose clock and file sizes can be changed as it runs."""

import os
import re
import resource
import struct
import subprocess
from pathlib import Path

import httpx

from tests.support.desk import Process
from tests.support.peers import need
from tests.support.waiting import until


class Node(Process):
    forked = False
    # What CLOCK_STEP names, for every node of the site.
    _step = None

    def start(self):
        self.launch()
        until(self.answers, 60)
        return self

    def answers(self):
        assert self.process.poll() is None, self.log.read_text()[-2000:]
        try:
            return self.http.get("/healthz")
        except httpx.TransportError:
            return None

    def loosen_clock(self):
        """Call before it starts."""
        library, self._step = self.folder / "stepped_clock.so", self.folder / "clock-step"
        source = Path(__file__).with_name("stepped_clock.c")
        subprocess.run(
            [need("cc", package="gcc libc6-dev"), "-shared", "-fPIC", "-o", library, source], check=True
        )
        self._step.write_bytes(bytes(8))
        self.environment = {"LD_PRELOAD": str(library), "CLOCK_STEP": str(self._step)}

    def step_clock(self, seconds):
        with self._step.open("r+b", buffering=0) as file:
            (before,) = struct.unpack("q", file.read())
            os.pwrite(file.fileno(), struct.pack("q", before + seconds), 0)

    def limit_files(self, size=resource.RLIM_INFINITY):
        resource.prlimit(self.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))

    @property
    def megabytes(self):
        return (
            int(re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{self.process.pid}/status").read_text())[1]) / 1024
        )
