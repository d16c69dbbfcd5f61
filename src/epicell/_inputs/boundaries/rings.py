"""Closed lines as flat arrays, which is how borders are worked on, stored and drawn."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Rings:
    """Rings, none of them empty, one after another. None repeats its first point at its end.

    Outer rings turn one way and holes the other, so a place is filled by the nonzero winding rule.

    Attributes:
        points: The x and y of each vertex.
        sizes: The vertices in each ring.
        owners: The number of each ring's place.
    """

    points: NDArray[Any]
    sizes: NDArray[np.integer[Any]]
    owners: NDArray[np.integer[Any]]

    @property
    def starts(self) -> NDArray[np.intp]:
        """The position in `points` of each ring's first vertex."""
        return np.cumsum(self.sizes, dtype=np.intp) - self.sizes

    def ring_numbers(self) -> NDArray[np.intp]:
        """Return the ring of each vertex."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)

    def neighbours(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the vertex before each one in its ring, and the one after it."""
        first, positions = self.starts, np.arange(len(self.points))
        before, after, last = positions - 1, positions + 1, first + self.sizes - 1
        before[first], after[last] = last, first
        return before, after

    def only(self, is_kept: NDArray[np.bool_]) -> "Rings":
        """Return the rings with only some of their vertices."""
        sizes = np.add.reduceat(is_kept, self.starts, dtype=np.intp)
        return Rings(self.points[is_kept], sizes[sizes > 0], self.owners[sizes > 0])

    def moved_to(self, x: NDArray[Any], y: NDArray[Any]) -> "Rings":
        """Return the same rings with other coordinates."""
        return replace(self, points=np.column_stack([x, y]))


def signed_area(ring: NDArray[np.float64]) -> float:
    """Return a ring's area by the shoelace formula. It is positive if it turns anticlockwise."""
    x, y = (ring - ring[0]).T
    return float(x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2
