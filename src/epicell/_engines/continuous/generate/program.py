"""Generate a model's kernel in continuous time."""

from collections.abc import Callable, Iterable

from epicell._engines.automaton.generate.expressions import Writer
from epicell._engines.automaton.generate.initial import write_start
from epicell._engines.automaton.generate.interventions import write_interventions
from epicell._engines.automaton.generate.program import Program
from epicell._engines.automaton.generate.recorders import recorder_kernel
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.continuous import routines
from epicell._engines.continuous.generate import counts
from epicell._engines.continuous.generate.clocks import write_clocks
from epicell._engines.continuous.generate.contacts import write_listing
from epicell._engines.continuous.generate.events import write_events
from epicell._engines.continuous.generate.firing import write_firing
from epicell._engines.continuous.generate.upkeep import write_upkeep
from epicell._engines.continuous.generate.weights import write_weights
from epicell._engines.continuous.generate.writer import IS_STALE, EventContext, EventWriter
from epicell._engines.continuous.plan import Plan
from epicell._results.recorders.base import Recorder
from epicell._results.recorders.options import RecordOptions

_EVENT_VISITS = 20
"""What a cell's events add to the work of a step, counted as visits to neighbours."""


class EventProgram(Program):
    """The automaton's start, interventions and recorders, round the events of each step."""

    shares_runs = False

    def __init__(
        self,
        plan: Plan,
        options: RecordOptions,
        kinds: Iterable[type[Recorder]],
        *,
        lists_cells: bool,
    ) -> None:
        context = EventContext(plan, lists_cells=lists_cells)
        context.visits.append(_EVENT_VISITS)

        def find_sources(record: Callable[[Writer, str, str], None]) -> None:
            context.record_source = record

        kernel = recorder_kernel(context)
        kernel = kernel._replace(find_sources=find_sources, after_event=context.listeners.append)
        self.recorders = [kind(kernel, options) for kind in kinds if kind.has_code()]
        for recorder in self.recorders:
            recorder.generate()
        (counts.write_direct_method if plan.on_counts else write_events)(context)
        (_write_cells if lists_cells else _write_counts)(context)
        self._assemble(context)


def _write_counts(context: EventContext) -> None:
    counts.write_first_counts(context)
    write_interventions(context, counts.move_counts)
    with EventWriter(context) as code:
        code.invoke("make_events")


def _write_cells(context: EventContext) -> None:
    write_start(context, None)
    write_clocks(context)
    write_interventions(context)
    write_firing(context)
    write_weights(context)
    write_upkeep(context)
    write_listing(context)
    for stage in (Stage.STARTED, Stage.MOVED):
        with Writer(context, stage) as code:
            code.line(f"{code.at(context.event, IS_STALE)} = 1")
    _write_step(context)
    for stage in (Stage.COMMIT_STEP, Stage.COMMIT_MOVE):
        with Writer(context, stage) as code:
            code.swap(context.state, context.next_state)


def _write_step(context: EventContext) -> None:
    """Make a step's events, and then leave the arrays as the automaton's rules would."""
    at_start = context.source.memory("totals_at_start", "int64", context.absent)
    inputs = context.plan.timed_inputs
    last_inputs = context.source.memory("last_inputs", "int64", len(inputs))
    with EventWriter(context) as code:
        is_stale = code.at(context.event, IS_STALE)
        for k, node in enumerate(inputs):
            last, bits = code.at(last_inputs, k), f"bits_of({code.real(node)})"
            code.line(f"{is_stale} |= to_int({last} != {bits})", f"{last} = {bits}")
        with code.block(f"if {is_stale}"):
            code.invoke("rebuild")
            code.line(f"{is_stale} = 0")
        code.run(routines.copy_states, context.state, context.next_state, "size")
        totals = [(code.at(at_start, s), code.at(context.totals, s)) for s in range(context.absent)]
        code.line(*(f"{kept} = {live}" for kept, live in totals))
        code.invoke("make_events")
        code.line(*(f"{live} = {kept}" for kept, live in totals))
        code.swap(context.state, context.next_state)
