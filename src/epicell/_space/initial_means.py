"""The states at time 0, on average over the runs."""

import math
from typing import Any

import numpy as np

from epicell._model.definition import Definition
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells, attributes_in
from epicell._space.cohorts import rows_of
from epicell._space.initial import too_many_initial
from epicell._space.space import Space


def initial_chances(space: Space, *, healthy: bool = False) -> list[Any]:
    """Return the chance that a cell starts in each state: one number, or one for each cell.

    If `healthy`, those who would be infected are in the first state of their kind that is not.
    """
    cells, definition = space.cells, space.definition
    chances: list[Any] = [0.0] * len(definition.states)
    exists: Any = 1.0 if cells.exists is None else cells.exists * 1.0
    free, (named, states) = exists, space.named

    for state in np.unique(states).tolist():
        chances[state] = _share_named(cells, named[states == state])
        free = free - chances[state]
    for placement in definition.placements:
        selection, matches = placement.selection, exists
        if selection.where is not None:
            matches = exists * cells.flat(cells.value(selection.where) != 0)
        asked = available = cells.total(free * matches)
        if selection.count:
            asked = math.floor(cells.value(selection.count) + 0.5)
        elif selection.share:
            selections = [other.selection for other in definition.placements]
            peers = [peer for peer in selections if peer.share and peer.where == selection.where]
            shares = [float(cells.value(peer.share)) for peer in peers if peer.share]
            counts = _largest_remainders(shares, round(cells.total(matches)))
            asked = counts[peers.index(selection)]
        if (
            asked > available * (1 + 1e-14) + 1e-6
            and not attributes_in(selection.where) & cells.drawn
        ):
            name = definition.states[placement.state].name
            message = too_many_initial(name, asked, round(available))
            raise cells.document.error(selection.keys, message)
        taken = free * matches * min(asked / (available or 1), 1)
        chances[placement.state], free = chances[placement.state] + taken, free - taken
    chances[0] = chances[0] + free
    if healthy:
        for state, first in healthy_counterparts(definition).items():
            chances[first], chances[state] = chances[first] + chances[state], 0.0
    return chances


def _share_named(cells: Cells, named: Integers) -> Reals:
    """Return 1 for each named cell. Cohorts share the cells that are named in their row."""
    if cells.weights is None:
        cells.roster.require_listable()
        return np.bincount(named, minlength=cells.size).astype(np.float64)
    row = rows_of(cells)
    in_row = np.bincount(named, minlength=row[-1] + 1)[row]
    return np.asarray(in_row / np.bincount(row, cells.weights)[row], np.float64)


def healthy_counterparts(definition: Definition) -> dict[int, int]:
    """Return, for each infected state, the first healthy one. A mosquito stays a mosquito."""
    states, healthy = definition.states, sorted(definition.all_states - definition.infected)
    counterparts = {}
    for state in sorted(definition.infected):
        kin = _linked_states(definition, state) if not all(s.is_people for s in states) else ()
        alike = [s for s in healthy if states[s].is_people == states[state].is_people]
        counterparts[state] = [*(s for s in alike if s in kin), *alike, *healthy, 0][0]
    return {state: first for state, first in counterparts.items() if state != first}


def _linked_states(definition: Definition, state: int) -> set[int]:
    """Return the states that a chain of transitions joins to one, whichever way they go."""
    linked = {state}
    for _ in definition.states:
        linked |= {s for pair in definition.transitions if linked.intersection(pair) for s in pair}
    return linked


def _largest_remainders(shares: list[float], total: int) -> list[int]:
    """Apportion a total by the method of largest remainders. The last part is what is left."""
    exact = np.round(np.multiply([*shares, max(1 - sum(shares), 0)], total), 7)
    counts = np.floor(exact).astype(np.int64)
    by_remainder = np.argsort(np.round(counts - exact, 7), kind="stable")
    counts[by_remainder[: max(total - counts.sum(), 0)]] += 1
    return list(counts.tolist())


def expected_counts(space: Space) -> list[float]:
    """Return the cells in each state. Only a `where` that overlaps a draw makes one a fraction."""
    counted = space.unlisted()
    totals = map(counted.cells.total, initial_chances(counted))
    return [round(total, min(6, 14 - len(str(space.cells.population)))) for total in totals]
