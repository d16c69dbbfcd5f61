"""What the runs of a Cell-DEVS model add to the summary of a result, and to its notes."""

from collections.abc import Iterator, Sequence
from typing import Any

from epicell._analysis.cell_devs.summary import summarise_states
from epicell._engines.cell_devs.engine import CellDevsEngine
from epicell._engines.cell_devs.plan import MAX_OUTPUTS, survey_of
from epicell._engines.cell_devs.result_axes import kept_classes
from epicell._messages import Message
from epicell._results.outcome import Outcome
from epicell._results.recorders.endings import Ending, StopReason, endings_of


def summarise_runs(engine: CellDevsEngine, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Return the states, the times and the transitions of the runs of one or more variants."""
    plan, first = engine.plan, outcomes[0]
    initial = first.counts[0, 0].tolist()
    # The counts at time 0 follow the outputs that have no delay, so take those back.
    for (a, b), moved in zip(first.transitions or (), first.flows[0, 0].tolist(), strict=True):
        initial[a], initial[b] = initial[a] + moved, initial[b] - moved
    pairs = sorted({pair for outcome in outcomes for pair in outcome.transitions or ()})
    return summarise_states(engine.space, plan.states, kept_classes(plan, outcomes), initial) | {
        "until": plan.times.end,
        "step": plan.times.step,
        "cell_devs": {"seen": [[plan.states.all_names[k] for k in pair] for pair in pairs]},
    }


def run_notes(engine: CellDevsEngine, outcomes: Sequence[Outcome]) -> Iterator[Message]:
    """Warn of runs that were cut short or froze, and of what the axes do to the measures."""
    space, plan, endings = engine.space, engine.plan, endings_of(*outcomes)
    if StopReason.limit in endings.reason:
        yield Message("analysis.output-limit", space.file, end=plan.until, outputs=MAX_OUTPUTS)
    is_frozen = (endings.reason == StopReason.quiet) & (endings.last_output != plan.until)
    if len(frozen := endings.last_output[is_frozen]) and space.terms.draws:
        code = "analysis.runs-froze" if len(endings) > 1 else "analysis.run-froze"
        sizes = {"count": len(frozen), "runs": len(endings)} if len(endings) > 1 else {}
        advice = Message("analysis.why-frozen")
        yield Message(code, space.file, **sizes, time=int(frozen.min()), advice=advice)
    if times := int(endings.idle.sum()):
        idle = Ending(*endings[endings.idle > 0][0].tolist())
        section = space.transitions[space.zones[idle.idle_cell]]
        first = {"cell": space.cell_name(idle.idle_cell), "time": idle.idle_time}
        yield Message(
            "analysis.no-rule-held", section.place, name=section.name, **first, times=times
        )
    if space.metadata.infected and not plan.states.values:
        yield Message("analysis.infected-bands", space.file)
    if outcomes[1:] and any(survey_of(o).period % plan.times.step for o in outcomes):
        yield Message("analysis.thinned-times", space.file, step=plan.times.step)
