"""Whether R0 from the contacts and attributes of time 0 can speak for the whole outbreak."""

import math
from dataclasses import replace

import numpy as np

from epicell._analysis.autonomous import AutonomousSystem
from epicell._analysis.reproduction import time_dependence
from epicell._analysis.reproduction.disease_free import DiseaseFreeState, Undefined
from epicell._analysis.reproduction.individual import IndividualR0
from epicell._analysis.reproduction.next_generation import ode_r0
from epicell._analysis.reproduction.over_time import first_case, with_first_cases
from epicell._analysis.reproduction.time_dependence import individual_at, r0_of_rules, r0_trees
from epicell._engines.automaton.engine import AutomatonEngine
from epicell._engines.base import RunOptions, State
from epicell._engines.equations.solution import Solution
from epicell._errors import InputError
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition, chance_trees_of
from epicell._model.dependencies import layers_read
from epicell._model.tree import Needs, Node
from epicell._space.cells import Cells, attributes_in, attributes_of_layers
from epicell._space.space import Space

_TOLERANCE = 0.1
"""How far R0 may drift during one case's illness."""
_NEGLIGIBLE = 1e-9
"""A smaller R0 counts as 0."""
_TIMES_TRIED = 8
"""The times within one case's illness at which R0 is worked out anew."""


def check_validity(individual: IndividualR0) -> None:
    """Raise `Undefined` if R0 at time 0 would mislead. Slow changes, such as ageing, do no harm."""
    cells, r0 = individual.cells, individual.means[individual.leading]
    definition, nodes = cells.definition, r0_trees(cells.definition)
    layers = [definition.contacts[name] for name in layers_read(definition, nodes)]
    layer_trees = [node for layer in layers for node in layer.formulas.values()]
    of_layers = attributes_of_layers(*layers)
    changing = cells.changing & (attributes_in(*nodes) | of_layers)
    if _set_by_illness(definition) & (_read_of_cases(definition, nodes) | of_layers):
        raise Undefined("set_by_illness")
    _refuse_sets_at_start(cells, changing)
    layer_trees += [x.when for x in layers if x.when and x.when.needs & Needs.TOTALS]
    is_zero = r0 < _NEGLIGIBLE and individual.baseline.is_initial
    of_outbreak = [n for n in layer_trees if n.needs & Needs.TOTALS or tree.find(tree.InState, n)]
    if is_zero and (of_outbreak or changing):
        raise Undefined("changing")
    stay = float(np.mean(sum(individual.stays[individual.leading].values())))
    steps = max(1, round(min(stay, definition.clock.steps)))
    if changing and cells.weights is not None:
        if not math.isclose(*_r0_of_classes(individual, steps), rel_tol=_TOLERANCE):
            raise Undefined("changing")
    elif changing:
        # A run draws attributes of its own, so it is compared with its own start.
        before = _r0_after(individual, 0) if cells.drawn else r0
        if not math.isclose(before, _r0_after(individual, steps), rel_tol=_TOLERANCE):
            raise Undefined("changing")
    if _is_start_atypical(individual, definition.clock.steps if is_zero else steps, is_zero):
        raise Undefined("unusual_start")


def _refuse_sets_at_start(cells: Cells, changing: frozenset[str]) -> None:
    """Raise `Undefined` if a move gives attributes other values before the first step."""
    for k, plan in enumerate(cells.definition.interventions):
        for move in plan.moves if k in cells.in_force and plan.every == math.inf else ():
            if names := sorted(changing.intersection(dict(move.assignments))):
                place = cells.document.place((*move.selection.keys, "set"))
                raise Undefined(Message("r0.set-at-start", place, name=names[0]))


def _set_by_illness(definition: Definition) -> set[str]:
    """Return the attributes that can change because a cell falls ill, or while it is."""
    infected, updates = definition.infected, definition.updates
    changes = [rule.assignments for rule in definition.rules if infected.intersection(rule.targets)]
    for update in updates:
        nodes = [update.when, *dict(update.assignments).values()]
        if any(node and node.needs & Needs.STATE for node in nodes):
            changes.append(update.assignments)
    for move in definition.moves:
        nodes = [move.selection.where, *dict(move.assignments).values()]
        tells_apart = infected.intersection(move.origins) and definition.all_states - {
            *move.origins
        }
        looks = any(node and node.needs & (Needs.STATE | Needs.NEIGHBOURS) for node in nodes)
        if tells_apart or looks or move.target in infected:
            changes.append(move.assignments)
    names = {name for change in changes for name, _ in change}
    inputs = [(name, attributes_in(node, u.when)) for u in updates for name, node in u.assignments]
    for move in definition.moves:
        inputs += [(name, attributes_in(x, move.selection.where)) for name, x in move.assignments]
    for _ in inputs:
        names |= {name for name, read in inputs if names & read}
    return names


