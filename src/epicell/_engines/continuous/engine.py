"""The engine whose cells change one at a time, at exact moments."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING

from epicell._engines.automaton.engine import AutomatonEngine
from epicell._engines.base import Engine
from epicell._engines.continuous.plan import Plan
from epicell._engines.continuous.support import refuse_inexact, refuse_unwieldy

if TYPE_CHECKING:
    from epicell._engines.automaton.generate.program import Program
    from epicell._results.recorders.base import Recorder

MAX_MAPPED = 100_000
"""A model that can run on counts has a map only up to so many cells, since that slows it."""
_LISTED_CELL_STEPS, _COUNTED_CELL_STEPS = 1000, 60
"""Roughly what a cell's events in a whole outbreak cost, in the automaton's cell-steps."""
_OUTBREAK_STEPS = 50


@dataclass(frozen=True, eq=False)
class ContinuousEngine(AutomatonEngine):
    """Runs the automaton's kernel, with a loop over events in place of each step's rules."""

    name = "continuous"
    is_continuous = True
    runs_learned_rules = False
    own_recorders = (
        *Engine.own_recorders,
        *("counts_by", "snapshots", "cells", "cell_attributes", "measure_series", "infections"),
    )

    def check(self) -> None:
        refuse_inexact(self.space)
        super().check()
        refuse_unwieldy(self.plan)

    @functools.cached_property
    def plan(self) -> Plan:
        """How the events will be made."""
        plans = self.space.programs if self.caches_program else {}
        if Plan not in plans:
            plans[Plan] = Plan(self.space)
        plan: Plan = plans[Plan]
        return plan

    @property
    def lists_cells(self) -> bool:
        """Whether it follows single cells. The counts of a run are the same either way."""
        record, cells = self.options.record, self.space.cells
        is_mapped = self.options.shown_run is not None and cells.size <= MAX_MAPPED
        is_asked = record.cells or record.by or record.infections
        return bool(is_mapped or is_asked or not self.plan.on_counts)

    def keeps(self, recorder: "type[Recorder]") -> bool:
        """A recorder that only compares the states before and after a step would miss events."""
        if recorder.name == "snapshots":
            return self.lists_cells
        return Engine.keeps(self, recorder)

    @functools.cached_property
    def program(self) -> "Program":
        from epicell._engines.continuous.generate.program import EventProgram

        programs = self.space.programs if self.caches_program else {}
        if (key := (self.name, self.options.record, *self.recorders)) not in programs:
            record, kinds = self.options.record, filter(self.keeps, self._requested_recorders())
            programs[key] = EventProgram(self.plan, record, kinds, lists_cells=self.lists_cells)
        program: Program = programs[key]
        return program

    @property
    def cost(self) -> float:
        share = min(self.steps / _OUTBREAK_STEPS, 1)
        if self.lists_cells:
            return float(self.space.cells.size * (share * _LISTED_CELL_STEPS + self.steps))
        return float(self.space.cells.size * share * _COUNTED_CELL_STEPS)
