"""How each run of a Cell-DEVS model ended, and which values and times it met."""

import enum
from typing import Any, NamedTuple

import numpy as np

from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import Recorder, Variables
from epicell._results.recorders.mergers import Arrays


class StopReason(enum.IntEnum):
    """Why a run ended: nothing was due, the stop time came, or it made too many outputs."""

    quiet = 0
    until = 1
    limit = 2


class Ending(NamedTuple):
    """How a run ended, as a row of integers.

    Attributes:
        reason: A `StopReason`.
        last_output: The time of the last output.
        changes: How many outputs changed a value.
        idle: How many evaluations found no rule that held. The first has a time and a cell.
    """

    reason: int
    last_output: int
    changes: int
    idle: int
    idle_time: int
    idle_cell: int


def endings_of(*outcomes: Arrays) -> np.recarray[Any, Any]:
    """Return the ending of each run of some outcomes, with a column for each field of `Ending`."""
    rows = np.concatenate([outcome["endings"] for outcome in outcomes])
    return rows.view([(name, np.int64) for name in Ending._fields])[:, 0].view(np.recarray)


class Endings(Recorder):
    """The ending of each run, and the survey by which the engine checks its guessed axes."""

    name = "endings"
    arrays = ("endings", "surveys")

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        endings, names = endings_of(outcome), np.array([r.name for r in StopReason], object)
        return {
            "ending": ("run", names[endings.reason]),
            "last_output": ("run", endings.last_output.copy()),
            "value_changes": ("run", endings.changes.copy()),
        }
