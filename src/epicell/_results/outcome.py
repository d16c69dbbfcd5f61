"""The bare arrays that an engine returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Histories:
    """Means over runs, by cell and then by state."""

    ever_infected: NDArray[np.float64]
    ends_in: NDArray[np.float64]
    time_in: NDArray[np.float64]


@dataclass(frozen=True)
class Split:
    """Counts by run, time, level of an attribute and state."""

    attribute: str
    levels: NDArray[Any]
    counts: NDArray[Any]


@dataclass(frozen=True)
class Pictures:
    """The first run's spots after some numbers of steps."""

    steps: NDArray[np.int64]
    values: NDArray[Any]


class Changes(NamedTuple):
    """Each change of a cell's value in a Cell-DEVS run, in the order in which they were made."""

    times: NDArray[np.int64]
    cells: NDArray[np.int32]
    values: NDArray[np.float64]


@dataclass(frozen=True)
class Outcome:
    """Counts and flows by run, time, and state or transition. Equations give reals."""

    counts: NDArray[Any]
    flows: NDArray[Any]
    pictures: Pictures | None = None
    histories: Histories | None = None
    split: Split | None = None
    probes: NDArray[np.float32] | None = None
    """By run, step and probed cell: its state, then the probe's values."""


def joined(outcomes: Sequence[Outcome]) -> Outcome:
    """Put outcomes of one run each together. The pictures are the first's."""
    first, histories, split = outcomes[0], None, None
    if first.histories:
        parts = [vars(one.histories).values() for one in outcomes]
        histories = Histories(*(np.mean(own, axis=0) for own in zip(*parts, strict=True)))
    if first.split:
        splits = [one.split for one in outcomes if one.split]
        levels = np.unique(np.concatenate([one.levels for one in splits]))
        runs, times, _, states = len(splits), *first.split.counts.shape[1:]
        counts = np.zeros((runs, times, len(levels), states), first.split.counts.dtype)
        for run, one in enumerate(splits):
            counts[run][:, np.searchsorted(levels, one.levels)] = one.counts[0]
        split = Split(first.split.attribute, levels, counts)
    counts, flows = (
        np.concatenate([getattr(one, name) for one in outcomes]) for name in ("counts", "flows")
    )
    return Outcome(counts, flows, first.pictures, histories, split)
