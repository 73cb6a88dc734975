"""GeoJSON points, as a grid: a feature is a row, and its properties are the columns."""

import json
import re
from typing import Any

from alarmd.helpers.errors import Mistake
from alarmd.inventory.columns import guess
from alarmd.inventory.grid import Grid, check_size


def read_geojson(text: str, name: str) -> Grid:
    try:
        # Numbers stay as they were written.
        document = json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        raise Mistake(f"{name}, line {error.lineno}: this is not valid JSON ({error.msg}).") from error
    except RecursionError:
        raise Mistake(f"{name} is nested too deeply to be GeoJSON.") from None
    features = _features(document, name)
    rows = [_cells(feature, f"{name}, feature {number}") for number, feature in enumerate(features, 1)]
    header = list(dict.fromkeys(key for row in rows for key in row)) or ["id"]
    check_size(name, len(rows), len(header))
    numbered = [(number, [row.get(key, "") for key in header]) for number, row in enumerate(rows, 1)]
    return Grid(numbered, "feature", header)


def _features(document: Any, name: str) -> list[Any]:
    if isinstance(document, dict):
        if "crs" in document and not re.search("CRS84|4326|4269|None", str(document["crs"])):
            raise Mistake(f"{name} is not in latitude and longitude. Export it as WGS 84 (EPSG:4326).")
        document = [document] if document.get("type") == "Feature" else document.get("features")
    if not isinstance(document, list):
        raise Mistake(f'{name} is JSON, but not GeoJSON: it has no list of "features".')
    return document


def _cells(feature: Any, where: str) -> dict[str, str]:
    if not isinstance(feature, dict) or not feature.keys() & {"properties", "geometry"}:
        raise Mistake(f'{where}: this is not a GeoJSON feature, which has "properties" and "geometry".')
    properties = feature.get("properties") or {}
    if not isinstance(properties, dict):
        raise Mistake(f'{where}: "properties" should be an object.')
    cells = {key: _text(value) for key, value in properties.items()}
    if feature.get("id") is not None and not any(guess(key)[0] == "id" for key in cells):
        cells["id"] = _text(feature["id"])
    if point := _point(feature.get("geometry"), where):
        cells = {key: cell for key, cell in cells.items() if guess(key)[0] not in ("latitude", "longitude")}
        cells |= {"longitude": _text(point[0]), "latitude": _text(point[1])}
    return cells


def _point(geometry: Any, where: str) -> list[Any]:
    match geometry:
        case None | {"coordinates": [] | None}:
            return []
        case {"type": "Point", "coordinates": [x, y, *_]} | {
            "type": "MultiPoint",
            "coordinates": [[x, y, *_]],
        }:
            return [x, y]
    raise Mistake(f"{where}: its geometry is not a single point. Each device needs one, or none.")


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else "" if value is None else json.dumps(value, ensure_ascii=False)
