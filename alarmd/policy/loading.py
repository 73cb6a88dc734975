"""Building a site's policy from its preset, the kinds of device, and its own values."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from alarmd.helpers.errors import Mistake, suggest
from alarmd.plugins import installed
from alarmd.policy import DEFAULT, Policy
from alarmd.sections import merge, read_toml, validate

_FOLDER = Path(__file__).parent / "presets"
PRESETS = sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_policy(preset: str = DEFAULT, overrides: Mapping[str, Any] = {}, source: Path = _FOLDER) -> Policy:
    if preset not in PRESETS:
        raise Mistake(f'{source}: site.policy: unknown policy "{preset}". {suggest(preset, PRESETS)}')
    values = read_toml(_FOLDER / f"{DEFAULT}.toml")
    changes = read_toml(_FOLDER / f"{preset}.toml") if preset != DEFAULT else {}
    natures: dict[str, int] = {}
    for kind in map(read_toml, installed().kind_files("policy.toml")):
        natures |= kind.pop("natures", {})
        changes = merge(changes, kind.pop("presets", {}).get(preset, {}))
        values = merge(values, kind)
    for name in sorted(natures, key=natures.__getitem__):
        values["natures"].insert(natures[name] - 1, name)
    return validate(Policy, merge(merge(values, changes), overrides), source, under="policy")
