"""The clocks of rules with `after`: the step at which each cell is due to leave its state."""

from epicell._engines.automaton.generate.chances import is_invalid
from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.loops import each_cell
from epicell._engines.automaton.generate.lowering import StepLength
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.trials import trials_of
from epicell._engines.native import timing
from epicell._space.layers.codegen import once_per_kernel


@once_per_kernel
def due_steps(context: Context, clock: int) -> Slot:
    """Declare one clock for each cell. All states share it, since a cell is in only one."""
    return context.source.memory("due", "int32", context.size)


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
