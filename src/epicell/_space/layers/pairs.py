"""Lists of contacts: as pairs of cells, and as a sparse matrix."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.memory import require_memory
from epicell._messages import Message
from epicell._model import tree
from epicell._model.document import Keys
from epicell._model.evaluate import evaluate
from epicell._space.arrays import Booleans, Integers, Reals
from epicell._space.cells import Cells

MAX_CONTACTS = 500_000_000
_PAIRS_IN_BATCH = 4_000_000
_BYTES_PER_CONTACT = 48  # At the peak, while a list is being sorted.
_Cells = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Pairs:
    """Contacts in which `source` can infect `cell`.

    `distance` is what a layer's expressions read as `tree.Distance`. A layer whose weights are
    fixed keeps them there.
    """

    cell: Integers
    source: Integers
    distance: Reals

    @staticmethod
    def of(cell: Integers, source: Integers) -> "Pairs":
        """Return pairs that have no distances."""
        return Pairs(cell, source, np.zeros(len(cell)))

    def where(self, kept: Booleans) -> "Pairs":
        return Pairs(self.cell[kept], self.source[kept], self.distance[kept])

    def value(self, cells: Cells, node: tree.Node) -> NDArray[Any]:
        """Return the value of an expression for each pair."""

        def leaf(node: tree.Node, args: list[Any]) -> Any:
            if isinstance(node, tree.Attribute):
                values = cells.flat(cells.attribute(node.name))
                return values[self.source if node.source else self.cell]
            return self.distance if isinstance(node, tree.Distance) else cells.leaf(node, args)

        return np.broadcast_to(evaluate(node, leaf), self.cell.shape)

    def weights(self, cells: Cells, weight: tree.Node | None) -> Reals:
        """Return the value of a layer's weight for each pair, or 1 if it has none."""
        return self.value(cells, weight or tree.ONE).astype(np.float64)


@dataclass(frozen=True, eq=False)
class Adjacency:
    """An adjacency matrix in compressed sparse rows.

    Row i holds the cells `cells[starts[i]:starts[i + 1]]` in rising order, with their `values`.
    """

    starts: Integers
    cells: NDArray[np.uint32]
    values: Reals | None = None

    @staticmethod
    def of(
        size: int,
        rows: _Cells,
        cells: _Cells,
        values: Reals | None = None,
        *,
        merge: bool = True,
    ) -> "Adjacency":
        """Sort entries into rows. With `merge`, repeated ones become one, and their values add."""
        keys = rows.astype(np.int64)
        keys <<= 32
        keys |= cells
        if values is None:
            keys.sort()
        else:
            order = np.argsort(keys)
            keys, values = keys[order], values[order]
            # The order of the file must not change a sum, so repeated entries go by their values.
            is_same = keys[1:] == keys[:-1]
            repeats = np.flatnonzero(np.append(is_same, False) | np.append(False, is_same))
            values[repeats] = values[repeats][np.lexsort((values[repeats], keys[repeats]))]
        if merge and (is_repeat := keys[1:] == keys[:-1]).any():
            is_first = np.append(True, ~is_repeat)
            keys = keys[is_first]
            values = None if values is None else np.add.reduceat(values, np.flatnonzero(is_first))
        starts = np.searchsorted(keys, np.arange(size + 1) << 32).astype(np.int64)
        return Adjacency(starts, keys.astype(np.uint32), values)

    @staticmethod
    def undirected(
        size: int, first: _Cells, second: _Cells, values: Reals | None = None
    ) -> "Adjacency":
        """Return the matrix that has each edge in both directions."""
        ends = np.concatenate([first, second]), np.concatenate([second, first])
        return Adjacency.of(size, *ends, None if values is None else np.tile(values, 2))

    @property
    def has_repeats(self) -> bool:
        """Whether an entry is there twice, or on the diagonal."""
        is_twice = (np.diff(rows := self.rows) == 0) & (np.diff(self.cells) == 0)
        return bool(is_twice.any() or (rows == self.cells).any())

    @property
    def rows(self) -> Integers:
        """The row of each entry."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    @functools.cached_property
    def max_degree(self) -> int:
        """The length of the longest row."""
        return int(np.diff(self.starts).max())

    @functools.cached_property
    def transposed(self) -> "Adjacency":
        """The matrix with every edge reversed, and no values."""
        size = len(self.starts) - 1
        return Adjacency.of(size, self.cells.astype(np.int64), self.rows, merge=False)

    def pairs(self, chosen: Integers) -> Pairs:
        """Return the entries of some rows, with their values as distances."""
        row, entries = concatenated_ranges(self.starts[chosen], np.diff(self.starts)[chosen])
        values = np.zeros(len(entries)) if self.values is None else self.values[entries]
        return Pairs(chosen[row], self.cells[entries].astype(np.int64), values)


def members(labels: NDArray[Any], chosen_labels: Integers) -> tuple[Integers, Integers]:
    """Return the cells that have each of some labels, and before them which label it is."""
    order = np.argsort(labels, kind="stable")
    in_order = labels[order]
    first, last = (np.searchsorted(in_order, chosen_labels, side) for side in ("left", "right"))
    which, positions = concatenated_ranges(first, last - first)
    return which, order[positions]


def concatenated_ranges(starts: Integers, sizes: Integers) -> tuple[Integers, Integers]:
    """Return which range each item is from, and the items of all the ranges."""
    which = np.repeat(np.arange(len(sizes)), sizes)
    return which, np.arange(len(which)) + (starts - np.cumsum(sizes) + sizes)[which]


def batches(cells: Cells, max_neighbours: int) -> list[Integers]:
    """Split the cells into batches whose pairs fit in memory."""
    existing = cells.existing
    count = 1 + len(existing) * max_neighbours // _PAIRS_IN_BATCH
    return np.array_split(existing, min(count, len(existing)))


def check_memory(cells: Cells, contacts: float, keys: Keys) -> None:
    """Refuse a list of contacts that would not fit in memory."""
    subject = Message("space.list-of-contacts", cells.document.place(keys), contacts=contacts)
    require_memory(_BYTES_PER_CONTACT * contacts, subject, Message("space.use-fewer"))
