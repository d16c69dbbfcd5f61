"""Cohorts: cells that have all their attributes in common, so that one can stand for them all.

A cohort is one row of the roster with one value of each attribute that has `shares`. Work on
cohorts costs the same however many people they hold.
"""

import functools
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Attribute
from epicell._model.evaluate import evaluate
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells, attributes_in, attributes_of_layers

MAX_COHORTS = 5_000_000
_MAX_WITH_UNREAD = 2_000_000
"""An attribute that the model does not read divides the cohorts only while they are this few."""
_TOLERANCE = 1e-7


class _Values(NamedTuple):
    """The values of an attribute with shares, each as a category and a position in its range."""

    category: Integers
    offset: Integers
    chance: Reals


@dataclass(frozen=True)
class _CohortCells(Cells):
    """One cell for each cohort. `shared` has each one's category and offset, by attribute."""

    shared: Mapping[str, tuple[Integers, Integers]] = field(default_factory=dict)
    total_people: int = 0
    row: Integers | None = None

    @functools.cached_property
    def exists(self) -> None:
        """Those that `where` leaves out are in no cohort."""
        return None

    @functools.cached_property
    def population(self) -> int:
        return self.total_people

    def attribute(self, name: str) -> NDArray[Any]:
        if name in self.cache:
            return np.asarray(self.cache[name])
        if reason := _obstacle_to(self, name, self.shared):
            raise InputError(reason)
        if name not in self.shared:
            return super().attribute(name)
        category, offset = self.shared[name]

        def leaf(node: tree.Node, args: list[Any]) -> Any:
            if isinstance(node, tree.Attribute):
                return category
            return offset if isinstance(node, tree.Draw) else self.leaf(node, args)

        self.cache[name] = np.asarray(evaluate(self.definition.attributes[name].formula, leaf))
        return np.asarray(self.cache[name])


@dataclass(frozen=True)
class Cohorts:
    """A population as cohorts, none of them empty, in the order of their rows.

    A row is that of a table with `people`, or the whole of a `count`, or else a single cell.

    Attributes:
        cells: One cell for each cohort. Its `weights` are the people expected in each.
        row: The row of each cohort.
        row_people: The cells that exist in each row.
        dealt: For each attribute with shares, the category of each cohort and the cells that every
            run deals to each category. Within a category such as 0-4, each cell draws its value.
    """

    cells: Cells
    row: Integers
    row_people: Integers
    dealt: dict[str, tuple[Integers, Integers]]


def obstacle_to_cohorts(cells: Cells, also_read: Collection[str] = ()) -> Message | None:
    """Return why cohorts cannot stand for the cells, in what the model and `also_read` read."""
    return obstacle_to_reading(cells, {*attributes_read(cells), *also_read})


def obstacle_to_reading(cells: Cells, names: Collection[str]) -> Message | None:
    """Return why cohorts cannot give some attributes, whatever else the model reads."""
    if cells.weights is not None:
        return None
    crossed = _crossed(cells)
    needed = cells.resting_on({*names, *attributes_in(cells.definition.where)})
    return next(filter(None, (_obstacle_to(cells, name, crossed) for name in sorted(needed))), None)


def cohorts_of(cells: Cells) -> Cohorts:
    """Return the cohorts of some cells. To read an attribute that they lack is an `InputError`."""
    if Cohorts not in cells.cache:
        assert cells.weights is None, "These cells are cohorts already."
        cells.cache[Cohorts] = _build(cells)
    cohorts: Cohorts = cells.cache[Cohorts]
    current = {name: getattr(cells, name) for name in ("definition", "in_force", "time")}
    return replace(cohorts, cells=replace(cohorts.cells, **current))


def rows_of(cohorts: Cells) -> Integers:
    """Return the row of each cell that stands for a cohort."""
    assert isinstance(cohorts, _CohortCells)
    assert cohorts.row is not None
    return cohorts.row


def unlisted(cells: Cells, names: Collection[str]) -> Cells:
    """Return the cheapest cells that have some attributes: cohorts if that spares a list of all.

    Sum over them with `Cells.total`, which knows their weights.
    """
    is_cheaper = cells.roster.rows is not None and not obstacle_to_reading(cells, names)
    return cohorts_of(cells).cells if is_cheaper else cells


def apportion(shares: Collection[float], total: int) -> Integers:
    """Round shares of a total by largest remainders, exactly as the automaton does."""
    exact = np.array([*shares], np.float64) * total
    left_over = functools.reduce(float.__sub__, exact.tolist(), float(total))
    exact = np.append(exact, max(left_over, 0.0))
    floors = np.floor(exact + _TOLERANCE)
    remainders = exact - floors
    counts = floors.astype(np.int64)
    unassigned = total - counts.sum()
    for part, remainder in enumerate(remainders[:-1]):
        gaps = remainders - remainder
        rank = np.count_nonzero(gaps[:part] > -_TOLERANCE) + np.count_nonzero(
            gaps[part:] > _TOLERANCE
        )
        counts[part] += rank < unassigned
    # The last category takes whoever is left.
    return np.diff(np.minimum(np.cumsum(counts[:-2]), total), prepend=0, append=total)


