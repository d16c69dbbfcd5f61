"""Warnings about interventions and scenarios that changed nothing in the runs that were made."""

from collections.abc import Collection, Iterator, Mapping
from itertools import islice

from epicell._analysis.comparison import SOLVER_NOISE
from epicell._analysis.interventions import replay
from epicell._model import tree
from epicell._model.definition import Intervention
from epicell._model.document import Keys
from epicell._results import spool
from epicell._results.outcome import Outcome
from epicell._space.space import Space


def idle_interventions(space: Space, outcome: Outcome, varied: Collection[str]) -> dict[Keys, str]:
    """Warn, by their places, of those that never started, or that only move cells and found none.

    `varied` has the parameters that differ from run to run, for which `space` cannot speak.
    """
    definition, notes = space.definition, {}
    plans = [plan for plan in definition.interventions if plan.at < definition.clock.until]
    unstarted = _never_started(space, outcome, [p for p in plans if _can_judge(space, p, varied)])
    for plan in plans:
        place = space.cells.document.place(plan.keys)
        if plan in unstarted:
            notes[plan.keys] = (
                f"{place}: intervention '{plan.name}' never started, because its condition never "
                "held. It changed nothing."
            )
        elif plan.moves and not plan.spec.set and not _moves_anyone(space, outcome, plan):
            notes[plan.keys] = (
                f"{place}: intervention '{plan.name}' moved nobody. It changed nothing."
            )
    return notes


def _can_judge(space: Space, plan: Intervention, varied: Collection[str]) -> bool:
    """Tell whether the recorded counts are sure to show what its condition saw."""
    plans, formulas = space.definition.interventions, space.definition.formulas
    if plan.when is None:
        return False
    read = tree.find(tree.Parameter, plan.when)
    for parameter in read:
        if parameter.name.partition("#")[0] in varied:
            return False
        read += tree.find(tree.Parameter, formulas.get(parameter.name))
    moves = [move for earlier in plans[: plans.index(plan)] for move in earlier.moves]
    return not any(
        (origin in total.states) != (move.target in total.states)
        for total in tree.find(tree.Total, plan.when)
        for move in moves
        for origin in move.origins
    )


def _never_started(space: Space, outcome: Outcome, plans: list[Intervention]) -> list[Intervention]:
    every, steps = space.definition.interventions, space.definition.clock.steps
    for part in spool.slices(len(outcome.counts), outcome.counts.nbytes) if plans else ():
        for _, starts in islice(replay(space.cells, outcome.counts[part]), steps):
            if not (plans := [plan for plan in plans if not starts[:, every.index(plan)].any()]):
                return []
    return plans


def _moves_anyone(space: Space, outcome: Outcome, plan: Intervention) -> bool:
    """Tell whether cells ever took one of its ways, be it by a rule."""
    pairs = [(origin, move.target) for move in plan.moves for origin in move.origins]
    if any(origin == target for origin, target in pairs):
        return True  # That restarts a clock, and leaves no flow.
    columns = [space.definition.transitions.index(pair) for pair in pairs]
    parts = spool.slices(len(outcome.flows), outcome.flows.nbytes)
    return any(outcome.flows[part][..., columns].any() for part in parts)


def idle_in_comparison(
    runs: Mapping[str, tuple[Space, Outcome]], varied: Collection[str]
) -> Iterator[str]:
    """Warn of the interventions that were idle wherever they stood, and of idle scenarios.

    The baseline comes first. A scenario may well keep one of its interventions from starting.
    """
    notes, active = dict[Keys, str](), set[Keys]()
    for space, outcome in runs.values():
        notes |= (own := idle_interventions(space, outcome, varied))
        active |= {plan.keys for plan in space.definition.interventions} - own.keys()
    yield from (note for keys, note in notes.items() if keys not in active)
    (_, (_, baseline)), *scenarios = runs.items()
    for name, (space, outcome) in scenarios:
        parts = spool.slices(len(outcome.counts), outcome.counts.nbytes)
        noise = SOLVER_NOISE * space.cells.population * (outcome.counts.dtype.kind == "f")
        if all(abs(outcome.counts[part] - baseline.counts[part]).max() <= noise for part in parts):
            yield (
                f"{space.cells.document.place(('scenarios', name))}: scenario '{name}' changed "
                "nothing. Its counts are the baseline's in every run."
            )
