"""GeoJSON (RFC 7946), with the `crs` member that its first version had."""

import contextlib
import json
import re
import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np

from epicell._errors import InputError
from epicell._inputs.boundaries.features import Features, check_feature_count, feature_table
from epicell._inputs.files import File
from epicell._inputs.memory import require_memory
from epicell._inputs.workbooks import as_text
from epicell._messages import Message, file_line

_HEAD_BYTES = 2**12
_MEMORY_PER_BYTE = 6
_START = re.compile(r'[\s\x1e]*(\[\s*)?\{\s*"[^"\n]*"\s*:')
_GAP = re.compile(r"[\s\x1e]*")


def is_json(file: File) -> bool:
    """Tell whether a file starts as a JSON object does, or a list of them."""
    try:
        return bool(_START.match(replace(file, content=file.content[:_HEAD_BYTES]).text()))
    except InputError:  # It is not text.
        return False


def read_geojson(file: File) -> Features:
    """Read a collection of features, a list of them, or one on each line."""
    subject = Message("boundaries.this-file", file.name)
    require_memory(_MEMORY_PER_BYTE * len(file.content), subject, Message("boundaries.simplify"))
    objects = _parse(file)
    features: list[Any] = []
    for item in objects:
        kind = item.get("type") if isinstance(item, dict) else None
        if kind == "Feature":
            features.append(item)
        elif kind == "FeatureCollection" and isinstance(item.get("features"), list):
            features += item["features"]
        else:
            raise InputError(Message("boundaries.not-geojson", file.name))
    check_feature_count(len(features), file.name)
    for number, feature in enumerate(features, 1):
        if not isinstance(feature, dict) or not isinstance(feature.get("properties") or {}, dict):
            place = Message("boundaries.feature", file=file.name, number=number)
            raise InputError(Message("boundaries.not-a-feature", place))
    table = feature_table(file.name, _columns(features), len(features))
    return Features(table, [feature.get("geometry") for feature in features], _crs(objects[0]))


def _parse(file: File) -> list[Any]:
    text, decoder = file.text(), json.JSONDecoder(object_hook=_with_arrays, strict=False)
    objects, at = [], 0
    try:
        while (at := _skip_gap(text, at)) < len(text):
            value, at = decoder.raw_decode(text, at)
            objects += value if isinstance(value, list) else [value]
    except json.JSONDecodeError as error:
        place = file_line(file.name, error.lineno)
        raise InputError(Message("boundaries.damaged-json", place, column=error.colno)) from None
    except (RecursionError, ValueError):  # Nested, or with digits, beyond Python's limits.
        raise InputError(Message("boundaries.not-geojson", file.name)) from None
    return objects


def _skip_gap(text: str, at: int) -> int:
    gap = _GAP.match(text, at)
    return gap.end() if gap else at


def _with_arrays(item: dict[str, Any]) -> dict[str, Any]:
    """Turn a geometry's rings into arrays as it is parsed, since lists take ten times the memory.

    Faulty ones stay as they are, and are refused only if the geometry is used.
    """
    if item.get("type") in ("Polygon", "MultiPolygon"):
        with contextlib.suppress(TypeError, ValueError, KeyError, OverflowError):
            polygons = [item["coordinates"]] if item["type"] == "Polygon" else item["coordinates"]
            for rings in polygons:
                rings[:] = [np.array(ring, np.float64) for ring in rings]
    return item


def _columns(features: list[dict[str, Any]]) -> dict[str, list[str]]:
    """Return the properties as texts, and the features' own ids if no property is called id."""
    rows = [feature.get("properties") or {} for feature in features]
    names = dict.fromkeys(name for row in rows for name in row)
    columns = {_text(name): [_text(row.get(name)) for row in rows] for name in names}
    if all("id" in feature for feature in features) and "id" not in map(str.casefold, columns):
        columns["id"] = [_text(feature["id"]) for feature in features]
    return columns


def _text(value: object) -> str:
    # JSON allows half a character.
    text = as_text(value).rstrip("\0").encode(errors="replace").decode()
    return unicodedata.normalize("NFC", text)


def _crs(collection: dict[str, Any]) -> str:
    """Return the name of the coordinate system. One that is given by a link is not fetched."""
    crs = collection.get("crs")
    properties = crs.get("properties") if isinstance(crs, dict) else None
    if not isinstance(properties, dict):
        return ""
    return f"EPSG:{properties['code']}" if "code" in properties else str(properties.get("name", ""))
