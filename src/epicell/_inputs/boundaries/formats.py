"""Tell which format a boundary file has, and gather the files that belong to it."""

import functools
import io
import zipfile
from collections.abc import Callable
from pathlib import PurePath, PurePosixPath

from epicell._errors import InputError
from epicell._inputs import archives
from epicell._inputs.boundaries import gdal
from epicell._inputs.boundaries.features import MAX_BOUNDARY_BYTES, BoundaryFile, Features
from epicell._inputs.boundaries.geojson import is_json, read_geojson
from epicell._inputs.files import File, check_size
from epicell._inputs.geotiff import Sibling
from epicell._messages import Message

_Layers = dict[str, Callable[[], Features]]


def read_boundaries(file: File, sibling: Sibling) -> BoundaryFile | None:
    """Return the layers of a boundary file, or None if it is a file of another kind."""
    layers = _zipped_layers(file) if archives.is_zip(file) else _layers(file, sibling)
    if not layers:
        return None
    return BoundaryFile(file.name, {name: functools.cache(read) for name, read in layers.items()})


def _layers(file: File, sibling: Sibling) -> _Layers:
    path = PurePath(file.name.removesuffix(".gz"))
    if not (gdal.is_shapefile(file) or gdal.is_geopackage(file) or is_json(file)):
        if path.suffix.lower() in (".shp", ".gpkg", ".geojson"):
            raise InputError(Message("boundaries.damaged", file.name))
        return {}
    check_size(len(file.content), MAX_BOUNDARY_BYTES, Message("boundaries.this-file", file.name))
    if gdal.is_geopackage(file):
        return gdal.geopackage_layers(file)
    if not gdal.is_shapefile(file):
        return {path.stem: functools.partial(read_geojson, file)}
    if path.suffix.lower() == ".shx":  # An index starts as its shapefile does.
        raise InputError(Message("boundaries.name-the-shp", file.name))
    parts = {"shp": file.content}
    for suffix in gdal.SHAPEFILE_PARTS[1:]:
        if part := sibling(f"{path.stem}.{suffix}") or sibling(f"{path.stem}.{suffix.upper()}"):
            parts[suffix] = part.content
    return {path.stem: functools.partial(gdal.read_shapefile, file.name, parts)}


def _zipped_layers(file: File) -> _Layers:
    """Return the layers of every boundary file in an archive."""
    with archives.unpacking(file.name), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        members = {member.filename.lower(): member for member in archives.members_of(archive)}
        paths = [PurePosixPath(name) for name in members]
        chosen = [path for path in paths if path.suffix in (".shp", ".gpkg", ".geojson")]
        if not chosen and [path.suffix for path in paths] == [".json"]:
            chosen = paths
        stems = {path.with_suffix("") for path in chosen}
        size = sum(members[str(path)].file_size for path in paths if path.with_suffix("") in stems)
        check_size(size, MAX_BOUNDARY_BYTES, Message("inputs.unpacked", subject=f"'{file.name}'"))

        def read(folder: PurePosixPath, name: str) -> File | None:
            member = members.get(str(folder / name.lower()))
            return archives.unpack(archive, member, file) if member else None

        layers: _Layers = {}
        for path in chosen:
            main = archives.unpack(archive, members[str(path)], file)
            for name, layer in _layers(main, functools.partial(read, path.parent)).items():
                layers[f"{members[str(path)].filename}/{name}" if name in layers else name] = layer
    return layers
