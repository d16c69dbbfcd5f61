"""A model as plain data that remembers the line of every key, and the files that it names."""

import hashlib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.archives import is_zipped_table, unzipped
from epicell._inputs.boundaries import BoundaryFile, Features, read_boundaries
from epicell._inputs.files import File, is_within, read_file
from epicell._inputs.graphs import Graph, read_graph
from epicell._inputs.labelled import sheet_to_read, with_row_labels
from epicell._inputs.matrices import read_raster, table_as_matrix
from epicell._inputs.rasters import Footprint
from epicell._inputs.sheet_faults import has_exported_errors
from epicell._inputs.tables import Table, read_table, table_in_memory
from epicell._messages import Message, file_line, option
from epicell._model.fit_comments import fit_notes

Keys = tuple[str | int, ...]
"""The path to a value from the top of the model, such as ('rules', 0, 'probability')."""

_OPTION_KEYS: dict[str | int, str] = {f"--{name}": name for name in ("set", "until", "step", "by")}
"""The first key of a value that an option gave, and not the file."""


@dataclass(frozen=True)
class Document:
    """A model as the user wrote it: its text, its plain data and the line of each key.

    It also reads the files that the model names, which must lie in the folder `within`, if there is
    one. `digests`, `files` and `notes` grow as they are read.
    """

    name: str
    folder: Path
    text: str
    data: Any
    lines: Mapping[Keys, int]
    within: Path | None = None
    digests: dict[str, str] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _tables: dict[Keys, Table] = field(default_factory=dict)
    _footprints: list[Footprint] = field(default_factory=list)
    _graphs: dict[str, Graph] = field(default_factory=dict)
    cache: dict[object, Any] = field(default_factory=dict)
    """Boundary files, and what is made of their shapes."""

    def __getstate__(self) -> dict[str, Any]:
        # Shapes are large, and a worker of a cluster needs only their tables.
        return self.__dict__ | {"cache": {}}

    @property
    def paths(self) -> list[Path]:
        return list(self.files.values())

    def copy(self) -> "Document":
        """Return a document that can read further files, and leave this one as it is."""
        digests, files, tables = dict(self.digests), dict(self.files), dict(self._tables)
        return replace(self, digests=digests, files=files, notes=[*self.notes], _tables=tables)

    def place(self, keys: Keys) -> str:
        """Return where a value was given: a file's line, an option, or its path in a dict."""
        if keys and keys[0] in _OPTION_KEYS:
            return option(_OPTION_KEYS[keys[0]], *keys[1:2])
        if not self.lines:
            path = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
            return self.name + path
        while keys not in self.lines:
            keys = keys[:-1]
        return file_line(self.name, self.lines[keys])

    def error(self, keys: Keys, message: Message) -> InputError:
        """Return an error that points at a value."""
        return InputError(message.at(self.place(keys)))

    def all_notes(self) -> list[str]:
        """Return what was skipped or assumed in reading the files."""
        table_notes = [note for table in self._tables.values() for note in table.notes]
        return [*fit_notes(self.name, self.text), *table_notes, *self.notes]

    def table(self, source: Any, keys: Keys, *, has_counts: bool = False) -> Table:
        """Return the table that a file's name, or an object in its place, stands for.

        A graph file stands for the table of its nodes, and a boundary file for that of its
        features. A number that is merged over several rows goes to each, unless the table
        `has_counts`.
        """
        if keys not in self._tables:
            if graph := self.graph(source, keys):
                self._tables[keys] = graph.node_table()
            elif not isinstance(source, str):
                table = self._tables[keys] = table_in_memory(source, self.place(keys))
                self.digests[".".join(map(str, keys))] = table.digest()
        return self._tables[keys] if has_counts else self._tables[keys].filled()

    def sheet(self, source: Any, keys: Keys, name: str | None) -> Table:
        """Return a table whose rows may have labels. One sheet among several must be named."""
        if not isinstance(source, str):
            return self.table(with_row_labels(source), keys, has_counts=True)
        if (Table, source, name) not in self.cache:
            file = unzipped(self._read(source, keys))
            table = read_table(file, sheet=sheet_to_read(file, name, self.place(keys)))
            self._tables[keys] = self.cache[Table, source, name] = self._with_decimal_mark(table)
        cached: Table = self.cache[Table, source, name]
        return cached

    def graph(self, source: Any, keys: Keys) -> Graph | None:
        """Return the graph in a file, if it has one. Any other file is kept for `table`."""
        if not isinstance(source, str) or keys in self._tables:
            return None
        if source not in self._graphs:
            file = self._read(source, keys)
            layer = self._layer(keys)
            may_have_shapes = layer is not None or not is_zipped_table(file)
            if may_have_shapes and (boundaries := self._boundary_file(source, file, keys)):
                self._tables[keys] = boundaries.layer(layer, self.place(keys)).table
                return None
            file = unzipped(file)
            if (graph := read_graph(file)) is None:
                table = self._with_decimal_mark(read_table(file))
                if has_exported_errors(file.content):
                    table = replace(table, marks=replace(table.marks, has_faults=True))
                self._tables[keys] = table
                return None
            self._graphs[source] = graph
            self.notes.extend(graph.notes)
        return self._graphs[source]

    def features(self, source: str, keys: Keys, layer: str | None, key: str) -> Features:
        """Return a layer of a boundary file: the one named, or the one with the column `key`."""
        boundaries: BoundaryFile | None = self.cache.get(source)
        if boundaries is None or source not in self.digests:
            file = self._read(source, keys)
            if (boundaries := self._boundary_file(source, file, keys)) is None:
                raise self.error(keys, Message("boundaries.unknown-format", file=file.name))
        return boundaries.layer(layer, self.place(keys), key)

    def _boundary_file(self, source: str, file: File, keys: Keys) -> BoundaryFile | None:
        if boundaries := read_boundaries(file, lambda name: self._sibling(source, name, keys)):
            self.cache[source] = boundaries
        return boundaries

    def _layer(self, keys: Keys) -> str | None:
        """Return the `layer` that the model gives beside a file's name, if it gives one."""
        entry = self.data
        for key in keys:
            entry = entry.get(key) if isinstance(entry, Mapping) else None
        layer = entry.get("layer") if isinstance(entry, Mapping) else None
        return None if layer is None else str(layer)

    def matrix(self, source: Any, keys: Keys, *, has_counts: bool = False) -> NDArray[np.float64]:
        """Return the matrix that a file's name, or an array in its place, stands for.

        A raster must lie where the model's first one does.
        """
        if isinstance(source, str):
            file = self._read(source, keys)
            if raster := read_raster(file, lambda name: self._sibling(source, name, keys)):
                self.notes.extend(note for note in raster.notes if note not in self.notes)
                if raster.footprint:
                    self._footprints.append(raster.footprint)
                    self._footprints[0].require_same(raster.footprint)
                return raster.values
            table = self._with_decimal_mark(read_table(file, is_matrix=True))
            return table_as_matrix(self._tables.setdefault(keys, table), has_counts=has_counts)
        try:
            if isinstance(source, np.ma.MaskedArray):
                source = np.ma.filled(source.astype(float), np.nan)
            matrix = np.array(source.toarray() if hasattr(source, "toarray") else source, float)
        except (TypeError, ValueError):
            raise self.error(keys, Message("inputs.not-a-matrix")) from None
        self.record(keys, repr(matrix.shape).encode() + matrix.tobytes())
        return matrix

    def _with_decimal_mark(self, table: Table) -> Table:
        return replace(table, decimal=self.data.get("decimal") or "")

    def record(self, keys: Keys, content: bytes) -> None:
        """Keep the hash of an input that came from memory."""
        self.digests[".".join(map(str, keys))] = hashlib.sha256(content).hexdigest()

    def _sibling(self, source: str, name: str, keys: Keys) -> File | None:
        """Read the file of some name that lies beside one that the model names, if there is one."""
        sibling = re.sub(r"[^/\\]*$", "", source) + name
        return self._read(sibling, keys) if os.path.lexists(self._path(sibling)) else None

    def _path(self, name: str) -> Path:
        """Return the path of a file that the model names, perhaps with Windows' backslashes."""
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's version can raise)
        if "\\" in name and not (is_within(path, self.within) and os.path.lexists(path)):
            path = self.folder / name.replace("\\", "/")
        return path

    def _read(self, name: str, keys: Keys) -> File:
        """Read a file that the model names, and record it."""
        path = self._path(name)
        file = read_file(path, self.place(keys), within=self.within)
        self.digests[name] = file.digest
        self.files[name] = path.resolve()
        return file