def _read_of_cases(definition: Definition, nodes: list[Node]) -> set[str]:
    """Return the attributes of a case that decide whom it infects, and for how long."""
    rules = [rule for rule in definition.rules if definition.infected.intersection(rule.origins)]
    of_sources = {node.name for node in tree.find(tree.Attribute, *nodes) if node.source}
    return attributes_in(*chance_trees_of(rules)) | of_sources


def _r0_after(individual: IndividualR0, steps: int) -> float:
    """Simulate some steps with nobody infected, and work R0 out from the attributes then."""
    space = with_first_cases(first_case(individual), None, steps=steps, cases=0)
    engine = AutomatonEngine(space, RunOptions(0), caches_program=False)
    state, baseline = engine.start(range(1)), individual.baseline
    state.arrays()  # This allocates. A lack of memory is an error, not a finding about R0.
    try:
        engine.advance(state, steps)
        state.outcome()
        later = _with_attributes(baseline.space, engine, state)
        return max(IndividualR0(DiseaseFreeState(later, settles=baseline.is_settled)).means)
    except (InputError, Undefined):
        return math.nan


def _r0_of_classes(individual: IndividualR0, steps: int) -> tuple[float, float]:
    """Return the equations' R0 before and after some steps with nobody infected."""
    space = with_first_cases(first_case(individual), None, steps=steps, cases=0)
    try:
        equations = AutonomousSystem(space, is_continuous=True, is_timed=True)
        history = Solution(equations.system, by_class=True).advance().counts
    except InputError:
        return math.nan, math.nan
    numbers = []
    for counts in history[[0, -1]].reshape(2, -1):
        equations.disease_free = np.where(equations.is_infected, 0, counts) / equations.population
        numbers.append(ode_r0(equations))
    return numbers[0], numbers[1]


def _with_attributes(space: Space, engine: AutomatonEngine, state: State) -> Space:
    """Return the space with the attributes that a state's first run has, drawn ones too."""
    cells, slots, arrays = space.cells, engine.program.attributes, state.arrays()
    known: dict[object, np.ndarray] = {
        name: cells.framed(arrays[f"0.memory.{slots[name]}"][: cells.size])
        for name in (cells.changing | cells.drawn) & slots.keys()
    }
    return replace(space, cells=replace(cells, cache=known))


def _is_start_atypical(individual: IndividualR0, steps: int, is_zero: bool) -> bool:
    """Tell whether R0 is, on average over some steps, more than twice what it is at time 0.

    If that is 0, what any intervention would make it counts too. So does a mean of less than half,
    if time 0 is a peak that comes again, such as a market day, and not the time before a measure.
    """
    cells, r0 = individual.cells, individual.means[individual.leading]
    rules = individual.routes[individual.leading].rules
    plans = range(len(cells.definition.interventions))
    started = [k in cells.in_force for k in plans]
    settings = [started] + [[on != (k == other) for k, on in enumerate(started)] for other in plans]
    for in_force in settings if is_zero else settings[:1]:
        every = time_dependence.equivalent_times(cells, in_force)
        alike, recurs = every[:steps], (np.diff(1 * (every == 0)) > 0).any()
        tried, weights = np.unique(alike, return_counts=True)
        if len(tried) > _TIMES_TRIED:
            tried, weights = np.unique(alike[:: -(-steps // _TIMES_TRIED)], return_counts=True)
        if tried.any() or in_force != started:
            times = cells.definition.clock.times[tried].tolist()
            later = [r0_of_rules(individual_at(individual, t, in_force), rules) for t in times]
            mean = np.average(later, weights=weights)
            if mean > 2 * r0 + _NEGLIGIBLE or (recurs and mean < r0 / 2):
                return True
    return False
