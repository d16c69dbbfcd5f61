"""Join batches of runs that each have their own columns, such as the levels that they met."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._results import spool

_AXIS = 2
_Part = tuple[NDArray[Any], NDArray[Any]]
"""Some labels, and values by run, time and label."""


def _are_same(labels: NDArray[Any], others: NDArray[Any]) -> bool:
    return labels is others or np.array_equal(labels, others, labels.dtype.kind == "f")


def _on_labels(part: _Part, wider: NDArray[Any]) -> NDArray[Any]:
    """Return a part's values on more labels, which are sorted, with zeros for those it lacks."""
    labels, values = part
    if _are_same(labels, wider):
        return values
    filled = np.zeros((*values.shape[:_AXIS], len(wider), *values.shape[_AXIS + 1 :]), values.dtype)
    filled[:, :, np.searchsorted(wider, labels)] = values
    return filled


class WideningSpool:
    """A `Spool` of values by run, time and label, whose labels are only known at the end.

    A large one goes to disk on the labels so far. It is written once more if others came later.

    Attributes:
        labels: Those of all the batches so far, sorted.
    """

    def __init__(self, runs: int) -> None:
        self._runs, self._held = runs, list[_Part]()
        self._written: spool.GrowingSpool | None = None
        self._stretches: list[tuple[NDArray[Any], int]] = []  # Their labels and numbers of runs.
        self.labels: NDArray[Any] = np.empty(0)

    def add(self, labels: NDArray[Any], values: NDArray[Any]) -> None:
        """Append some runs."""
        is_first = not (self._held or self._stretches)
        if is_first or not _are_same(labels, self.labels):
            every = np.unique(labels) if is_first else np.union1d(self.labels, labels)
            self.labels = every if is_first or len(every) > len(self.labels) else self.labels
        self._times, self._inner, self._dtype = values.shape[1], values.shape[3:], values.dtype
        self._held.append((labels, values))
        size = self._runs * math.prod(self._run_shape(self.labels)) * values.itemsize
        if size > spool.MAX_HELD and len(values) < self._runs:
            self._write(size)

    def _run_shape(self, labels: NDArray[Any]) -> tuple[int, ...]:
        return self._times, len(labels), *self._inner

    def _write(self, size: int) -> None:
        if not self._stretches or self._stretches[-1][0] is not self.labels:
            spool.check_room(size)
            self._stretches.append((self.labels, 0))
        self._written = self._written or spool.GrowingSpool(1, self._dtype.name)
        while self._held:
            values = _on_labels(self._held.pop(0), self.labels)
            self._written.add(values.reshape(-1, 1))
            self._stretches[-1] = self.labels, self._stretches[-1][1] + len(values)

    def _read(self) -> Iterator[_Part]:
        assert self._written
        flat, start = self._written.array(), 0
        for labels, runs in self._stretches:
            end = start + math.prod(shape := (runs, *self._run_shape(labels)))
            yield labels, flat[start:end].reshape(shape)
            start = end

    def array(self) -> NDArray[Any]:
        """Return all the runs, on all the labels."""
        parts = self._held or list(self._read())
        if len(parts) == 1:
            return _on_labels(parts[0], self.labels)
        if self._held:
            return np.concatenate([_on_labels(part, self.labels) for part in parts])
        whole = spool.Spool(self._runs)
        run_bytes = math.prod(self._run_shape(self.labels)) * self._dtype.itemsize
        for labels, values in parts:
            for runs in spool.slices(len(values), len(values) * run_bytes):
                whole.add(_on_labels((labels, values[runs]), self.labels))
        return whole.array()