def attributes_read(cells: Cells) -> set[str]:
    """Return the attributes that the model's course, its measures and its first states rest on."""
    definition = replace(cells.definition, attributes={})
    trees, layers = definition.trees_with_measures(), definition.contacts.values()
    return cells.resting_on(attributes_in(*trees) | attributes_of_layers(*layers))


def _obstacle_to(cells: Cells, name: str, crossed: Collection[str]) -> Message | None:
    """Return why cohorts lack an attribute, apart from those that it is computed from."""
    place = cells.document.place(("cells", "attributes", name))
    if (attribute := cells.definition.attributes.get(name)) is None:
        roster = cells.roster
        is_merged = roster.rows is not None or cells.weights is not None
        is_number = name == "id" and is_merged and name not in roster.columns
        return Message("cohorts.reads-id", cells.document.place(("cells",))) if is_number else None
    if attribute.grouping:
        return Message("cohorts.dealt-groups", place, name=name)
    if attribute.shares:
        is_lacking = name not in crossed
        return (
            Message("cohorts.too-many", place, name=name, most=MAX_COHORTS) if is_lacking else None
        )
    is_drawn = attribute.formula.needs & tree.Needs.DRAWS
    return Message("cohorts.drawn", place, name=name) if is_drawn else None


def _widths(attribute: Attribute) -> Reals:
    """Return how many whole values each category covers, such as 5 for 0-4."""
    categories = np.arange(len(attribute.shares), dtype=np.float64)
    for draw in tree.find(tree.Draw, attribute.formula):
        return np.asarray(evaluate(draw.args[1], lambda *_: categories), np.float64)
    return np.ones(len(categories))


def _crossed(cells: Cells) -> list[str]:
    """Return the attributes with shares that divide the cohorts: first those that are read."""
    if _crossed not in cells.cache:
        attributes = [each for each in cells.definition.attributes.values() if each.shares]
        read, names = attributes_read(cells) if attributes else (), list[str]()
        count = float((cells.roster.rows or cells.roster).size)
        for attribute in sorted(attributes, key=lambda each: each.name not in read):
            finer = count * np.ceil(_widths(attribute)).sum()
            if finer <= (MAX_COHORTS if attribute.name in read else _MAX_WITH_UNREAD):
                count, names = finer, [*names, attribute.name]
        cells.cache[_crossed] = names
    return list(cells.cache[_crossed])


def _values(attribute: Attribute, dealt: Integers) -> _Values:
    """List the values that cells can have, given the cells that each category is dealt."""
    widths = _widths(attribute)
    counts = np.where(dealt > 0, np.ceil(widths), 0).astype(np.int64)
    category = np.repeat(np.arange(len(counts)), counts)
    offset = np.arange(len(category)) - (np.cumsum(counts) - counts)[category]
    within = np.minimum(widths[category] - offset, 1) / widths[category]
    return _Values(category, offset, dealt[category] / dealt.sum() * within)


def _build(cells: Cells) -> Cohorts:
    if reason := obstacle_to_reading(cells, ()):
        raise InputError(reason)
    attributes, people = cells.definition.attributes, cells.row_people
    total = int(people.sum())
    dealt = {name: apportion(attributes[name].shares, total) for name in _crossed(cells)}
    values = {name: _values(attributes[name], sizes) for name, sizes in dealt.items()}
    shape = tuple(len(each.chance) for each in values.values())
    in_row = np.where(people > 0, math.prod(shape), 0)
    row = np.repeat(np.arange(len(people)), in_row)
    _, *positions = np.unravel_index(np.arange(len(row)), (np.count_nonzero(people), *shape))
    weights, shared = people[row].astype(np.float64), {}
    for (name, each), position in zip(values.items(), positions, strict=True):
        weights *= each.chance[position]
        shared[name] = each.category[position], each.offset[position]
    # A product of shares misses a whole number by a rounding, which would show in the counts.
    weights = np.where(np.isclose(weights, weights.round(), 1e-15, 0), weights.round(), weights)
    roster = cells.roster.with_one_cell_for_each(in_row)
    one_each = _CohortCells(
        cells.document,
        roster,
        cells.definition,
        weights=weights,
        shared=shared,
        total_people=total,
        row=row,
    )
    return Cohorts(one_each, row, people, {name: (shared[name][0], dealt[name]) for name in dealt})
