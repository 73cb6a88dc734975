"""The release's import paths go on working, and today's imports form no circle."""

import inspect
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from operator import attrgetter

import grimp
import pytest

from alarmd import moved
from tests.support.peers import CASES

RELEASED = [line.split() for line in (CASES / "released-names.txt").read_text().splitlines()[1:]]


def accepts_as_before(function, written):
    """Each released argument keeps its name and its position, and nothing new is required."""
    now = [p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")]
    before = [name for name in written.split(",") if name]
    in_order = [name.rstrip("=") for name in (before[: before.index("*")] if "*" in before else before)]
    required = {
        p.name for p in now if p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    }
    return (
        [p.name for p in now][: len(in_order)] == in_order
        and {name.rstrip("=") for name in before} - {"*"} <= {p.name for p in now}
        and required <= set(before)
    )


def test_every_released_name_imports_from_its_old_path_and_takes_its_arguments():
    broken = []
    for module, *names in RELEASED:
        for name, written in (re.fullmatch(r"([\w.]+)(?:\((.*)\))?", each).groups() for each in names):
            try:
                found = attrgetter(name)(import_module(module))
            except (ImportError, AttributeError):
                found = None
            if found is None or (written is not None and not accepts_as_before(found, written)):
                broken.append(f"{module}:{name}")
    assert len(RELEASED) > 300 and broken == []


@pytest.mark.parametrize("first", ["adapters.transports.turns", "reports.making", "alarmd.web.setup.units"])
def test_an_old_path_may_be_a_program_s_first_import(first):
    subprocess.run([sys.executable, "-c", f"import {first}"], check=True)


def test_an_old_module_is_the_new_one_and_not_a_copy():
    assert all(import_module(old) is import_module(new) for old, new in moved.MODULES.items())


def test_no_imports_form_a_circle_or_use_an_old_path():
    graph = grimp.build_graph("alarmd", "adapters", "scheduler", "reports", cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert len(list(TopologicalSorter(imports).static_order())) == len(imports)
    sources = "".join(inspect.getsource(import_module(name)) for name in imports if _is_plain(name))
    assert not set(re.findall(r"from ([\w.]+) import", sources)) & set(moved.MODULES)


def _is_plain(module):
    return "migrations" not in module and not module.endswith("__main__")
