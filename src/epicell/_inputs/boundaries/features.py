"""The layers of a boundary file, each a table with a geometry for every row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.tables import Table
from epicell._messages import Message, listing, suggest

MAX_BOUNDARY_BYTES = 2**30
MAX_FEATURES = 200_000


class FeatureTable(Table):
    """A layer's attributes. Its rows are features, counted from 1, and not lines of a file."""

    def place(self, row: int) -> Message:
        return Message("boundaries.feature", file=self.name, number=int(self.lines[row]))


def feature_table(name: str, columns: Mapping[str, Sequence[str]], size: int) -> Table:
    """Return the table of a layer of `size` features."""
    if not size:
        raise InputError(Message("boundaries.no-features", name))
    if not columns:
        raise InputError(Message("boundaries.no-columns", name))
    return FeatureTable(name, [*map(Column.of, columns.values())], range(1, size + 1), [*columns])


def check_feature_count(size: int, name: str) -> None:
    if size > MAX_FEATURES:
        raise InputError(Message("boundaries.too-many", name, count=size, limit=MAX_FEATURES))


@dataclass(frozen=True)
class Features:
    """One layer. A geometry is a GeoJSON object, well-known binary, or None.

    `crs` is the coordinate system as the file names it. It is empty if the file names none.
    """

    table: Table
    geometries: Sequence[Any]
    crs: str


@dataclass(frozen=True)
class BoundaryFile:
    """A file's layers by name. Each is read when it is first asked for."""

    name: str
    layers: Mapping[str, Callable[[], Features]]

    def layer(self, name: str | None, asked_at: str, key: str | None = None) -> Features:
        """Return the layer of that name. With none, it is the only one that `key` can mean."""
        if name is not None:
            for other, read in self.layers.items():
                if name.casefold() == other.casefold():
                    return read()
            hint = suggest(name, self.layers)
            raise InputError(
                Message("boundaries.no-layer", asked_at, file=self.name, name=name, hint=hint)
            )
        names = list(self.layers)
        if key is not None and len(names) > 1:
            names = self._layers_with(key) or names
        if len(names) > 1:
            arguments = {"file": self.name, "count": len(names), "names": listing(names)}
            is_option = getattr(asked_at, "code", None) == "common.option"
            code = "boundaries.layer-option-needed" if is_option else "boundaries.layer-key-needed"
            raise InputError(Message(code, asked_at, **arguments, first=names[0]))
        return self.layers[names[0]]()

    def _layers_with(self, key: str) -> list[str]:
        """Return the layers in which a column names each feature, or else those that have it."""
        columns = {
            name: table.columns[position]
            for name, read in self.layers.items()
            if (position := (table := read().table).find(key)) is not None
        }
        return [name for name, c in columns.items() if c.first_repeat() is None] or list(columns)
