"""How far the runs of a Cell-DEVS model go, and by which states and times they are counted.

Those depend on what happens. Rather than keep every change until they are known, the runs are
counted by a guess from the rules, and made again if it proves wrong.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from epicell._engines.cell_devs import axes
from epicell._engines.cell_devs.axes import States, Survey, Times
from epicell._results import spool
from epicell._results.outcome import Outcome
from epicell._results.recorders.endings import StopReason, endings_of

if TYPE_CHECKING:
    from epicell._cdpp.space import CellSpace

MAX_OUTPUTS = 10_000
"""With no stop time, a run ends when one cell has made this many outputs."""


def survey_of(outcome: Outcome) -> Survey:
    """Return all that an outcome's runs showed of the values and the times."""
    rows = outcome["surveys"]
    blocks = (rows[runs] for runs in spool.slices(len(rows), rows.nbytes))
    return axes.merged(Survey.from_row(row) for block in blocks for row in block)


@dataclass(frozen=True)
class Plan:
    """The stop time and the axes of some runs.

    Attributes:
        survey: What the axes were chosen from.
        is_cut_short: Whether the stop time is that at which an earlier pass met `MAX_OUTPUTS`.
    """

    until: int | None
    states: States
    times: Times
    survey: Survey = field(compare=False, repr=False)
    is_cut_short: bool = False

    @classmethod
    def guess(cls, space: "CellSpace", survey: Survey, until: int | None) -> "Plan":
        """Return the plan for a first pass."""
        times = axes.choose_times(survey.period, until, until or 0)
        return cls(until, axes.choose_states(survey, space.palette), times, survey)

    def revised(self, space: "CellSpace", outcomes: Sequence[Outcome]) -> "Plan":
        """Return the plan that fits the outcomes of a first pass, one for each variant."""
        surveys, endings = list(map(survey_of, outcomes)), endings_of(*outcomes)
        survey, last = axes.merged(surveys), int(endings.last_output.max())
        is_limited = endings.reason == StopReason.limit
        if is_cut_short := bool(is_limited.any()):
            last = int(endings.last_output[is_limited].min())
        elif self.until is not None and StopReason.until in endings.reason:
            last = self.until
        return Plan(
            last if is_cut_short else self.until,
            axes.common_states(surveys, space),
            axes.choose_times(survey.period, self.until, last),
            survey,
            is_cut_short,
        )
