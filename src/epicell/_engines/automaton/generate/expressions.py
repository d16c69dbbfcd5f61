"""Translate expression trees into straight-line code, in which each subtree is computed once."""

import contextlib
import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epicell._engines.automaton.generate.context import Context, constant_table
from epicell._engines.automaton.generate.fragment import Fragment
from epicell._engines.automaton.generate.lowering import StepLength
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.codegen import REAL_OPS
from epicell._engines.native import distributions, draws, mlp, tables
from epicell._model import tree
from epicell._model.syntax import COMPARISONS
from epicell._model.tree import Needs, Node
from epicell._space.layers.codegen import Copies, Neighbour, once_per_kernel, state_ranges

_INTEGER_OPS = {"+": "{0} + {1}", "-": "{0} - {1}", "max": "select({0} > {1}, {0}, {1})"}
_LOGIC_OPS = {"and": "{0} & {1}", "or": "{0} | {1}", "not": "~{0}"}
_AS_REAL = {"real": "{}", "integer": "to_float({})", "boolean": "select({}, 1.0, 0.0)"}
_MAX_SELECTS = 8
"""A table with more entries than this is indexed in memory, not by a chain of selects."""


class Value(NamedTuple):
    """The code for a value. `kind` is real, integer or boolean."""

    text: str
    kind: str = "real"


class Writer(Fragment):
    """A fragment that can evaluate trees for the current cell, `i`.

    What is the same for all cells is hoisted into the prelude.
    """

    def __init__(
        self,
        context: Context,
        stage: Stage,
        *,
        is_shared: bool = False,
        task_guard: str | None = None,
    ) -> None:
        super().__init__(context.source, stage, is_shared=is_shared, task_guard=task_guard)
        self.context = context
        self.known: dict[Node, Value] = {}
        """The trees that have been computed for this cell, in the blocks that are open."""
        self.neighbour = Neighbour("")
        self.reads_next = False
        """Whether attributes are read as this step's rules have left them."""
        self.chunk_counts: dict[Node, str] = {}
        """The array of each tally that has been counted for the current chunk."""
        self._invariants: dict[Node, Value] = {}

    @contextlib.contextmanager
    def block(self, header: str) -> Iterator[None]:
        outer, self.known = self.known, dict(self.known)
        with super().block(header):
            yield
        self.known = outer

    @contextlib.contextmanager
    def shared(self) -> Iterator["Writer"]:
        """Open a part that runs here, on all threads. It sees none of this fragment's variables."""
        part = Writer(self.context, self.stage, is_shared=True)
        yield part
        self.run_part(part)

    @contextlib.contextmanager
    def reading(self, neighbour: Neighbour) -> Iterator[None]:
        """Let trees read a neighbour as their source. What is known of an outer one is hidden."""
        outer, known = self.neighbour, self.known
        self.neighbour = neighbour
        self.known = {node: value for node, value in known.items() if not node.needs & Needs.SOURCE}
        yield
        self.neighbour, self.known = outer, known

    def real(self, node: Node) -> str:
        """Return the code for a tree as a float64."""
        if isinstance(node, tree.Number):
            return self.literal(float(node.value))
        text, kind = self.value(node)
        return _AS_REAL[kind].format(text)

    def boolean(self, node: Node) -> str:
        """Return the code for a tree as a condition."""
        text, kind = self.value(node)
        return text if kind == "boolean" else f"({text} != 0)"

    def value(self, node: Node) -> Value:
        """Return the code for a tree in its own type."""
        if isinstance(node, tree.Number):
            if node.value.is_integer() and 0 <= node.value < 2**31:
                return Value(self.literal(int(node.value)), "integer")
            return Value(self.real(node))
        values = self.known if node.needs & Needs.CELL else self._invariants
        if node not in values:
            text, kind = emit(node, self)
            values[node] = Value(self.assign(node, text), kind)
        return values[node]

    def assign(self, node: Node, text: str) -> str:
        """Name a step in computing a tree: for this cell, or in the prelude if all share it."""
        return self.let("v", text) if node.needs & Needs.CELL else self.hoist(text)

    def constant(self, key: object, value: float) -> str:
        """Return the code for a real number that is passed at run time."""
        return self.at(self.context.constants, self.source.constant_index(key, value))

    def is_in(self, cell: str, states: tree.States) -> str:
        """Return the test of whether a cell is in one of some states."""
        state = f"to_int({self.at(self.context.state, cell)})"
        return " | ".join(
            f"({state} == {self.literal(low)})"
            if low == high
            else f"(({state} >= {self.literal(low)}) & ({state} <= {self.literal(high)}))"
            for low, high in state_ranges(states)
        )


