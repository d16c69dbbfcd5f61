"""The bare arrays that an engine returns."""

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
