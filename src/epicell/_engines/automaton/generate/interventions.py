"""Start and end interventions, for the whole model or for each group."""

from collections.abc import Callable

from epicell._engines.automaton.generate.context import Context, constant_table
from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.lowering import CellCount, StepLength
from epicell._engines.automaton.generate.moves import make_move
from epicell._engines.automaton.generate.per_group import each_group, group_status, groups_of
from epicell._engines.automaton.generate.source import Shifted, Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.generate.totals import refresh
from epicell._engines.native import timing
from epicell._model import tree
from epicell._model.definition import Intervention
from epicell._model.tree import Node


def write_interventions(
    context: Context,
    write_move: Callable[[Writer, Intervention, int, Slot | None], None] = make_move,
) -> None:
    """Switch each intervention in turn. Each sees what those before it have done."""
    if not (interventions := context.definition.interventions):
        return
    with (
        Writer(context, Stage.INIT_STATES) as code,
        code.block(f"for k in range({timing.STATUS_SLOTS * len(interventions)})"),
    ):
        code.line(f"{code.at(context.status, 'k')} = 0.0")
    for k, plan in enumerate(interventions):
        reader = context.new_reader()
        when, until = (
            node and context.lower(node, None, reader) for node in (plan.when, plan.until)
        )
        with Writer(context, Stage.INTERVENE) as code:
            refresh(code, reader, tree.find(CellCount, when, until))
        with Writer(context, Stage.INTERVENE) as code:
            started = None
            if plan.per is None:
                status = context.status.shifted(code.literal(k * timing.STATUS_SLOTS))
                starts = _switch(code, plan, status, when, until)
            else:
                groups, starts = groups_of(context, plan.per), code.let("starts", "0")
                started = context.source.memory("started", "uint8", groups.n_labels)
                with each_group(code, groups) as label:
                    status = group_status(context, k).shifted(f"{timing.STATUS_SLOTS} * {label}")
                    code.line(
                        f"{code.at(started, label)} = {_switch(code, plan, status, when, until)}"
                    )
                    code.line(f"{starts} |= to_int({code.at(started, label)})")
            with code.block(f"if {starts}"):
                for number in range(len(plan.moves)):
                    write_move(code, plan, number, started)


def _switch(
    code: Writer, plan: Intervention, status: Shifted, when: Node | None, until: Node | None
) -> str:
    """Return the call that ends and starts an intervention, and tells whether it starts."""
    schedule = constant_table(code.context, (plan.at, plan.every, plan.lasts, plan.ends_at))
    clock = code.at(code.context.times, "step"), code.real(StepLength())
    conditions = code.boolean(when) if when else "True", code.boolean(until) if until else "False"
    return code.call(timing.switch, status, schedule, *clock, *conditions)