@functools.singledispatch
def emit(node: Node, code: Writer) -> Value:
    """Write the code for one node. A module adds its own kind of node with `emit.register`."""
    context = code.context
    match node:
        case tree.Parameter(name):
            index = code.source.formula_constants((node,), [context.definition.values[name]])
            return Value(code.at(context.constants, index))
        case tree.Word(text):
            return Value(code.constant(node, context.cells.vocabulary[text]))
        case tree.Population():
            return Value(code.constant(node, context.cells.population))
        case StepLength():
            return Value(code.constant(node, context.definition.clock.step))
        case tree.Time():
            return Value(code.at(context.times, "step"))
        case tree.Total(states):
            return Value(" + ".join(code.at(context.totals, s) for s in sorted(states)), "integer")
        case tree.InState(states, of_source):
            return Value(code.is_in(code.neighbour.cell if of_source else "i", states), "boolean")
        case tree.Distance():
            return Value(code.neighbour.distance)
        case Copies():
            return Value(code.neighbour.copies, "integer")
        case tree.Draw(distribution, stream):
            name = f"draw_{distribution}"
            routine = getattr(draws, name, None) or getattr(distributions, name)
            return Value(code.call(routine, code.key(stream), "i", *map(code.real, node.args)))
    raise TypeError(f"No code is registered for {type(node).__name__}: see `emit.register`.")


@emit.register
def _operator(node: tree.Op, code: Writer) -> Value:
    name, args = node.name, node.args
    if name in _LOGIC_OPS:
        return Value(_LOGIC_OPS[name].format(*map(code.boolean, args)), "boolean")
    if name == "if":
        is_boolean = all(code.value(arg).kind == "boolean" for arg in args[1:])
        yes, no = map(code.boolean if is_boolean else code.real, args[1:])
        text = f"select({code.boolean(args[0])}, {yes}, {no})"
        return Value(text, "boolean" if is_boolean else "real")
    if name == "hazard":
        return Value(code.call(draws.unit_hazard, code.real(args[0])))
    # LLVM turns some powers with a literal into products or roots, which may round differently.
    lifts_literals = code.lifts_literals
    code.lifts_literals &= name != "**"
    values, reals = list(map(code.value, args)), list(map(code.real, args))
    code.lifts_literals = lifts_literals
    are_integers = all(value.kind == "integer" for value in values)
    texts = [value.text for value in values] if are_integers else reals
    if name in COMPARISONS:
        return Value(f"{texts[0]} {name} {texts[1]}", "boolean")
    if are_integers and name in _INTEGER_OPS:
        return Value(_INTEGER_OPS[name].format(*texts), "integer")
    return Value(REAL_OPS[name].format(*reals))


@emit.register
def _category(node: tree.Category, code: Writer) -> Value:
    """Index a table by the text's code plus one. Its last entry serves NaN."""
    vocabulary, key = code.context.cells.vocabulary, code.real(node.args[0])
    positions = [math.nan] * (len(vocabulary) + 2)
    for position, word in enumerate(node.words):
        positions[int(vocabulary[word]) + 1] = position
    size = code.hoist(f"to_int({code.constant('vocabulary', len(vocabulary) + 1)})")
    table = constant_table(code.context, tuple(positions))
    return Value(code.at(table, f"clamp_index({key} + 1.0, {size})"))


@emit.register
def _band(node: tree.Band, code: Writer) -> Value:
    key = code.real(node.args[0])
    if len(node.bounds) > _MAX_SELECTS:
        bounds = constant_table(code.context, node.bounds)
        return Value(code.call(tables.find_band, bounds, len(node.bounds), key))
    steps = (f" + select({key} >= {code.literal(bound)}, 1.0, 0.0)" for bound in node.bounds[1:])
    return Value(f"select({key} == {key}, 0.0, math.nan){''.join(steps)}")


@emit.register
def _pick(node: tree.Pick, code: Writer) -> Value:
    key, options = code.real(node.args[0]), node.args[1:]
    picked, selected = "math.nan", dict(enumerate(options))
    if sum(not option.needs for option in options) > _MAX_SELECTS:
        constants = tuple(tree.ZERO if option.needs else option for option in options)
        values = (float(code.context.cells.value(option)) for option in constants)
        first = code.literal(code.source.formula_constants(constants, values))
        picked = code.at(code.context.constants, f"{first} + clamp_index({key}, {len(options)})")
        selected = {k: option for k, option in selected.items() if option.needs}
    for k, option in selected.items():
        picked = code.assign(node, f"select({key} == {k}.0, {code.real(option)}, {picked})")
    return Value(picked)


@once_per_kernel
def _perceptron_arrays(context: Context, node: tree.Perceptron) -> tuple[Slot, Slot]:
    weights = np.frombuffer(node.weights)
    return (
        context.source.input("weights", weights, "float64"),
        context.source.scratch("workspace", "float64", mlp.workspace_size(weights)),
    )


@emit.register
def _perceptron(node: tree.Perceptron, code: Writer) -> Value:
    weights, workspace = _perceptron_arrays(code.context, node)
    inputs = list(map(code.real, node.args))
    lines = [f"{code.at(workspace, k)} = {text}" for k, text in enumerate(inputs)]
    if node.needs & Needs.CELL:
        code.line(*lines)
    else:
        code.prelude += lines
    return Value(code.call(mlp.predict, weights, workspace))
