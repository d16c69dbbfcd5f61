"""Generated code can come from any module, and what it has not declared is refused."""

from dataclasses import dataclass

import numpy as np
import pytest
from builders import sir

import epicell
from epicell._engines.automaton.generate import program
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.source import Source
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.job import Job
from epicell._engines.base import RunOptions
from epicell._engines.native import driver
from epicell._engines.native.scalars import Bytes, Longs, routine
from epicell._model.tree import Needs, Node
from epicell._results.recorders.options import Probe, RecordOptions
from epicell._space.layers.codegen import once_per_kernel


@dataclass(frozen=True)
class Changes(Node):
    """How often the cell has changed state in this run."""

    own_needs = Needs.NEIGHBOURS


@routine
def count_changes(old: Bytes, new: Bytes, size: int, changes: Longs) -> None:
    for cell in range(size):
        changes[cell] += old[cell] != new[cell]


@once_per_kernel
def changes_so_far(context):
    changes = context.source.memory("changes", "int64", context.size)
    for stage in (Stage.LAYERS_AFTER_STEP, Stage.LAYERS_AFTER_MOVE):
        with Writer(context, stage) as code:
            code.run(count_changes, context.next_state, context.state, "size", changes)
    with Writer(context, Stage.INIT_LAYERS) as code, code.block("for i in range(size)"):
        code.line(f"{code.at(changes, 'i')} = 0")
    return changes


@emit.register
def _(node: Changes, code):
    return Value(code.at(changes_so_far(code.context), "i"), "integer")


@pytest.mark.parametrize("max_lines", [program.MAX_PHASE_LINES, 0])
def test_a_node_from_outside_brings_its_routine_state_and_upkeep(max_lines, monkeypatch):
    monkeypatch.setattr(program, "MAX_PHASE_LINES", max_lines)
    options = RecordOptions(probe=Probe((Changes(),), np.arange(400), runs=2))
    job = Job(program.generate(epicell.load(sir())._space, options), RunOptions(1), range(2))
    job.run()
    states, changes = np.moveaxis(job.outcome()["probes"], -1, 0)
    assert changes.max() == 2
    assert np.array_equal(changes, states - states[:, :1])


@pytest.fixture
def context():
    return Context(epicell.load(sir())._space, Source())


def test_a_name_that_was_not_declared_is_refused(context):
    with Writer(context, Stage.STEPPED) as code:
        code.line("totals[0] = first")
    with pytest.raises(NameError, match="in commit must declare first, totals"):
        context.source.assemble([driver.COMMIT])


def test_a_handle_that_is_misused_is_refused(context):
    code, state = Writer(context, Stage.STEPPED), context.state
    with pytest.raises(TypeError, match="must get the slot 'state' from `use`"):
        code.line(f"{state}[0] = 0")
    with pytest.raises(TypeError, match="'times' does not fit count_changes's 'changes'"):
        code.run(count_changes, state, state, "size", context.times)
    with pytest.raises(TypeError, match="count_changes takes 4 arguments"):
        code.run(count_changes, state)
    with pytest.raises(ValueError, match="declared for another kernel"):
        code.use(Source().memory("state", "uint8", 1))
    with pytest.raises(TypeError, match="No code is registered for Node"):
        code.value(Node())
