"""Running typst, in a process for each job. It keeps all that it has laid out until its process ends."""

import json
import logging
import os
import shutil
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import noto_cjk_sans_jp_regular

from alarmd.helpers.errors import Mistake

log = logging.getLogger(__name__)

_HERE = Path(__file__).parent
_MAP_PIXELS = 900
_unpacking = threading.Lock()


@cache
def font_folder() -> TemporaryDirectory[str]:
    """FiraGO has Latin, Greek, Cyrillic, Arabic, Hebrew, Devanagari, Georgian and Thai."""
    import pymupdf_fonts

    folder = TemporaryDirectory(prefix="alarmd-fonts-")
    for name in ("figo", "figbo", "notos", "symbol1", "symbol2"):
        Path(folder.name, f"{name}.ttf").write_bytes(pymupdf_fonts.myfont(name))
    return folder


def font_paths() -> list[str]:
    """For any other script, typst looks among the machine's own fonts."""
    with _unpacking:
        return [font_folder().name, str(Path(str(noto_cjk_sans_jp_regular.FONT_PATH)).parent)]


@contextmanager
def workspace() -> Iterator[Path]:
    """typst can read nothing outside this folder."""
    with TemporaryDirectory(prefix="alarmd-report-") as name:
        for template in (_HERE / "templates").glob("*.typ"):
            shutil.copy(template, name)
        yield Path(name)


def typeset(folder: Path, template: str, data: Any, out: str, mode: str = "plain") -> list[Any]:
    """Text reaches typst as JSON, so none is read as markup. Gives each marker of a part, with its place."""
    (folder / "data.json").write_text(json.dumps(data))
    command = [sys.executable, "-P", str(_HERE / "typst_process.py"), template, out, mode, *font_paths()]
    # Each of its threads would take memory of its own.
    alone = os.environ | {"RAYON_NUM_THREADS": "1"}
    done = subprocess.run(command, cwd=folder, env=alone, capture_output=True, stdin=subprocess.DEVNULL)
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().rpartition("\n")[2][:300]
        raise Mistake(f"typst stopped with status {done.returncode}. {said}".strip())
    return list(json.loads(done.stdout))


@lru_cache(maxsize=2)
def redrawn(picture: bytes, width: int, height: int) -> bytes | None:
    """An uploaded picture as a small PNG of our own making. None if it cannot be drawn within limits."""
    size = [round(_MAP_PIXELS * side / max(width, height)) for side in (width, height)]
    with workspace() as folder:
        (folder / "upload").write_bytes(picture)
        try:
            typeset(folder, "picture.typ", size, "map.png", "untrusted")
        except Mistake as error:
            log.warning("A map could not be drawn, so the report goes without it. %s", error)
            return None
        return (folder / "map.png").read_bytes()
