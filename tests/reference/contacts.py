"""Each cell's neighbours and impact degrees, straight from their definitions."""

import itertools
import math
from fractions import Fraction

import numpy as np

from reference import classes

SECONDS = {"second": 1, "minute": 60, "hour": 3600, "day": 86400, "week": 604800}


def position(run, cell):
    site = cell if run.roster.sites is None else run.roster.sites[cell]
    return tuple(map(int, np.unravel_index(site, run.roster.shape)))


def cells_at(run, cell, offset, border):
    place = []
    for here, step, size in zip(position(run, cell), offset, run.roster.shape, strict=True):
        x = here + step
        while not 0 <= x < size:
            if border in ("closed", "absorbing"):
                return []
            x = x % size if border == "periodic" else -1 - x if x < 0 else 2 * size - 1 - x
        place.append(x)
    return run.residents.get(tuple(place), [])


def neighbours(run, name, cell):
    """Return (neighbour, weight) pairs. The layer's `when` must hold at both ends."""
    if not is_present(run, name, cell):
        return []
    return [pair for pair in _within_reach(run, name, cell) if is_present(run, name, pair[0])]


def is_present(run, name, cell):
    return run.holds(run.definition.contacts[name].when, cell)


def met(run, name, cell, window):
    """Return those who are neighbours now, or were in a step that began within the window."""
    steps = math.floor(exact(window) / exact(run.definition.clock.step))
    others = {other for other, _ in run.neighbours(name, cell)}
    for past in run.past_contacts[max(run.step - steps, 0) :]:
        others |= past[name][cell]
    return [(other, 1.0) for other in sorted(others - {cell})]


def exact(number):
    """Return the fraction that was meant, such as 1/10 for 0.1."""
    return Fraction(number).limit_denominator(10**6)


def _within_reach(run, name, cell):
    contact = run.definition.contacts[name]
    spec, others = contact.spec, [other for other in run.cells if other != cell]
    if spec.kind in ("mixing", "commuting"):
        return classes.weights(run, contact, cell)
    if spec.kind == "everyone":
        return [(other, 1.0) for other in others]
    if spec.kind == "groups":
        values = run.attributes[contact.attributes[0]]
        return [(other, 1.0) for other in others if values[other] == values[cell] != ""]
    if spec.kind == "random":
        rows = run.space.layers[name].sources
        return [
            (int(other), 1.0) for other in rows.cells[rows.starts[cell] : rows.starts[cell + 1]]
        ]
    if spec.kind == "partnerships":
        return [(other, 1.0) for other in run.partnerships[name].of(cell)]
    if spec.kind == "network":
        return [(other, w) for other, w in _listed(run, name, cell).items() if other in others]
    if spec.kind == "distance":
        return _by_distance(run, contact, cell, others)
    return [(other, 1.0) for other in _on_grid(run, contact, cell)]


def _listed(run, name, cell):
    edges, neighbours = run.roster.layer_data[name], {}
    for row, first, second in run.remembered(("rows", name), lambda: _rows_now(run, name)):
        for source, target in [(first, second)] + [(second, first)] * (not edges.directed):
            if target == cell and edges.weights is None:
                neighbours[source] = 1.0
            elif target == cell and edges.weights[row]:
                neighbours[source] = neighbours.get(source, 0.0) + edges.weights[row]
    return neighbours


def _rows_now(run, name):
    """Return each row that counts in this step with its two cells, as often as it counts."""
    edges = run.roster.layer_data[name]
    times = [1] * len(edges.first) if edges.times is None else [*_times_counted(run, name, edges)]
    return [
        (row, *(run.roster.number_of(edges.names[end]) for end in ends))
        for row, ends in enumerate(zip(edges.first, edges.second, strict=True))
        for _ in range(times[row])
    ]


def _times_counted(run, name, edges):
    """Yield for each row how many of its replays fall in this step. A blank end is never."""
    contact, clock = run.definition.contacts[name], run.definition.clock
    unit, repeat = contact.spec.time.unit, contact.formulas.get("repeat")
    scale = Fraction(SECONDS[unit], SECONDS[clock.calendar.unit]) if unit else 1
    columns = [
        [
            math.inf if math.isnan(x) else exact(x) * scale
            for x in edges.times.numbers(k, blanks=True)
        ]
        for k in range(len(edges.times.columns))
    ]
    opens, closes = (step * exact(clock.step) for step in (run.step, run.step + 1))
    period = exact(run.value(repeat)) if repeat else math.inf
    for first, last in zip(columns[0], columns[-1], strict=True):
        count, start, length = 0, first, min(last - first, period)
        while start < closes and (first >= 0 or last > 0):
            count += start >= opens or start + length > opens
            start += period
        yield count


def _by_distance(run, contact, cell, others):
    within, weight = map(contact.formulas.get, ("within", "weight"))
    axes = [a for a in ("x", "y") if a in run.attributes] or ["row", "col", "level"]
    axes = [run.attributes[axis] for axis in axes if axis in run.attributes]
    neighbours = []
    for other in others:
        d = math.sqrt(sum((axis[cell] - axis[other]) ** 2 for axis in axes))
        if within is None or d <= run.value(within, cell):
            neighbours.append((other, run.value(weight, cell, other, d) if weight else 1.0))
    return neighbours


def _on_grid(run, contact, cell):
    spec, zero = contact.spec, (0,) * len(run.roster.shape)
    neighbours = [other for other in cells_at(run, cell, zero, spec.border) if other != cell]
    if spec.kind == "offsets":
        for offset in {tuple(offset) for offset in spec.offsets} - {zero}:
            neighbours += cells_at(run, cell, offset, spec.border)
    else:
        owners = run.cells if spec.reach == "source" else [cell]
        radii = {owner: run.value(contact.formulas["radius"], owner) for owner in owners}
        most = math.floor(max(radii.values()))
        for offset in set(itertools.product(range(-most, most + 1), repeat=len(zero))) - {zero}:
            length = (max if spec.kind == "moore" else sum)(map(abs, offset))
            there = cells_at(run, cell, offset, spec.border)
            neighbours += [
                j for j in there if length <= radii[j if spec.reach == "source" else cell]
            ]
    return neighbours if spec.border == "reflecting" else sorted(set(neighbours) - {cell})


def degrees(run, cell):
    """Return the degree of each cell that has one."""
    spec, neighbours = run.spec.impact.degrees, {cell: 0}
    if spec.layers:
        for degree, name in enumerate(spec.layers):
            for other, _ in run.neighbours(name, cell):
                neighbours.setdefault(other, degree)
    elif spec.hops:
        for degree in range(1, len(run.spec.impact.rates)):
            for reached in list(neighbours):
                for other, _ in run.neighbours(spec.hops, reached):
                    neighbours.setdefault(other, degree)
    elif spec.open_sets:
        neighbours = _in_topology(
            run, cell, [{run.roster.find(c, "") for c in s} for s in spec.open_sets]
        )
    else:
        neighbours |= {
            int(other): int(degree)
            for row_cell, other, degree in spec.table
            if int(row_cell) == cell
        }
    return {other: degree for other, degree in neighbours.items() if other in run.cells}


def _in_topology(run, cell, sets):
    proper = [members for members in sets if members != set(run.cells)]
    neighbours = {cell: 0}
    for length in range(1, len(run.cells)):
        for other in {x for members in proper if members & neighbours.keys() for x in members}:
            neighbours.setdefault(other, length)
    smallest = set(run.cells).intersection(*(members for members in proper if cell in members))
    return neighbours | dict.fromkeys(smallest, 0)
