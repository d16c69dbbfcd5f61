"""Generate a model's kernel."""

from collections import Counter

import numpy as np

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.initial import write_start
from epicell._engines.automaton.generate.interventions import write_interventions
from epicell._engines.automaton.generate.recorders import write_recorders
from epicell._engines.automaton.generate.source import Source
from epicell._engines.automaton.generate.step import write_step
from epicell._engines.native import driver
from epicell._results.recorders.options import RecordOptions
from epicell._space.space import Space

MAX_PHASE_LINES = 500
"""A longer phase is split. Up to here, compiling it whole takes about two seconds."""


class Program:
    """A kernel's text, with what a job must know to run it.

    Attributes:
        visits: How many neighbours a cell may go through one by one, in a step.
        attributes: The name of the slot of each attribute that the kernel uses.
        run_bytes: The memory that the recorders need for each run.
    """

    shares_runs = True
    """Whether several threads can work on one run."""

    def __init__(self, space: Space, options: RecordOptions, source: Source) -> None:
        given_states = options.probe.starts if options.probe else None
        context = Context(space, source, has_holes=given_states is not None)
        # Each fragment names its own stage. The step comes last, to fill the others' `arrivals`.
        self.recorders = write_recorders(context, options)
        write_start(context, given_states)
        write_interventions(context)
        write_step(context)
        self._assemble(context)

    def _assemble(self, context: Context) -> None:
        space, source = context.space, context.source
        has_moves = any(intervention.moves for intervention in space.definition.interventions)
        phases = [k for k in range(len(driver.PHASES)) if has_moves or k != driver.AFTER_MOVE]
        self.space, self.source, self.text = space, source, source.assemble(phases)
        self.visits, self.attributes = sum(context.visits), context.attributes
        self.run_bytes = sum(recorder.run_bytes for recorder in self.recorders)
        self._bytes_by_role = Counter[str]()
        for slot in source.slots.values():
            self._bytes_by_role[slot.role] += slot.size * np.dtype(slot.dtype).itemsize

    def workspace_bytes(self, threads: int) -> int:
        """Return the memory in which some threads together make one run at a time."""
        return self._bytes_by_role["memory"] + threads * self._bytes_by_role["scratch"]


def generate(space: Space, options: RecordOptions) -> Program:
    """Write the kernel. If a phase proves too long, write it again in parts."""
    space.cells.roster.require_listable()
    program = Program(space, options, Source())
    lengths = program.source.phase_lengths
    if max(lengths.values()) <= MAX_PHASE_LINES:
        return program
    # In so large a model, the phases of middling length also repeat themselves enough to gain.
    long_phases = frozenset(phase for phase in lengths if lengths[phase] > MAX_PHASE_LINES / 5)
    return Program(space, options, Source(split_phases=long_phases))
