"""What a caller asks to have recorded."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicell._model.tree import Node


@dataclass(frozen=True, eq=False)
class Probe:
    """Values to record for some cells before each step of the first `runs`, after their states.

    `starts` replaces the first states of as many runs as it has rows, and may make cells absent.
    """

    nodes: tuple[Node, ...]
    cells: NDArray[np.int64]
    runs: int
    starts: NDArray[np.uint8] | None = None


@dataclass(frozen=True)
class PlaceOptions:
    """The keys of a map's places, and whether the counts by run that they come from are kept."""

    keys: tuple[str, ...]
    keeps_split: bool


@dataclass(frozen=True)
class RecordOptions:
    """The options that turn recorders on. All but `probe` and `places` are those of `simulate`.

    Attributes:
        cells: Whether to keep each cell's history.
        by: The attribute by which to split the counts.
        changes: Whether to keep every change of the shown run.
        infections: Whether to keep who infected whom.
        places: The map whose places are the values of `by`.
    """

    cells: bool = False
    by: str | None = None
    changes: bool = False
    probe: Probe | None = None
    infections: bool = False
    places: PlaceOptions | None = None
