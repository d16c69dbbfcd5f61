"""The checked expression tree that the engines read. Every value in it is a number.

A truth is 0 or 1, a text is its place in the model's vocabulary, and parameters that are
expressions have been replaced by their own trees.
"""

import enum
import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import ClassVar, TypeVar

States = frozenset[int]


class Needs(enum.Flag):
    """What a value depends on, beyond constants.

    `STEP` values are the same for all cells in a step. `OWN` values differ from cell to cell, and
    `SOURCE` values from neighbour to neighbour.
    """

    NOTHING = 0
    TIME = enum.auto()
    TOTALS = enum.auto()
    SIZE = enum.auto()
    ATTRIBUTES = enum.auto()
    STATE = enum.auto()
    NEIGHBOURS = enum.auto()
    SOURCE = enum.auto()
    DRAWS = enum.auto()
    STEP = TIME | TOTALS
    OWN = ATTRIBUTES | STATE | NEIGHBOURS | DRAWS
    CELL = OWN | SOURCE


@dataclass(frozen=True)
class Node:
    """An expression. Equal trees compare equal, and `needs` gathers what the whole depends on."""

    args: tuple["Node", ...] = field(default=(), kw_only=True)
    own_needs: ClassVar[Needs] = Needs.NOTHING

    @functools.cached_property
    def needs(self) -> Needs:
        needs = Needs.SOURCE if getattr(self, "source", False) else self.own_needs
        for arg in self.args:
            needs |= arg.needs
        return needs

    @functools.cached_property
    def size(self) -> int:
        return 1 + sum(arg.size for arg in self.args)

    @functools.cached_property
    def depth(self) -> int:
        return 1 + max((arg.depth for arg in self.args), default=0)


@dataclass(frozen=True)
class Number(Node):
    """A literal number."""

    value: float


@dataclass(frozen=True)
class Word(Node):
    """A literal text."""

    text: str


@dataclass(frozen=True)
class Parameter(Node):
    """A constant whose value is looked up at run time, so that changing it compiles nothing."""

    name: str


@dataclass(frozen=True)
class Varying(Parameter):
    """A parameter that a fit changes. Like the time, it is never folded into a fixed value."""

    own_needs = Needs.TIME


@dataclass(frozen=True)
class Time(Node):
    """The time at the start of the step."""

    own_needs = Needs.TIME


@dataclass(frozen=True)
class InForce(Node):
    """Whether the intervention of that position is in force.

    One with `per` has that attribute as its argument, and is in force for some groups only.
    """

    intervention: int
    own_needs = Needs.TIME


@dataclass(frozen=True)
class Population(Node):
    """N, the number of cells that exist."""

    own_needs = Needs.SIZE


@dataclass(frozen=True)
class Total(Node):
    """The number of cells in some states."""

    states: States
    own_needs = Needs.TOTALS


@dataclass(frozen=True)
class TotalWhere(Node):
    """The number of cells for which its argument holds: all, or those in the cell's `per` group.

    The argument speaks of each of those cells in turn, and not of the one that reads the total.
    """

    per: str | None = None
    own_needs = Needs.TOTALS

    @functools.cached_property
    def needs(self) -> Needs:
        shared = Needs.TOTALS | self.args[0].needs & (Needs.TIME | Needs.SIZE)
        return shared | Needs.ATTRIBUTES if self.per else shared


@dataclass(frozen=True)
class Measure(Node):
    """A measure of a finished run, in the formula of another."""

    name: str


@dataclass(frozen=True)
class Attribute(Node):
    """An attribute of the cell or, with `source`, of its neighbour."""

    name: str
    source: bool = False
    own_needs = Needs.ATTRIBUTES


@dataclass(frozen=True)
class InState(Node):
    """Whether the cell or, with `source`, its neighbour is in one of the states."""

    states: States
    source: bool = False
    own_needs = Needs.STATE


@dataclass(frozen=True)
class TimeInState(Node):
    """The time since the cell or, with `source`, its neighbour was first shown in its state."""

    source: bool = False
    own_needs = Needs.STATE

    @functools.cached_property
    def needs(self) -> Needs:
        return Needs.TIME | (Needs.SOURCE if self.source else Needs.STATE)


@dataclass(frozen=True)
class Distance(Node):
    """How far away the neighbour is."""

    own_needs = Needs.SOURCE


@dataclass(frozen=True)
class Op(Node):
    """An operator or a mathematical function. `if` takes the condition first."""

    name: str


@dataclass(frozen=True)
class Band(Node):
    """The position of the last bound at or below its argument, and 0 below them all."""

    bounds: tuple[float, ...]


@dataclass(frozen=True)
class Category(Node):
    """The position of its argument among the words, and NaN if it is not there."""

    words: tuple[str, ...]


@dataclass(frozen=True)
class Pick(Node):
    """Its first argument chooses among the others, from 0. NaN chooses NaN."""

    @functools.cached_property
    def size(self) -> int:
        """Plain entries become an array, so ten of them count as one node."""
        n_plain = sum(isinstance(arg, Parameter) for arg in self.args)
        return 1 + sum(arg.size for arg in self.args) - 9 * n_plain // 10


