"""The roster of a model's cells: their ids, sites and data, which no parameter changes."""

import functools
import math
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import WHOLE_NUMBER, Column
from epicell._inputs.memory import require_memory
from epicell._inputs.spellings import lookalikes
from epicell._messages import Message, suggest
from epicell._model.scope import CellColumns
from epicell._space.arrays import Integers, Reals
from epicell._space.ids import as_whole_numbers
from epicell._space.paint import Painting
from epicell._space.vocabulary import Categories, Vocabulary

AXES = ("row", "col", "level")
MAX_CELLS = 2**31 - 2**16  # A cell's number, with a kernel's padding, must fit in 32 bits.
_T = TypeVar("_T")


@dataclass(frozen=True)
class LayerData:
    """What a layer has read from its files. A model with no `cells` has those that these name."""

    names: Sequence[str]


@dataclass(frozen=True)
class Rows:
    """Rows that each stand for many cells, which are numbered row by row.

    Attributes:
        roster: One cell for each row.
        people: The cells that each row stands for.
        place: Where the model gives them, and `bytes_each` what listing one takes.
    """

    roster: "Roster"
    people: Integers
    place: str
    bytes_each: int

    @property
    def size(self) -> int:
        return self.roster.size

    def require_listable(self, why: Message | None = None) -> None:
        """Refuse to list the cells if they are too many. `why` says what keeps them apart."""
        size = int(self.people.sum())
        fix = Message("cohorts.cannot-count", why=why) if why else Message("cohorts.count-them")
        if size > MAX_CELLS:
            sizes = {"size": size, "limit": MAX_CELLS}
            raise InputError(Message("cohorts.too-many-to-list", self.place, **sizes, fix=fix))
        subject = Message("cohorts.listing", self.place, size=size)
        require_memory(size * self.bytes_each, subject, fix)


class _Repeated(Mapping[str, Reals]):
    """Some columns of rows, each repeated for the rows' cells only when it is asked for."""

    def __init__(self, rows: Rows, names: Sequence[str]) -> None:
        self._rows, self._names, self._made = rows, names, dict[str, Reals]()

    def __getitem__(self, name: str) -> Reals:
        if name not in self._names:
            raise KeyError(name)
        if name not in self._made:
            self._rows.require_listable()
            roster = self._rows.roster
            by_row = np.broadcast_to(replace(roster, faults={}).column(name), roster.array_shape)
            self._made[name] = np.repeat(by_row, self._rows.people).astype(np.float64, copy=False)
        return self._made[name]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Repeated, (self._rows, self._names)


@dataclass(frozen=True)
class Roster:
    """The cells as the model file and its data give them, shared by all variants of the model.

    Attributes:
        kind: Where they come from: grid, count, table, population (a raster) or network.
        shape: The sizes of the grid on which the cells stand, if any.
        given_sites: The `sites`, unless they follow from `rows`.
        columns: The attributes that came in a table. A text is held as its code in `vocabulary`.
        categories: For each column of texts, the texts that it has.
        files: The attributes that came as matrices or images.
        faults: For each column with a workbook's error in it, the error to raise if it is used.
        rows: For a `count`, or a table with `people`, the rows that stand for the cells. All else
            is still by cell, but no array is made until it is asked for.
    """

    kind: str
    size: int
    shape: tuple[int, ...] = ()
    given_sites: NDArray[np.uint32] | None = None
    origin: tuple[int, ...] = ()
    ids: Column | None = None
    columns: Mapping[str, Reals] = field(default_factory=dict)
    categories: dict[str, Categories] = field(default_factory=dict)
    vocabulary: Vocabulary = field(default_factory=Vocabulary)
    files: Mapping[str, Reals] = field(default_factory=dict)
    faults: dict[str, Message] = field(default_factory=dict)
    layer_data: dict[str, LayerData] = field(default_factory=dict)
    painting: Painting | None = None
    rows: Rows | None = None
    _cache: dict[str, tuple[Hashable, Any]] = field(default_factory=dict)

    @functools.cached_property
    def sites(self) -> NDArray[np.uint32] | None:
        """The site of each cell, counted from `origin`. It is None on a grid proper."""
        if self.rows is None or self.rows.roster.sites is None:
            return self.given_sites
        self.require_listable()
        return np.repeat(self.rows.roster.sites, self.rows.people)

    def require_listable(self) -> None:
        """Refuse to go on to an array by cell, if the cells are too many for one."""
        if self.rows:
            self.rows.require_listable()

    def repeated(self, people: Integers, place: str, bytes_each: int) -> "Roster":
        """Return the roster in which each of these cells is a row that stands for many."""
        rows = Rows(self, people, place, bytes_each)
        columns, files = _Repeated(rows, [*self.columns]), _Repeated(rows, [*self.files])
        unnamed = replace(self, size=int(people.sum()), given_sites=None, ids=None, _cache={})
        return replace(unnamed, columns=columns, files=files, rows=rows)

    def with_one_cell_for_each(self, cohorts: Integers) -> "Roster":
        """Return a plain table of cohorts, given how many each row has."""
        by_row = self.rows.roster if self.rows else self
        names = [*self.columns, *self.files, *(() if self.rows else (*self.axes, "id"))]
        return Roster(
            "table",
            int(cohorts.sum()),
            columns=_Repeated(Rows(by_row, cohorts, "", 0), list(dict.fromkeys(names))),
            categories=self.categories,
            vocabulary=self.vocabulary,
            faults=self.faults,
            layer_data=self.layer_data,
        )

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
        self.require_listable()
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
