import sys
from subprocess import CompletedProcess

import pytest

from alarmd.cli import main


@pytest.fixture
def run(monkeypatch, capsys):
    """The `alarmd` command in this process, which spares a second of imports each time."""

    def command(*arguments):
        monkeypatch.setattr(sys, "argv", ["alarmd", *map(str, arguments)])
        capsys.readouterr()
        with pytest.raises(SystemExit) as stopped:
            main()
        (out, err), code = capsys.readouterr(), stopped.value.code
        return CompletedProcess(
            arguments, *((1, out, err + code) if isinstance(code, str) else (code, out, err))
        )

    return command