@dataclass(frozen=True)
class Draw(Node):
    """A random value from a named distribution. No other draw in the model has its `stream`."""

    distribution: str
    stream: int
    own_needs = Needs.DRAWS


@dataclass(frozen=True)
class ContactTerm(Node):
    """A value made from the neighbours in some states. `_space.hazards` says what each means."""

    states: States
    own_needs = Needs.NEIGHBOURS

    @functools.cached_property
    def needs(self) -> Needs:
        inner = self.args[0].needs & ~Needs.SOURCE if self.args else Needs.NOTHING
        return inner | Needs.NEIGHBOURS

    @property
    def call_name(self) -> str:
        """The function as a model would write it, such as `home.count`."""
        return type(self).__name__.lower()


@dataclass(frozen=True)
class Contacts(ContactTerm):
    """`count`, `share`, `contagion` or `exposure`, over some layers."""

    function: str
    layers: tuple[str, ...]

    @property
    def call_name(self) -> str:
        return f"{self.layers[0]}.{self.function}" if len(self.layers) == 1 else self.function


@dataclass(frozen=True)
class Met(Contacts):
    """A sum over those who were neighbours in one layer within a `window` of time, once each."""

    window: float

    @property
    def call_name(self) -> str:
        return f"{self.layers[0]}.met"


@dataclass(frozen=True)
class At(ContactTerm):
    """Whether the cell at an offset is in one of the states."""

    offset: tuple[int, ...]
    border: str


@dataclass(frozen=True)
class Impact(ContactTerm):
    """`impact` or, with `share`, `impact_share`: the cells in the states, weighted by degree."""

    share: bool

    @property
    def call_name(self) -> str:
        return "impact_share" if self.share else "impact"


@dataclass(frozen=True)
class Ring(ContactTerm):
    """How many cells of one impact degree are in the states. Degree 0 has the cell itself."""

    degree: int


@dataclass(frozen=True)
class Perceptron(Node):
    """A learned chance. `weights` are float64, laid out as `native.mlp` says."""

    weights: bytes = field(repr=False)


ZERO, ONE = Number(0.0), Number(1.0)
_TRUTH_OPS = frozenset({"<", "<=", ">", ">=", "==", "!=", "and", "or", "not", "any"})
_N = TypeVar("_N", bound=Node)


def op(name: str, *args: Node) -> Node:
    """Apply an operator."""
    return Op(name, args=args)


def joined(name: str, parts: list[Node]) -> Node:
    """Put an operator between the parts, from the left."""
    return functools.reduce(functools.partial(op, name), parts) if parts else ZERO


def is_truth(node: Node) -> bool:
    """Tell whether a node is a condition."""
    if isinstance(node, Op):
        is_choice = node.name == "if" and all(map(is_truth, node.args[1:]))
        return is_choice or node.name in _TRUTH_OPS
    return isinstance(node, InState | At | InForce)


def walk(node: Node) -> Iterator[Node]:
    """Yield a node and all below it."""
    pending = [node]
    while pending:
        yield (node := pending.pop())
        pending.extend(reversed(node.args))


def find(kind: type[_N], *nodes: Node | None) -> list[_N]:
    """Return the distinct nodes of one kind in some trees, in order."""
    matches = (n for node in nodes if node for n in walk(node) if isinstance(n, kind))
    return list(dict.fromkeys(matches))


def rewrite(node: Node, change: Callable[[Node], Node]) -> Node:
    """Apply `change` to each node, from the leaves up."""
    if node.args:
        node = replace(node, args=tuple(rewrite(arg, change) for arg in node.args))
    return change(node)


def as_source(node: Node) -> Node:
    """Return the same value, read from the neighbour."""
    if isinstance(node, Attribute | InState | TimeInState):
        return replace(node, source=True)
    if isinstance(node, TotalWhere) or not node.args:
        return node
    return replace(node, args=tuple(map(as_source, node.args)))


def as_truth(node: Node) -> Node:
    """Return 1 where a value counts as true, and 0 elsewhere."""
    return node if is_truth(node) else op("!=", node, ZERO)


def at_start(node: Node) -> Node:
    """Return the value at time 0, before any intervention."""
    return _zeroed(node, (Time, InForce, TimeInState))


def before_interventions(node: Node) -> Node:
    """Return the value with no intervention in force."""
    return _zeroed(node, (InForce,))


def _zeroed(node: Node, kinds: tuple[type[Node], ...]) -> Node:
    """Put 0 in place of the nodes of some kinds, and drop the branches that this rules out."""

    def change(n: Node) -> Node:
        if isinstance(n, Op) and n.name == "if" and n.args[0] == ZERO:
            return n.args[2]
        return ZERO if isinstance(n, kinds) else n

    return rewrite(node, change) if node.needs & Needs.TIME else node
