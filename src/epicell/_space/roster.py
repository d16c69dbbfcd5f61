"""Who the cells are and where they stand: all that does not depend on parameters."""

import functools
import math
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError, suggest
from epicell._model.scope import Given
from epicell._space.edges import Edges
from epicell._space.paint import Painting

AXES = ("row", "col", "level")
EMPTY_TEXT = -1.0


@dataclass(frozen=True)
class Roster:
    """`kind` is grid, count, table, population or network.

    `shape` is that of the grid on which the cells stand, if any. On a grid proper each site is
    one cell; otherwise `sites` says where each cell is, counted from `origin`.
    """

    kind: str
    size: int
    shape: tuple[int, ...] = ()
    sites: NDArray[np.uint32] | None = None
    origin: tuple[int, ...] = ()
    ids: Sequence[str] | None = None
    columns: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    categories: dict[str, frozenset[str]] = field(default_factory=dict)
    vocabulary: dict[str, float] = field(default_factory=lambda: {"": EMPTY_TEXT})
    files: dict[str, NDArray[np.float64]] = field(default_factory=dict)
    edges: dict[str, Edges] = field(default_factory=dict)
    painting: Painting | None = None
    built: dict[Hashable, Any] = field(default_factory=dict)
    """What is slow to build and can serve every variant of the model."""

    @property
    def axes(self) -> tuple[str, ...]:
        """The attributes that follow from a cell's place on a grid or a raster."""
        return AXES[: len(self.shape)] if self.kind in ("grid", "population") else ()

    @property
    def given(self) -> Given:
        built_in = {*self.axes, "id"} | ({*AXES, "x", "y"} & self.columns.keys())
        names = [*self.axes, *self.columns, "id"]
        return Given(
            {n: self.categories.get(n) for n in names}, frozenset(built_in), len(self.shape)
        )

    def column(self, name: str) -> NDArray[Any]:
        """Return an attribute that came with the cells, a grid's in a shape that broadcasts."""
        frame = self.shape if self.kind == "grid" else (self.size,)
        if name in self.files or name in self.columns:
            return (self.files.get(name, self.columns.get(name, np.empty(0)))).reshape(frame)
        if name == "id":
            return np.arange(self.size).reshape(frame)
        axis = self.axes.index(name)
        if self.sites is None:
            return np.indices(self.shape, sparse=True)[axis]
        return self.sites // math.prod(self.shape[axis + 1 :]) % self.shape[axis]

    @functools.cached_property
    def _index(self) -> dict[str, int]:
        return {name: k for k, name in enumerate(self.ids or ())}

    def number_of(self, name: str) -> int | None:
        """Return the number of the cell that has this id."""
        if self.ids is not None:
            return self._index.get(name)
        found = re.fullmatch(r"(0|[1-9][0-9]{0,17})(\.0+)?", name)
        return int(found[1]) if found and int(found[1]) < self.size else None

    def find(self, cell: str | Sequence[int], place: str) -> int:
        """Return the number of a cell given by its id or its position."""
        if isinstance(cell, str):
            if self.kind == "grid" and len(self.shape) > 1:
                raise InputError(
                    f"{place}: '{cell}' is not a position. Write cells as [[row, col]]."
                )
            found = self.number_of(cell)
            if found is None:
                raise InputError(f"{place}: no cell has the id '{cell}'. {self.id_hint(cell)}")
            return found
        if not self.shape:
            if (found := self.number_of(str(tuple(cell)))) is not None:  # A NetworkX node.
                return found
            raise InputError(
                f"{place}: these cells have no grid, so {list(cell)} is none. Give ids."
            )
        origin = self.origin or (0,) * len(self.shape)
        last = [o + size - 1 for o, size in zip(origin, self.shape, strict=True)]
        if len(cell) != len(last) or not all(
            o <= c <= n for o, c, n in zip(origin, cell, last, strict=True)
        ):
            raise InputError(
                f"{place}: {list(cell)} is not on the grid. Give a position from "
                f"{list(origin)} to {last}."
            )
        site = int(np.ravel_multi_index(tuple(np.subtract(cell, origin)), self.shape))
        if self.sites is None:
            return site
        if not (here := self.sites == site).any():
            raise InputError(f"{place}: nobody is at {list(cell)}. Choose another position.")
        return int(here.argmax())

    def name_of(self, cell: int) -> str:
        """Name a cell as a model file would."""
        if self.kind == "grid" and len(self.shape) > 1:
            return str(list(map(int, np.unravel_index(cell, self.shape))))
        return str(cell) if self.ids is None else self.ids[cell]

    def id_hint(self, name: str) -> str:
        """Say which ids there are."""
        if self.ids is None:
            return f"Ids run from 0 to {self.size - 1}."
        return suggest(name, self.ids[:5000])

    def labels(self, cells: NDArray[np.intp]) -> dict[str, NDArray[Any]]:
        """Return the columns that name cells in a table of results."""
        if self.kind == "grid":
            return dict(zip(self.axes, np.unravel_index(cells, self.shape), strict=True))
        labels = {"id": cells if self.ids is None else np.array(self.ids, object)[cells]}
        return labels | {axis: self.column(axis)[cells] for axis in self.axes}
