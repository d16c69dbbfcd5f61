"""The roster of a model's cells: their ids, sites and data, which no parameter changes."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import WHOLE_NUMBER, Column
from epicell._inputs.spellings import lookalikes
from epicell._messages import Message, suggest
from epicell._model.scope import CellColumns
from epicell._space.arrays import Integers, Reals
from epicell._space.ids import as_whole_numbers
from epicell._space.paint import Painting
from epicell._space.vocabulary import Categories, Vocabulary

AXES = ("row", "col", "level")
_T = TypeVar("_T")


@dataclass(frozen=True)
class LayerData:
    """What a layer has read from its files. A model with no `cells` has those that these name."""

    names: Sequence[str]


@dataclass(frozen=True)
class Roster:
    """The cells as the model file and its data give them, shared by all variants of the model.

    Attributes:
        kind: Where they come from: grid, count, table, population (a raster) or network.
        shape: The sizes of the grid on which the cells stand, if any.
        sites: The site of each cell, counted from `origin`. It is None on a grid proper, where
            each site is one cell.
        columns: The attributes that came in a table. A text is held as its code in `vocabulary`.
        categories: For each column of texts, the texts that it has.
        files: The attributes that came as matrices or images.
        faults: For each column with a workbook's error in it, the error to raise if it is used.
    """

    kind: str
    size: int
    shape: tuple[int, ...] = ()
    sites: NDArray[np.uint32] | None = None
    origin: tuple[int, ...] = ()
    ids: Column | None = None
    columns: dict[str, Reals] = field(default_factory=dict)
    categories: dict[str, Categories] = field(default_factory=dict)
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    files: dict[str, Reals] = field(default_factory=dict)
    faults: dict[str, Message] = field(default_factory=dict)
    layer_data: dict[str, LayerData] = field(default_factory=dict)
    painting: Painting | None = None
    _cache: dict[str, tuple[Hashable, Any]] = field(default_factory=dict)

    def cached(self, layer: str, inputs: Hashable, build: Callable[[], _T]) -> _T:
        """Return what is slow to build for a layer, and keep it while its inputs stay the same.

        All variants of a model share one roster, and so most of them share their networks.
        """
        if layer not in self._cache or self._cache[layer][0] != inputs:
            self._cache[layer] = inputs, build()
        built: _T = self._cache[layer][1]
        return built

    @property
    def axes(self) -> tuple[str, ...]:
        """The attributes that follow from a cell's place on a grid or a raster."""
        return AXES[: len(self.shape)] if self.kind in ("grid", "population") else ()

    @property
    def given(self) -> CellColumns:
        """The attributes that come with the cells, for checking expressions."""
        built_in = {*self.axes, "id"} | ({*AXES, "x", "y"} & self.columns.keys())
        columns = {name: self.categories.get(name) for name in (*self.axes, *self.columns, "id")}
        return CellColumns(columns, frozenset(built_in), len(self.shape))

    @property
    def array_shape(self) -> tuple[int, ...]:
        """The shape to which the values of an attribute broadcast."""
        return self.shape if self.kind == "grid" else (self.size,)

    def require_values(self, name: str) -> None:
        """Refuse an attribute whose column has a workbook's error in it."""
        if name in self.faults:
            raise InputError(self.faults[name])

    def lookalikes(self, name: str) -> tuple[str, str] | None:
        """Return two texts of a column that differ only in letter case, accents or the like."""
        if name == "id" or name not in self.categories:
            return None
        find = functools.partial(lookalikes, self.categories[name].labels)
        return self.cached(f"cells.{name}", (), find)

    def column(self, name: str) -> NDArray[Any]:
        """Return an attribute that came with the cells, a grid's in a shape that broadcasts."""
        self.require_values(name)
        if (values := self.files.get(name, self.columns.get(name))) is not None:
            return values.reshape(self.array_shape)
        if name == "id":
            return np.arange(self.size).reshape(self.array_shape)
        axis = self.axes.index(name)
        if self.sites is None:
            return np.indices(self.shape, sparse=True)[axis]
        return self.sites // math.prod(self.shape[axis + 1 :]) % self.shape[axis]

    def numbers_of(self, ids: Sequence[str]) -> Integers:
        """Return the number of the cell that has each of some ids, or -1. 2.0 may stand for 2."""
        names = Column.of(ids)
        if self.ids is None:
            names = as_whole_numbers(names)
            is_number, values = names.search(WHOLE_NUMBER), np.full(len(names), -1.0)
            values[is_number] = names.where(is_number).floats()
            return np.where((values >= 0) & (values < self.size), values, -1).astype(np.int64)
        numbers = self.ids.codes_of(names).astype(np.int64)
        if (is_unknown := numbers < 0).any():
            respelled = as_whole_numbers(names.where(is_unknown))
            numbers[is_unknown] = self._whole_ids.codes_of(respelled)
        return numbers

    @functools.cached_property
    def _whole_ids(self) -> Column:
        """The ids with 2.0 written as 2, unless that would make two of them one."""
        assert self.ids is not None
        respelled = as_whole_numbers(self.ids)
        return respelled if respelled.n_distinct == self.size else self.ids

    def number_of(self, name: str) -> int | None:
        """Return the number of the cell that has this id."""
        if self.ids is not None:
            number = self.ids.code_of(name)
            if number is None and not name.isascii():
                return self.ids.code_of(unicodedata.normalize("NFC", name))
            if number is None and re.fullmatch(r"-?[0-9][-+.eE0-9]*", name):
                return self._whole_ids.code_of(as_whole_numbers(Column.of([name]))[0])
            return number
        match = re.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0+)?", name)
        return int(match[1]) if match and int(match[1]) < self.size else None

    def find(self, cell: str | Sequence[int], place: str) -> int:
        """Return the number of a cell given by its id or its position."""
        if isinstance(cell, str):
            if self.kind == "grid" and len(self.shape) > 1:
                raise InputError(Message("space.not-a-position", place, cell=cell))
            number = self.number_of(cell)
            if number is None:
                message = Message("space.unknown-id", place, name=cell, hint=self.id_hint(cell))
                raise InputError(message)
            return number
        position = str(list(cell))
        if not self.shape:
            if (number := self.number_of(str(tuple(cell)))) is not None:  # A NetworkX node.
                return number
            raise InputError(Message("space.position-without-grid", place, position=position))
        origin = self.origin or (0,) * len(self.shape)
        last = [o + size - 1 for o, size in zip(origin, self.shape, strict=True)]
        is_inside = all(o <= c <= n for o, c, n in zip(origin, cell, last, strict=False))
        if len(cell) != len(last) or not is_inside:
            corners = {"first": str(list(origin)), "last": str(last)}
            message = Message("space.position-off-grid", place, position=position, **corners)
            raise InputError(message)
        site = int(np.ravel_multi_index(tuple(np.subtract(cell, origin)), self.shape))
        if self.sites is None:
            return site
        if not (is_there := self.sites == site).any():
            raise InputError(Message("space.empty-site", place, position=position))
        return int(is_there.argmax())

    def name_of(self, cell: int) -> str:
        """Name a cell as a model file would."""
        if self.kind == "grid" and len(self.shape) > 1:
            return str(list(map(int, np.unravel_index(cell, self.shape))))
        return str(cell) if self.ids is None else self.ids[cell]

    def id_hint(self, name: str) -> Message:
        """Return a sentence that offers the nearest id, or says which there are."""
        if self.ids is None:
            return Message("space.id-range", last=self.size - 1)
        return suggest(name, self.ids[:5000])

    def labels(self, cells: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        """Return the columns that name cells in a table of results."""
        if self.kind == "grid":
            return dict(zip(self.axes, np.unravel_index(cells, self.shape), strict=True))
        ids = cells if self.ids is None else np.array(list(self.ids.take(cells)), object)
        labels = {"id": ids}
        return labels | {axis: self.column(axis)[cells] for axis in self.axes}
