"""schemathesis, against the description that a real server gives of itself."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.long
@pytest.mark.timeout(300)
def test_the_api_does_what_its_description_says(make, tmp_path):
    desk = make(process=True)
    desk.press()
    config = Path(__file__).with_name("schemathesis.toml")
    command = [sys.executable, "-m", "schemathesis.cli", "--config-file", config, "--no-color", "run"]
    command += [f"{desk.url}/openapi.json", "-H", f"Authorization: Bearer {desk.add_token('root', 'admin')}"]
    found = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert found.returncode == 0, found.stdout + found.stderr
