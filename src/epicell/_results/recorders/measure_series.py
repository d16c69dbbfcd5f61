"""The values over time from which a model's own measures are taken."""

from typing import Any

import numpy as np

from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import Recorder, StageName, Variables
from epicell._results.recorders.mergers import Arrays
from epicell._results.recorders.options import RecordOptions
from epicell._space.layers.codegen import Slot

_BEATS = {"max": ">", "min": "<", "first": ">"}


class MeasureSeries(Recorder):
    """By run, time and each of `Definition.series_measures`: the value of its expression.

    That of a `sum` is taken in each step, after the interventions. Like a flow it is kept at the
    time when the step ends, and is 0 at time 0. The others are taken at the recorded times.
    In continuous time, such a time has two values, before its interventions and after them. The
    one that counts is kept: a stay may end just before a move fills its place.
    """

    name = "measure_series"
    arrays = ("measure_series",)
    is_core = True

    @classmethod
    def is_on(cls, space: Any, options: RecordOptions) -> bool:
        return bool(getattr(getattr(space, "definition", None), "series_measures", ()))

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        names = [measure.name for measure in axes.space.definition.series_measures]
        return {
            "series": np.array(names, object),
            "measure_series": (("run", "t", "series"), outcome["measure_series"]),
        }

    def generate(self) -> None:
        measures = self.kernel.space.definition.series_measures
        series = self.series("measure_series", "float64", len(measures))
        stages: tuple[StageName, ...] = ("BEFORE_INTERVENTIONS", "AFTER_INTERVENTIONS", "FINISH")
        for stage in stages:
            is_in_step = stage == "AFTER_INTERVENTIONS"
            taken = {k: m.value for k, m in enumerate(measures) if (m.kind == "sum") == is_in_step}
            with self.kernel.evaluating(stage, tuple(taken.values())) as (code, values):
                row = self.row(code, series, "step + 1" if is_in_step else "step", len(measures))
                for column, value in zip(taken, values, strict=True):
                    code.line(f"{code.use(row)}[{column}] = {value}")
        if self.kernel.after_event and self.kernel.space.definition.interventions:
            self._read_after_interventions(series)

    def _read_after_interventions(self, series: Slot) -> None:
        """Replace a time's value by that after its interventions, where that one counts."""
        measures = self.kernel.space.definition.series_measures
        taken = {k: m.value for k, m in enumerate(measures) if m.kind in _BEATS}
        with self.kernel.evaluating("AFTER_INTERVENTIONS", tuple(taken.values())) as (code, values):
            row = self.row(code, series, "step", len(measures))
            for column, value in zip(taken, values, strict=True):
                kept, beats = f"{code.use(row)}[{column}]", _BEATS[measures[column].kind]
                is_better = f"({value} {beats} {kept}) | ({kept} != {kept})"
                code.line(f"{kept} = select({is_better}, to_float({value}), {kept})")
