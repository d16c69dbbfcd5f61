"""The cells of one variant of a model: which exist, and the values of their attributes."""

import functools
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.columns import Column, factorize
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Definition, Grouping, LayerDefinition
from epicell._model.document import Document
from epicell._model.evaluate import evaluate
from epicell._space.arrays import Booleans, Integers, Reals
from epicell._space.groupings import typical_groups
from epicell._space.no_data import is_undecided
from epicell._space.roster import AXES, Roster
from epicell._space.vocabulary import EMPTY_TEXT, Vocabulary


@dataclass(frozen=True)
class Cells:
    """The cells of one variant of a model, with the values of their attributes.

    It works expressions out with NumPy at `time`, for summaries and analyses. `cache` holds
    attributes by name, and whatever else is slow to derive from them.
    """

    document: Document
    roster: Roster
    definition: Definition
    in_force: frozenset[int] = frozenset()
    """The interventions that count as started."""
    cache: dict[object, Any] = field(default_factory=dict)
    time: float = 0.0
    weights: Reals | None = None
    """The people expected in each, if each cell stands for a cohort. See `cohorts`."""

    @property
    def size(self) -> int:
        """The number of cells, counting the sites that `where` or a wall leaves empty."""
        return self.roster.size

    @functools.cached_property
    def exists(self) -> Booleans | None:
        """Which cells exist, or None when all do."""
        where, painting = self.definition.where, self.roster.painting
        is_open = ~painting.walls if painting and painting.walls.any() else None
        if where is None:
            return is_open
        if drawn := self.drawn & attributes_in(where):
            message = Message("space.where-is-random", name=min(drawn))
            raise self.document.error(("cells", "where"), message)
        exists = (self.flat(self.value(where)) != 0) & ~self.without_data
        exists = exists if is_open is None else exists & is_open
        if not exists.any():
            raise self.document.error(("cells", "where"), Message("space.where-is-false"))
        return None if exists.all() else exists

    @functools.cached_property
    def without_data(self) -> Booleans | np.bool_:
        """The cells that `where` would keep only because a raster has no data for them."""
        where = self.definition.where
        if where is None or not self.roster.files:
            return np.False_

        @functools.cache
        def gaps(name: str) -> Any:
            if attribute := self.definition.attributes.get(name):
                return is_undecided(attribute.formula, self.value, gaps)
            return np.isnan(self.roster.column(name)) if name in self.roster.files else np.False_

        return self.flat(is_undecided(where, self.value, gaps) & (self.value(where) != 0))

    @functools.cached_property
    def population(self) -> int:
        """The number of cells that exist."""
        if self._by_row is not None:
            return int(self.row_people.sum())
        return self.size if self.exists is None else int(np.count_nonzero(self.exists))

    @functools.cached_property
    def _by_row(self) -> "Cells | None":
        """One cell for each row, if rows stand for many and `where` keeps or drops them whole."""
        rows, read = self.roster.rows, self.resting_on(attributes_in(self.definition.where))
        if rows is None or ("id" in read and "id" not in self.roster.columns):
            return None
        return Cells(self.document, rows.roster, self.definition)

    @property
    def row_people(self) -> Integers:
        """The cells that exist in each row of `Roster.rows`, or else 1 for each cell that does."""
        if self._by_row is None:
            return self.only_existing(np.ones(self.size, np.bool_)).astype(np.int64)
        assert self.roster.rows
        exists = self._by_row.exists
        people = self.roster.rows.people * (1 if exists is None else exists)
        if not people.any():
            raise self.document.error(("cells", "where"), Message("space.where-is-false"))
        return people

    @property
    def count_without_data(self) -> int:
        """The number of cells that are `without_data`."""
        if self._by_row is None or self.roster.rows is None:
            return int(np.count_nonzero(self.without_data))
        return int(np.sum(self.roster.rows.people * self._by_row.without_data))

    def total(self, values: Any) -> float:
        """Sum a value over the cells that exist. A cohort counts for all its people."""
        if not np.ndim(values):
            return float(values) * self.population
        values = values if np.shape(values) == (self.size,) else self.flat(values)
        if self.weights is not None:
            return float(np.sum(values * self.weights))
        return float(np.sum(values if self.exists is None else values[self.exists]))

    def mean(self, values: Any) -> float:
        """Return a value's mean over the cells that exist."""
        return self.total(values) / self.population if np.ndim(values) else float(values)

    @property
    def people(self) -> Any:
        """What a cell counts for in a sum: its cohort's people, or 1, or 0 if it does not exist."""
        if self.weights is not None:
            return self.weights
        return 1.0 if self.exists is None else self.exists

    def resting_on(self, names: Iterable[str]) -> set[str]:
        """Return some attributes, with all those that their first values are computed from."""
        found = set(names)
        for name, attribute in reversed([*self.definition.attributes.items()]):
            found |= attributes_in(*attribute.trees()) if name in found else set()
        return found

    @property
    def existing(self) -> NDArray[np.intp]:
        """The numbers of the cells that exist."""
        self.roster.require_listable()
        return np.arange(self.size) if self.exists is None else np.flatnonzero(self.exists)

    def only_existing(self, mask: Booleans) -> Booleans:
        """Return a mask of the cells that is also false wherever there is no cell."""
        return mask if self.exists is None else mask & self.exists

    @functools.cached_property
    def drawn(self) -> frozenset[str]:
        """The attributes that differ from run to run."""
        drawn: set[str] = set()
        for name, attribute in self.definition.attributes.items():
            is_dealt = attribute.shares or attribute.grouping
            is_random = is_dealt or attribute.formula.needs & tree.Needs.DRAWS
            if is_random or attributes_in(attribute.formula) & drawn:
                drawn.add(name)
        return frozenset(drawn)

    @functools.cached_property
    def changing(self) -> frozenset[str]:
        """The attributes that a rule, an update or a move can set."""
        return frozenset(name for name, _ in self.definition.assignments())

    @functools.cached_property
    def vocabulary(self) -> Vocabulary:
        """The number that stands for each text."""
        known, words = self.roster.vocabulary, self.definition.words
        return known.extended(Column.of(words))[0] if words else known

    def is_text(self, name: str) -> bool:
        """Tell whether an attribute's numbers are the codes of texts."""
        computed = self.definition.attributes.get(name)
        return computed.is_text if computed else name in self.roster.categories

    def as_written(self, name: str, values: Reals) -> NDArray[Any]:
        """Return an attribute's values as texts, or as whole numbers, if that is what they are."""
        if self.is_text(name):
            return np.array(self.vocabulary.texts(values), object)
        is_whole = (values % 1 == 0).all() and (np.abs(values) < 2**53).all()
        return values.astype(np.int64) if is_whole else values

    def is_position(self, name: str) -> bool:
        """Tell whether an attribute follows from the cell's number, and so needs no array."""
        stored = (self.definition.attributes, self.roster.columns, self.roster.files)
        return not any(name in names for names in stored)

    def attribute(self, name: str) -> NDArray[Any]:
        """Return an attribute at time 0. One that is drawn gets a typical sample, no run's own."""
        if name not in self.definition.attributes and name not in self.cache:
            return self.roster.column(name)
        if name not in self.cache:
            self.roster.require_listable()
            attribute = self.definition.attributes[name]
            if attribute.shares:
                sizes = np.diff(np.round(np.cumsum([0, *attribute.shares]) * self.size))
                classes = np.repeat(np.arange(len(sizes)), sizes.astype(np.intp))
                generator = np.random.default_rng(list(name.encode()))
                self.cache[name] = self.framed(generator.permutation(classes))
            elif attribute.grouping:
                self.cache[name] = self.framed(self._typical_groups(name, attribute.grouping))
            self.cache[name] = np.asarray(self.value(attribute.formula))
        return np.asarray(self.cache[name])

    def _typical_groups(self, name: str, grouping: Grouping) -> Reals:
        def holds(condition: tree.Node | None) -> Booleans:
            return np.asarray(self.flat(self.value(condition or tree.ONE)) != 0)

        is_dealt = self.only_existing(holds(grouping.where))
        strata = np.where(is_dealt, self.group_labels(grouping.within), -1)
        return typical_groups(grouping, strata, holds(grouping.first), list(name.encode()))

    def attributes_read_by(self, function: Callable[["Cells"], object]) -> set[str]:
        """Call a function of the cells, and return the attributes that it asked for.

        "t" is among them if it asked for the time, or for the interventions in force.
        """
        names, attribute = set[str](), self.attribute

        class Probe(Cells):
            def attribute(self, name: str) -> NDArray[Any]:
                names.add(name)
                return attribute(name)

            def __getattribute__(self, name: str) -> Any:
                names.update(["t"] if name in ("time", "in_force") else [])
                return super().__getattribute__(name)

        probe = object.__new__(Probe)
        vars(probe).update(vars(self), cache={})  # A cache would hide what is read.
        function(probe)
        return names

    def numbers(self, name: str) -> Reals:
        """Return an attribute at time 0, as one number for each cell."""
        return np.asarray(self.flat(self.attribute(name)), np.float64)

    def group_labels(self, names: tuple[str, ...]) -> Integers:
        """Number the groups of cells that agree in some attributes, with -1 for an empty value.

        They are numbered in order of appearance, which keeps a pass over the cells local in memory.
        """
        self.roster.require_listable()
        if not names:
            return np.zeros(self.size, np.int64)
        if names not in self.cache:
            outer, values = self.group_labels(names[:-1]), self.numbers(names[-1])
            has_value = values != EMPTY_TEXT if self.is_text(names[-1]) else ~np.isnan(values)
            grouped = (outer >= 0) & has_value
            labels = _in_order_of_appearance(values[grouped])
            if names[:-1]:
                labels = _in_order_of_appearance(outer[grouped] * self.size + labels)
            self.cache[names] = np.full(self.size, -1)
            self.cache[names][grouped] = labels
        return np.asarray(self.cache[names])

    def framed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Reshape an array of one value for each cell to the shape that attributes have."""
        return values.reshape(self.roster.array_shape)

    def flat(self, values: Any) -> NDArray[Any]:
        """Broadcast values to all the cells, as an array of one dimension."""
        self.roster.require_listable()
        return np.broadcast_to(values, self.roster.array_shape).ravel()

    def value(self, node: tree.Node) -> Any:
        """Return an expression's value for each cell at time 0, with all in the first state."""
        return evaluate(node, self.leaf)

    def leaf(self, node: tree.Node, args: list[Any]) -> Any:
        """Return the value of a node that is not an operator. `evaluate` calls this."""
        match node:
            case tree.Parameter(name):
                return np.float64(self.definition.values[name])
            case tree.Word(text):
                return np.float64(self.vocabulary[text])
            case tree.Attribute(name):
                return self.attribute(name)
            case tree.Population():
                return np.float64(self.population)
            case tree.Total(states):
                return np.float64(self.population * (0 in states))
            case tree.TotalWhere():
                return np.float64(self.total(self.value(node.args[0]) != 0))
            case tree.InState(states):
                return np.bool_(0 in states)
            case tree.TimeInState():
                return np.float64(0)
            case tree.InForce(number):
                return np.bool_(number in self.in_force)
            case tree.Draw(distribution, stream):
                return self._sample(distribution, stream, args)
        assert isinstance(node, tree.Time)
        return np.float64(self.time)

    def _sample(self, distribution: str, stream: int, args: list[Any]) -> Any:
        """Return a typical sample of a random attribute, which is the same every time."""
        generator, shape = np.random.default_rng(stream), self.roster.array_shape
        if distribution == "uniform":
            return args[0] + (args[1] - args[0]) * generator.random(shape)
        if distribution == "weibull":
            return args[1] * generator.weibull(np.abs(args[0]), size=shape)
        if distribution == "poisson":
            return generator.poisson(np.nan_to_num(args[0]).clip(0, 2.0**53), shape).astype(float)
        return getattr(generator, distribution)(*args[:-1], np.abs(args[-1]), size=shape)

    @functools.cached_property
    def positions(self) -> Reals | None:
        """Each cell's coordinates, for distances: x and y if there are any, else its grid's."""
        known = {*self.roster.given.columns, *self.definition.attributes, *self.roster.files}
        usable = {name for name in known if not self.is_text(name)} - self.drawn - self.changing
        for axes in (("x", "y"), AXES, AXES[:2], ("x",), AXES[:1]):
            if usable >= set(axes):
                return np.column_stack([self.numbers(axis) for axis in axes])
        return None


def _in_order_of_appearance(values: NDArray[Any]) -> NDArray[np.integer[Any]]:
    """Number the distinct values. Small whole ones, as labels mostly are, need no hash table."""
    is_small = len(values) > 0 and np.abs(values).max() <= 2 * len(values)
    if is_small and ((whole := values.astype(np.int64)) == values).all():
        return factorize(whole)[1]
    import pandas as pd

    return pd.factorize(values)[0]


def attributes_in(*nodes: tree.Node | None) -> set[str]:
    """Return the names of the attributes that some trees read."""
    return {node.name for node in tree.find(tree.Attribute, *nodes)}


def attributes_of_layers(*layers: LayerDefinition) -> set[str]:
    """Return the names of the attributes that some layers name, or read in their expressions."""
    formulas = [node for layer in layers for node in layer.formulas.values()]
    conditions = [layer.when for layer in layers]
    return attributes_in(*formulas, *conditions).union(*(layer.attributes for layer in layers))
