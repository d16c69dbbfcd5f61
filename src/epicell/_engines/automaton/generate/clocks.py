"""The cells' clocks: the step at which each entered its state, and at which it is due to leave."""

from epicell._engines.automaton.generate.chances import is_invalid
from epicell._engines.automaton.generate.context import Arrivals, Context
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.loops import each_cell
from epicell._engines.automaton.generate.lowering import StepLength
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.generate.trials import trials_of
from epicell._engines.native import timing
from epicell._model import tree
from epicell._space.layers.codegen import once_per_kernel


@once_per_kernel
def due_steps(context: Context, clock: int) -> Slot:
    """Declare one clock for each cell. All states share it, since a cell is in only one."""
    return context.source.memory("due", "int32", context.size)


@once_per_kernel
def entry_steps(context: Context) -> Slot | None:
    """Declare the step at which each cell was first shown in its state, if the model reads it."""
    if not tree.find(tree.TimeInState, *context.definition.trees_with_measures()):
        return None
    steps = context.source.memory("entry_steps", "int32", context.size)
    # Other threads read a cell's entry during the step, so the new ones wait in a set.
    arrivals = context.source.memory("arrivals", "int64", context.words.value)
    context.arrivals.append(Arrivals(arrivals, lambda *_: True))
    with Writer(context, Stage.INIT_STATES) as code, code.block("for i in range(size)"):
        code.line(f"{code.at(steps, 'i')} = 0")
    with Writer(context, Stage.COMMIT_STEP) as caller, caller.shared() as code:
        code.run(timing.note_arrivals, arrivals, "first", "last", "step + 1", steps)
    return steps


@emit.register
def _time_in_state(node: tree.TimeInState, code: Writer) -> Value:
    """The recorded times are multiples of the step as people write them: 0.3, not 3 * 0.1."""
    steps = entry_steps(code.context)
    assert steps
    entry = code.at(steps, code.neighbour.cell if node.source else "i")
    passed = f"max(step - to_int({entry}), 0)"
    if code.context.definition.clock.step.is_integer():
        return Value(f"to_float({passed}) * {code.real(StepLength())}")
    return Value(code.at(code.context.times, passed))


def timed_states(context: Context) -> list[int]:
    """Return the states that have a rule with `after`."""
    rules = context.definition.rules
    return sorted({state for rule in rules if rule.kind == "after" for state in rule.origins})


def restart_clocks(code: Writer, state: int, mask: str, arrival: str) -> None:
    """Set the clocks of the cells of a mask, which first show a state at the step `arrival`."""
    timed = [trial for trial in trials_of(code.context, state) if trial.clock is not None]
    if not timed:
        return
    with each_cell(code, mask):
        for clock, trial in enumerate(timed):
            (rule,) = trial.rules
            assert rule.value is not None
            duration = code.real(rule.value)
            with code.block(f"if {is_invalid(duration, 'after')}"):
                code.fail(code.source.check((*rule.keys, "after"), rule.title, "after"), duration)
            due = code.call(timing.due_step, arrival, duration, code.real(StepLength()))
            code.line(f"{code.at(due_steps(code.context, clock), 'i')} = {due}")
