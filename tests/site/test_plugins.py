import os
import re
import socket
import subprocess
import sys
from contextlib import closing
from copy import deepcopy
from pathlib import Path

from alarmd.conditions import Condition
from alarmd.net import free_port
from alarmd.plugins import installed
from alarmd.signals import Signal
from alarmd.web.access import guarded
from tests.support.desk import Process, alarmd
from tests.support.waiting import until


def test_an_adapter_adds_a_condition_a_sweep_and_a_page(lite):
    registry, page = deepcopy(installed()), guarded("viewer")
    flood = Signal(condition="flood", feed="acme", address="device:P-101", standing=True, routine=True)
    page.get("/acme")(lambda: "hello")
    registry.add_conditions([Condition("flood", "Flood", "emergency")])
    registry.sweeps.append(lambda center: center.bus.submit(flood))
    registry.pages.append(lambda center: [page])
    lite.site.registry = registry
    lite.restart()
    (alarm,) = until(lite.emergencies)
    assert (alarm["title"], alarm["priority"], lite.http.get("/acme").json()) == ("Flood", 1, "hello")


def test_the_manual_s_example_adapter_installs_and_raises_an_alarm(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/extending.md").read_text()
    (tmp_path / "source").mkdir()
    for name, text in re.findall(r"^`([\w.]+)`\n\n```\w+\n(.*?)```", page, re.M | re.S):
        (tmp_path / "source" / name).write_text(text)
    install = "-m pip install -q --no-index --no-deps --no-build-isolation --target installed ./source"
    subprocess.run([sys.executable, *install.split()], cwd=tmp_path, check=True)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "installed"))

    site, port = Process(tmp_path / "site"), free_port()
    site.forked = False
    with (site.folder / "alarmd.toml").open("a") as settings:
        settings.write(f'[acme]\nlisten = "127.0.0.1:{port}"\n')
    (tmp_path / "list.csv").write_text("id,kind,building,source\nA-1,panic,Annex,acme:042\n")
    assert (
        alarmd("devices", "import", tmp_path / "list.csv", "--site", site.folder, env=os.environ).returncode
        == 0
    )
    with closing(site.start()), socket.socket(type=socket.SOCK_DGRAM) as button:
        button.settimeout(20)
        for line in (b"junk", b"HELP 42\n"):
            button.sendto(line, ("127.0.0.1", port))
        assert button.recv(10) == b"OK"
        assert [(alarm["device"], alarm["location"]) for alarm in site.emergencies()] == [("A-1", "Annex")]
        until(lambda: site.troubles("bad_input"))
