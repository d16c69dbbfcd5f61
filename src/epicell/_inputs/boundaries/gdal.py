"""Shapefiles and GeoPackages, read by GDAL through pyogrio.

GDAL gets a copy in memory whose signature was checked. So it reads nothing that was not recorded,
and cannot take it for a format that names other files or addresses.
"""

import codecs
import contextlib
import functools
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from epicell._errors import InputError
from epicell._inputs.boundaries.features import Features, check_feature_count, feature_table
from epicell._inputs.encodings import decode
from epicell._inputs.files import File
from epicell._inputs.workbooks import as_text
from epicell._messages import Message

SHAPEFILE_PARTS = ("shp", "shx", "dbf", "prj", "cpg")

_LANGUAGE_DRIVERS = {
    0x01: "cp437", 0x02: "cp850", 0x13: "cp932", 0x26: "cp866", 0x4D: "gbk", 0x4E: "cp949",
    0x4F: "cp950", 0x50: "cp874", 0x64: "cp852", 0x65: "cp866", 0x7A: "gbk", 0x7D: "cp1255",
    0x7E: "cp1256", 0xC8: "cp1250", 0xC9: "cp1251", 0xCA: "cp1254", 0xCB: "cp1253",
}  # fmt: skip
"""Code pages by byte 29 of a dBase file. Windows' own is absent: programs write it by default."""


def is_shapefile(file: File) -> bool:
    return file.content.startswith(b"\0\0\x27\x0a")


def is_geopackage(file: File) -> bool:
    return file.content.startswith(b"SQLite format 3\0") and file.content[68:70] == b"GP"


def read_shapefile(name: str, parts: Mapping[str, bytes]) -> Features:
    """Read a shapefile from the contents of its files, by their suffixes."""
    for suffix in ("dbf", "shx"):
        if not parts.get(suffix):
            raise InputError(Message("boundaries.part-missing", name, suffix=suffix))
    if not parts["shp"].startswith(b"\0\0\x27\x0a") or _is_cut_short(parts["shp"]):
        raise InputError(Message("boundaries.damaged", name))
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        for suffix in ("shp", "shx", "dbf"):
            writer.writestr(f"a.{suffix}", parts[suffix])
    # Latin-1 keeps every byte, so the real encoding can be chosen with all the texts in sight.
    columns, geometries, _ = _read_layer(archive.getvalue(), name, encoding="ISO-8859-1")
    texts = {text for title, column in columns.items() for text in (title, *column)}
    decoded = _decoded(sorted(text for text in texts if not text.isascii()), parts)
    columns = {
        _tidy(decoded.get(title, title)): [_tidy(decoded.get(text, text)) for text in column]
        for title, column in columns.items()
    }
    crs = "".join(decode(parts.get("prj", b""))).strip("\ufeff\0 \r\n")
    return Features(feature_table(name, columns, len(geometries)), geometries, crs)


def geopackage_layers(file: File) -> dict[str, Callable[[], Features]]:
    """Return a reader of each layer of polygons or, if there is none, of every layer."""
    content = file.content
    if content[18:20] == b"\2\2":  # SQLite cannot open a file with a write-ahead log in memory.
        content = content[:18] + b"\1\1" + content[20:]
    with _gdal(file.name) as pyogrio:
        kinds = dict(pyogrio.list_layers(content).tolist())
    if not kinds:
        raise InputError(Message("boundaries.no-features", file.name))
    areas = [name for name, kind in kinds.items() if re.search("Polygon|Unknown", kind or "")]
    return {
        layer: functools.partial(_read_geopackage, content, file.name, layer)
        for layer in areas or kinds
    }


def _read_geopackage(content: bytes, name: str, layer: str) -> Features:
    columns, geometries, crs = _read_layer(content, name, layer=layer)
    columns = {_tidy(title): [*map(_tidy, column)] for title, column in columns.items()}
    return Features(feature_table(name, columns, len(geometries)), geometries, crs)


@contextlib.contextmanager
def _gdal(name: str) -> Iterator[Any]:
    """Give pyogrio, with its warnings silenced and its errors put into words."""
    try:
        import pyogrio
        from pyogrio.errors import DataLayerError, DataSourceError
    except ImportError:
        raise InputError(Message("boundaries.extra-missing", name)) from None
    try:
        with warnings.catch_warnings(action="ignore"):
            yield pyogrio
    except (DataLayerError, DataSourceError, UnicodeDecodeError):
        raise InputError(Message("boundaries.damaged", name)) from None


def _read_layer(
    content: bytes, name: str, **options: str
) -> tuple[dict[str, list[str]], list[bytes | None], str]:
    """Return a layer's columns as texts, its geometries as well-known binary, and its system."""
    with _gdal(name) as pyogrio:
        check_feature_count(pyogrio.read_info(content, **options)["features"], name)
        about, numbers, geometries, fields = pyogrio.raw.read(
            content, force_2d=True, datetime_as_string=True, return_fids=True, **options
        )
    columns = {
        title: [value if isinstance(value, str) else as_text(value) for value in field.tolist()]
        for title, field in zip(about["fields"], fields, strict=True)
    }
    shapes = [None] * len(numbers) if geometries is None else list(geometries)
    return columns, shapes, about["crs"] or ""


def _is_cut_short(shp: bytes) -> bool:
    """Tell whether a .shp file is shorter than its header says. GDAL would give empty shapes."""
    return len(shp) < max(100, 2 * int.from_bytes(shp[24:28], "big"))


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip())


def _decoded(texts: list[str], parts: Mapping[str, bytes]) -> dict[str, str]:
    """Return the true reading of each text that was read as Latin-1.

    What is valid as UTF-8 is that, whatever the file declares. Next comes the declared code page,
    and last a guess from the words.
    """
    raw = [text.encode("latin-1", "replace").replace(b"\n", b" ") for text in texts]
    with contextlib.suppress(UnicodeDecodeError):
        # A field has a fixed width in bytes, which may cut its last character in two.
        readings = [codecs.utf_8_decode(text, "strict", False)[0] for text in raw]
        if not "".join(readings).isascii():
            return dict(zip(texts, readings, strict=True))
    if code_page := _declared_code_page(parts):
        with contextlib.suppress(UnicodeError, LookupError):
            return dict(zip(texts, [text.decode(code_page) for text in raw], strict=True))
    guessed = "".join(decode(b"\n".join([b"", *raw]))).split("\n")[1:]
    return dict(zip(texts, guessed, strict=False))


def _declared_code_page(parts: Mapping[str, bytes]) -> str | None:
    declared = parts.get("cpg", b"").decode("ascii", "ignore").strip()
    if number := re.fullmatch(r"(?:ANSI|OEM)?\s*(8859)?[-_]?(\d+)", declared, re.I):
        return f"iso8859-{number[2]}" if number[1] else f"cp{number[2]}"
    return declared or _LANGUAGE_DRIVERS.get(int.from_bytes(parts["dbf"][29:30]))
