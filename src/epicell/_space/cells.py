"""The cells of one variant of a model: which exist, and the values of their attributes."""

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model import tree
from epicell._model.definition import Definition
from epicell._model.document import Document
from epicell._model.evaluate import evaluate
from epicell._space.roster import AXES, Roster


@dataclass(frozen=True)
class Cells:
    document: Document
    roster: Roster
    definition: Definition
    in_force: frozenset[int] = frozenset()
    """The interventions that count as started."""
    memo: dict[object, NDArray[Any]] = field(default_factory=dict)
    time: float = 0.0

    @property
    def size(self) -> int:
        """The number of places for a cell, counting those that `where` or a wall leaves empty."""
        return self.roster.size

    @functools.cached_property
    def exists(self) -> NDArray[np.bool_] | None:
        """Which places hold a cell, or None when all do."""
        where, painting = self.definition.where, self.roster.painting
        free = ~painting.walls if painting and painting.walls.any() else None
        if where is None:
            return free
        if drawn := self.drawn & attributes_in(where):
            raise self.document.error(
                ("cells", "where"),
                f"'where' uses '{min(drawn)}', which is drawn anew in each run, but the cells must "
                "be the same in all. For random gaps, put a share of them in a state "
                "with no rules.",
            )
        exists = self.flat(self.value(where)) != 0
        exists = exists if free is None else exists & free
        if not exists.any():
            raise self.document.error(
                ("cells", "where"), "'where' is false for every cell. Correct it."
            )
        return None if exists.all() else exists

    @functools.cached_property
    def population(self) -> int:
        return self.size if self.exists is None else int(np.count_nonzero(self.exists))

    @property
    def existing(self) -> NDArray[np.intp]:
        """The numbers of the cells that exist."""
        return np.arange(self.size) if self.exists is None else np.flatnonzero(self.exists)

    @functools.cached_property
    def drawn(self) -> frozenset[str]:
        """The attributes that differ from run to run."""
        drawn: set[str] = set()
        for name, attribute in self.definition.attributes.items():
            formula = attribute.formula
            if (
                attribute.shares
                or formula.needs & tree.Needs.DRAWS
                or attributes_in(formula) & drawn
            ):
                drawn.add(name)
        return frozenset(drawn)

    @functools.cached_property
    def changing(self) -> frozenset[str]:
        """The attributes that a rule or an update can set."""
        return frozenset(name for name, _ in self.definition.assignments())

    @functools.cached_property
    def vocabulary(self) -> dict[str, float]:
        """The number that stands for each text."""
        known = self.roster.vocabulary
        new = [word for word in dict.fromkeys(self.definition.words) if word not in known]
        return known | {word: float(len(known) + k) for k, word in enumerate(new)} if new else known

    def is_text(self, name: str) -> bool:
        computed = self.definition.attributes.get(name)
        return computed.is_text if computed else name in self.roster.categories

    def as_written(self, name: str, values: NDArray[np.float64]) -> NDArray[Any]:
        """Return an attribute's values as texts, or as whole numbers, if that is what they are."""
        if self.is_text(name):
            words = {code: word for word, code in self.vocabulary.items()}
            return np.array([words.get(code, "") for code in values.tolist()], object)
        is_whole = (values % 1 == 0).all() and (np.abs(values) < 2**53).all()
        return values.astype(np.int64) if is_whole else values

    def is_position(self, name: str) -> bool:
        """Tell whether an attribute follows from the cell's number, and so needs no array."""
        stored = (self.definition.attributes, self.roster.columns, self.roster.files)
        return not any(name in names for names in stored)

    def attribute(self, name: str) -> NDArray[Any]:
        """Return an attribute at time 0. One that is drawn gets a typical sample, no run's own."""
        if name not in self.definition.attributes and name not in self.memo:
            return self.roster.column(name)
        if name not in self.memo:
            attribute = self.definition.attributes[name]
            if attribute.shares:
                sizes = np.diff(np.round(np.cumsum([0, *attribute.shares]) * self.size))
                classes = np.repeat(np.arange(len(sizes)), sizes.astype(np.intp))
                generator = np.random.default_rng(list(name.encode()))
                self.memo[name] = self.framed(generator.permutation(classes))
            self.memo[name] = np.asarray(self.value(attribute.formula))
        return self.memo[name]

    def numbers(self, name: str) -> NDArray[np.float64]:
        """Return an attribute at time 0, as one number for each cell."""
        return np.asarray(self.flat(self.attribute(name)), np.float64)

    @property
    def _frame(self) -> tuple[int, ...]:
        return self.roster.shape if self.roster.kind == "grid" else (self.size,)

    def framed(self, values: NDArray[Any]) -> NDArray[Any]:
        """Give one value for each cell the shape that attributes have."""
        return values.reshape(self._frame)

    def flat(self, values: Any) -> NDArray[Any]:
        """Spread values over all the cells."""
        return np.broadcast_to(values, self._frame).ravel()

    def value(self, node: tree.Node) -> Any:
        """Return an expression's value for each cell at time 0, with all in the first state."""
        return evaluate(node, self.leaf)

    def leaf(self, node: tree.Node, args: list[Any]) -> Any:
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
            case tree.InState(states):
                return np.bool_(0 in states)
            case tree.InForce(number):
                return np.bool_(number in self.in_force)
            case tree.Draw(law, stream):
                return self._sample(law, stream, args)
        assert isinstance(node, tree.Time)
        return np.float64(self.time)

    def _sample(self, law: str, stream: int, args: list[Any]) -> Any:
        generator = np.random.default_rng(stream)
        if law == "uniform":
            return args[0] + (args[1] - args[0]) * generator.random(self._frame)
        return getattr(generator, law)(*args[:-1], np.abs(args[-1]), size=self._frame)

    @functools.cached_property
    def positions(self) -> NDArray[np.float64] | None:
        """Each cell's coordinates, for distances: x and y if there are any, else its grid's."""
        known = {*self.roster.given.columns, *self.definition.attributes, *self.roster.files}
        usable = {name for name in known if not self.is_text(name)} - self.drawn - self.changing
        for axes in (("x", "y"), AXES, AXES[:2], ("x",), AXES[:1]):
            if usable >= set(axes):
                return np.column_stack([self.numbers(axis) for axis in axes])
        return None


def attributes_in(*nodes: tree.Node | None) -> set[str]:
    """Return the names of the attributes that some trees read."""
    return {node.name for node in tree.find(tree.Attribute, *nodes)}
