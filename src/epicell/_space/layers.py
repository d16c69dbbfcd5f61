"""The few forms that every contact layer takes."""

import functools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicell._model.tree import Node

BORDERS = ("closed", "periodic", "reflecting")
Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Stencil:
    """The same pattern of offsets round each site of a grid of three sizes.

    `patterns` has one pattern, or one for each radius from 0 when `radius` chooses among them.
    A pattern's rows are (first offset, second offset, lowest third, highest third). If it is
    `centred`, the offset zero is in it and the cell must be taken out. With `reach`, a neighbour
    counts only from within that distance.
    """

    shape: tuple[int, int, int]
    border: str
    patterns: tuple[Integers, ...]
    centred: bool
    metric: str = ""
    radius: Node | None = None
    reach: Node | None = None

    @property
    def most(self) -> int:
        """The number of offsets in the largest pattern."""
        return int((self.patterns[-1][:, 3] - self.patterns[-1][:, 2] + 1).sum())


@dataclass(frozen=True)
class Rows:
    """A sparse matrix: row i holds `cells[starts[i]:starts[i + 1]]`, with their `values`."""

    starts: Integers
    cells: NDArray[np.uint32]
    values: NDArray[np.float64] | None = None

    @staticmethod
    def of(
        size: int, rows: Integers, cells: Integers, values: NDArray[np.float64] | None = None
    ) -> "Rows":
        """Sort entries into rows. Repeated entries become one, with their values summed."""
        keys = rows * size + cells
        if values is None:
            keys = np.sort(keys)
            keys = keys[np.diff(keys, prepend=-1) != 0]
        else:
            order = np.lexsort((values, keys))  # The order of the file must not change a sum.
            firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
            keys, values = keys[order][firsts], np.add.reduceat(values[order], firsts)
        starts = np.searchsorted(keys, np.arange(size + 1) * size).astype(np.int64)
        return Rows(starts, (keys % size).astype(np.uint32), values)

    @property
    def rows(self) -> Integers:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))


@dataclass(frozen=True, eq=False)
class Network:
    """Listed contacts: the row of a cell holds those who can infect it.

    `weight` and `reach` read an entry's value as its Distance. With no `sources`, every pair of
    cells is a contact, at the distance between their `positions`.
    """

    sources: Rows | None
    symmetric: bool = True
    weight: Node | None = None
    reach: Node | None = None
    positions: NDArray[np.float64] | None = None

    @functools.cached_property
    def targets(self) -> Rows:
        """For each cell, those whom it can infect."""
        assert self.sources is not None
        if self.symmetric:
            return self.sources
        size = len(self.sources.starts) - 1
        return Rows.of(size, self.sources.cells.astype(np.int64), self.sources.rows)

    @functools.cached_property
    def most(self) -> int:
        """The largest number of contacts that a cell has."""
        if self.sources is None:
            return len(self.positions) if self.positions is not None else 0
        return int(np.diff(self.sources.starts).max())


@dataclass(frozen=True)
class Groups:
    """Cells that agree in all of these attributes. With none, that is everyone."""

    attributes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Overlap:
    """The other cells that are neighbours in each of these layers and in the groups, once each."""

    layers: tuple[Stencil | Network, ...]
    groups: Groups = Groups()


Layer = Stencil | Network | Groups | Overlap
Degree = tuple[tuple[int, Layer], ...]
"""The cells of one impact degree, as a sum of layers with signs."""
