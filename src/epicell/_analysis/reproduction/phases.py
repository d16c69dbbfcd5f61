"""The phases of contacts that come and go quickly, such as a school's days and hours.

A case lives through many of them, so the contacts of time 0 would not speak for it. Its expected
infections are linear in those of each step, and so their mean over the phases is exact for a case
that begins at a random time.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from epicell._analysis.reproduction.clocks import clock_times
from epicell._engines.compartments.schedule import over_times
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells
from epicell._space.layers.timed import TimedNetwork
from epicell._space.space import Space

_STAYS_IN_CYCLE = 8
"""A longer cycle, such as the terms of a year, is held at time 0 as seasons are."""
_MAX_CYCLE = 100_000
_MAX_PHASES = 500
"""Past so many, a fixed sample of the steps stands for all."""


class Phases(NamedTuple):
    """Spaces whose contacts do not come and go, with the share of the time that each one has."""

    spaces: list[tuple[float, Space]]
    layers: list[str]
    is_sampled: bool = False


def contact_phases(space: Space, cells: Cells, names: list[str], stay: float) -> Phases:
    """Return the phases of some layers, for a case that is infected for `stay` steps."""
    definition = space.definition
    longest = int(min(_STAYS_IN_CYCLE * min(stay, definition.clock.steps), _MAX_CYCLE)) + 1
    cycles = {name: _cycles(definition.contacts[name].when, cells, longest) for name in names}
    timed = {name: x for name in names if isinstance(x := space.layers[name], TimedNetwork)}
    periods = {node: period for found in cycles.values() for node, period in found.items()}
    if not periods and not timed:
        return Phases([(1.0, space)], [])
    lists = [_lists_by_step(layer) for layer in timed.values()]
    steps = np.arange(_window(list(periods.values()), lists))
    values = [_over_steps(node, cells, steps) for node in periods]
    table = np.array([*values, *(row[steps] for row in lists)])
    if is_sampled := np.unique(table, axis=1).shape[1] > _MAX_PHASES:
        # One step at random in each of some equal stretches, so that no cycle can be in step.
        offsets = np.random.default_rng(0).random(_MAX_PHASES)
        table = table[
            :, ((np.arange(_MAX_PHASES) + offsets) * len(steps) // _MAX_PHASES).astype(int)
        ]
    columns, counts = np.unique(table, axis=1, return_counts=True)
    spaces = []
    for column, count in zip(columns.T.tolist(), counts.tolist(), strict=True):
        fixed = dict(zip(periods, column, strict=False))
        contacts = {
            name: replace(layer, when=layer.when and _with_values(layer.when, fixed))
            for name, layer in definition.contacts.items()
        }
        chosen = zip(timed.items(), column[len(periods) :], strict=True)
        layers = {**space.layers, **{name: _one_list(x, int(k)) for (name, x), k in chosen}}
        phase = replace(space.redefined(replace(definition, contacts=contacts)), layers=layers)
        spaces.append((count / table.shape[1], phase))
    return Phases(spaces, [name for name in names if cycles[name] or name in timed], is_sampled)


def _over_steps(node: Node, cells: Cells, steps: Integers) -> Reals:
    return np.nan_to_num(over_times(cells, node, clock_times(cells, steps), cells.in_force))


def _cycles(node: Node | None, cells: Cells, longest: int) -> dict[Node, int]:
    """Return the largest parts of a condition that follow a short cycle of the time, with that."""
    if node is None or not tree.find(tree.Time, node):
        return {}
    if node.needs & ~Needs.SIZE == Needs.TIME:
        row = np.round(_over_steps(node, cells, np.arange(3 * longest)), 8)
        if (period := _period(row)) and period <= longest:
            return {node: period}
    return {part: p for arg in node.args for part, p in _cycles(arg, cells, longest).items()}


def _period(row: Any) -> int | None:
    """Return the least period of values that change, and that go through it at least twice."""
    changes = np.flatnonzero(np.diff(row))
    for period in (changes[1:] - changes[:1]).tolist():
        starts_alike = row[period] == row[0] and 2 * period <= len(row)
        if starts_alike and np.array_equal(row[period:], row[:-period]):
            return int(period)
    return None


def _lists_by_step(layer: TimedNetwork) -> Integers:
    """Return the number of each step's list of contacts, or -1 if it has none."""
    numbers = layer.list_of_step[:-1] if len(layer.list_of_step) > 1 else layer.list_of_step
    return np.where(np.diff(layer.list_starts)[numbers] > 0, numbers, -1)


def _window(periods: list[int], lists: list[Integers]) -> int:
    """Return the steps to average over: a whole cycle, or else as far as the contacts go."""
    of_lists = [_period(row) for row in lists]
    cycle = math.lcm(*periods, *filter(None, of_lists))
    if not lists:
        return min(cycle, _MAX_CYCLE)
    if all(of_lists):
        return min(cycle, len(lists[0]))
    return 1 + max(int(np.flatnonzero(row >= 0).max(initial=0)) for row in lists)


def _with_values(node: Node, values: dict[Node, float]) -> Node:
    if node in values:
        return tree.Number(values[node])
    return replace(node, args=tuple(_with_values(arg, values) for arg in node.args))


def _one_list(layer: TimedNetwork, number: int) -> TimedNetwork:
    """Return the network that always has the contacts of one list, or none for -1."""
    part = slice(*layer.list_starts[number : number + 2]) if number >= 0 else slice(0)
    pairs, weights = layer.entry_pairs[part], layer.entry_weights
    return replace(
        layer,
        list_of_step=np.zeros(1, np.int64),
        list_starts=np.array([0, len(pairs)]),
        entry_pairs=pairs,
        entry_weights=None if weights is None else weights[part],
    )
