"""Write expressions and loops for the cells of one compartment at a time."""

import contextlib
import functools
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple

import numpy as np

from epicell._engines.binomial.generate.source import Slot, Source
from epicell._engines.codegen import REAL_OPS, Lines
from epicell._engines.compartments.features import Feature
from epicell._engines.native import compartments as shared
from epicell._engines.native import draws, tables
from epicell._engines.native.timing import STATUS_SLOTS
from epicell._model import tree
from epicell._model.expressions import stream_of
from epicell._model.tree import Needs, Node

_LOGIC = {
    "and": "1.0 * (({0} != 0) & ({1} != 0))",
    "or": "1.0 * (({0} != 0) | ({1} != 0))",
    "not": "1.0 * ({0} == 0)",
    "if": "select({0} != 0, {1}, {2})",
}
_MAX_SELECTS = 8
"""Among entries that vary, more constant ones than this are indexed in memory, not selected."""


class Compartment(NamedTuple):
    """The kernel's names for a subclass, a stage and that stage's state."""

    subclass: str
    stage: str
    state: str


class Writer(Lines):
    """One part of a phase. What is the same for all cells goes in its prelude.

    Expressions are worked out for the cells of `cell`, and in a sum for the sources in `neighbour`.
    """

    def __init__(self, source: Source) -> None:
        super().__init__()
        self.source, self.plan = source, source.plan
        self.cell = self.neighbour = Compartment("0", "0", "0")
        self.guard = ""
        """A condition without which the whole part is skipped."""
        self._hoisted: dict[str, str] = {}
        self._known: dict[tuple[Node, Compartment, Compartment], str] = {}

    @property
    def lines(self) -> list[str]:
        return self.prelude + self.body

    @contextlib.contextmanager
    def block(self, header: str) -> Iterator[None]:
        outside = dict(self._known)
        with super().block(header):
            yield
        self._known = outside

    def let(self, stem: str, text: str) -> str:
        """Return the name of a new variable."""
        self.line(f"{(name := self.source.fresh(stem))} = {text}")
        return name

    def hoist(self, text: str) -> str:
        """Return the name of a value that is worked out once, before all the lines."""
        if text not in self._hoisted:
            self._hoisted[text] = self.source.fresh("once")
            self.prelude.append(f"{self._hoisted[text]} = {text}")
        return self._hoisted[text]

    def use(self, slot: Slot | int) -> str:
        """Return the name of a slot's value or address. A number stands for a shared slot."""
        slot = self.source.slots[slot] if isinstance(slot, int) else slot
        return self.hoist(self.source.code_of(slot))

    def indexed(self, slot: Slot | int) -> str:
        """Return the name of an input that is only indexed, and never passed to a routine."""
        slot = self.source.slots[slot] if isinstance(slot, int) else slot
        return self.hoist(self.source.table_code(slot))

    def table(self, key: object, make: Callable[[], Any]) -> str:
        """Return the name of an input, which is made only once for its key."""
        return self.use(self.source.once(("table", key), lambda: self.source.input(make())))

    def size(self, key: object, value: int) -> str:
        """Return the name of an integer that is passed at run time."""
        return self.use(self.source.once(("size", key), lambda: self.source.integer(value)))

    def call(self, routine: Callable[..., Any], *args: object) -> str:
        """Return the call of a shared routine."""
        texts = (self.use(arg) if isinstance(arg, Slot) else str(arg) for arg in args)
        return f"{self.source.routine(routine)}({', '.join(texts)})"

    def key(self, *purpose: object) -> str:
        """Return the key of this step's random stream for some purpose."""
        return self.hoist(f"branch(frame[{shared.KEY}], {stream_of(*purpose)})")

    @property
    def step(self) -> str:
        """The step under way, which is -1 at the start."""
        return self.hoist(f"frame[{shared.STEP}]")

    @property
    def step_length(self) -> str:
        return self.hoist(self._constant(tree.Number(self.plan.space.definition.clock.step)))

    def require(self, is_valid: str, check: int, value: str, cells: str = "-1") -> None:
        """End the run with a failed check, unless a test holds."""
        with self.block(f"if not ({is_valid})"):
            self.line(self.call(shared.fail, "frame", check, cells, value), "return")

    def is_in(self, state: str, states: Collection[int]) -> str:
        """Return the test of whether a state is one of some."""
        return "(" + " | ".join(f"({state} == {each})" for each in sorted(states)) + ")"

    @contextlib.contextmanager
    def each_stage(self, states: Collection[int]) -> Iterator[tuple[str, str]]:
        """Loop over the stages of some states, and yield the names of the stage and the state."""
        first, state = self.indexed(shared.FIRST_STAGE), self.source.fresh("state")
        stage, listed = self.source.fresh("stage"), tuple(sorted(states))
        with contextlib.ExitStack() as blocks:
            if len(listed) == 1:
                self.line(f"{state} = {listed[0]}")
            else:
                blocks.enter_context(self.block(f"for {state} in range({listed[-1] + 1})"))
                blocks.enter_context(self.block(f"if {self.is_in(state, listed)}"))
            with self.block(f"for {stage} in range({first}[{state}], {first}[{state} + 1])"):
                yield stage, state

    @contextlib.contextmanager
    def each_compartment(self, states: Collection[int]) -> Iterator[str]:
        """Loop over the compartments that have cells, and yield the name of their number.

        Each is both the cell and the source.
        """
        size, subclass = self.use(shared.N_SUBCLASSES), self.source.fresh("subclass")
        with (
            self.each_stage(states) as (stage, state),
            self.block(f"for {subclass} in range({size})"),
        ):
            cells = self.let("cells", f"{self.use(shared.COUNTS)}[{stage} * {size} + {subclass}]")
            here = Compartment(subclass, stage, state)
            with self.block(f"if {cells}"), self.reading(here, here):
                yield cells

    @contextlib.contextmanager
    def reading(self, cell: Compartment, neighbour: Compartment | None = None) -> Iterator[None]:
        """Work expressions out for other cells."""
        outer = self.cell, self.neighbour
        self.cell, self.neighbour = cell, neighbour or self.neighbour
        yield
        self.cell, self.neighbour = outer

    def age(self, stage: str) -> str:
        return f"{self.table('ages', lambda: self.plan.stages.ages)}[{stage}]"

    def labels(self, keys: tuple[Feature, ...]) -> tuple[str, int]:
        """Return the table of each subclass's group, with 0 for none, and the room for groups."""
        labels = self.source.once(("labels", keys), lambda: self.plan.classes.labels(keys))
        return self.table(("labels", keys), lambda: labels), int(labels.max()) + 1

    def status(self, intervention: int) -> tuple[Slot, tuple[Feature, ...]]:
        """Return the memory of an intervention's status by group, and the keys of its groups."""
        per = self.plan.model.interventions[intervention].per
        keys = (self.plan.model.group_keys[per],) if per else ()
        shape = self.labels(keys)[1], STATUS_SLOTS
        declare = functools.partial(self.source.declare, "memory", "float64", *shape)
        return self.source.once(("status", intervention), declare), keys

    def truth(self, node: Node | None) -> str:
        """Return the test of a condition."""
        return "True" if node is None else f"({self.real(node)} != 0)"

    def real(self, node: Node) -> str:
        """Return the name of a tree's value, a float64."""
        if not node.needs & ~Needs.SIZE:
            return self.hoist(self._constant(node))
        if not node.needs & Needs.CELL:
            return self.hoist(emit(node, self))
        if (key := (node, self.cell, self.neighbour)) not in self._known:
            self._known[key] = self.let("value", emit(node, self))
        return self._known[key]

    def _constant(self, node: Node) -> str:
        return f"{self.use(shared.CONSTANTS)}[{self.source.constant_of(node)}]"

    def whose(self, of_source: bool) -> Compartment:
        return self.neighbour if of_source else self.cell


@functools.singledispatch
def emit(node: Node, code: Writer) -> str:
    """Return the code of a node that is not constant."""
    raise NotImplementedError(f"Counts of cells cannot give {type(node).__name__}.")


@emit.register
def _operator(node: tree.Op, code: Writer) -> str:
    args = list(map(code.real, node.args))
    if node.name == "hazard":
        return code.call(draws.unit_hazard, *args)
    pattern = REAL_OPS.get(node.name) or _LOGIC.get(node.name) or f"1.0 * ({{0}} {node.name} {{1}})"
    return pattern.format(*args)


@emit.register
def _feature(node: Feature, code: Writer) -> str:
    values = code.table(("feature", node.number), lambda: code.plan.classes.values[node.number])
    return f"{values}[{code.whose(node.source).subclass}]"


def _times(code: Writer) -> str:
    return code.table("times", lambda: code.plan.space.definition.clock.times.astype(np.float64))


NOW = "now"
"""The variable that has the number of the recorded time which `t` reads."""


@emit.register
def _time(node: tree.Time, code: Writer) -> str:
    return f"{_times(code)}[{NOW}]"


@emit.register
def _time_in_state(node: tree.TimeInState, code: Writer) -> str:
    return f"{_times(code)}[max({code.age(code.whose(node.source).stage)} - 1, 0)]"


@emit.register
def _in_state(node: tree.InState, code: Writer) -> str:
    return (
        f"1.0 * {code.is_in(code.whose(node.source).state, node.states)}" if node.states else "0.0"
    )


@emit.register
def _total(node: tree.Total, code: Writer) -> str:
    totals = [f"{code.use(shared.TOTALS)}[{state}]" for state in sorted(node.states)]
    return f"to_float({' + '.join(totals) or 0})"


@emit.register
def _in_force(node: tree.InForce, code: Writer) -> str:
    status, keys = code.status(node.intervention)
    group = "1"
    if node.args:
        (key,) = tree.find(Feature, *node.args)
        group = f"{code.labels(keys)[0]}[{code.whose(key.source).subclass}]"
    return f"{code.use(status)}[{STATUS_SLOTS} * {group}]"


@emit.register
def _band(node: tree.Band, code: Writer) -> str:
    bounds = code.table(node.bounds, lambda: np.array(node.bounds, np.float64))
    return code.call(tables.find_band, bounds, len(node.bounds), code.real(node.args[0]))


@emit.register
def _category(node: tree.Category, code: Writer) -> str:
    chosen: Node = tree.op("/", tree.ZERO, tree.ZERO)
    for k, word in enumerate(node.words):
        is_word = tree.op("==", node.args[0], tree.Word(word))
        chosen = tree.op("if", is_word, tree.Number(float(k)), chosen)
    return code.real(chosen)


@emit.register
def _pick(node: tree.Pick, code: Writer) -> str:
    """Constant entries lie side by side among the constants, with NaN after them."""
    index, *options = node.args
    last = options[-1]
    if isinstance(last, tree.Parameter) and index.needs and last.name in code.source.walk_factors:
        return f"{code.use(code.source.walk_factors[last.name])}[0]"
    blank, position = tree.op("/", tree.ZERO, tree.ZERO), code.real(index)
    varying = {k: option for k, option in enumerate(options) if option.needs & ~Needs.SIZE}
    constants = tuple(blank if k in varying else option for k, option in enumerate(options))

    def lay_out() -> int:
        name, entries = code.source.fresh("entries"), enumerate([*constants, blank])
        return min(code.source.constant_of(entry, (name, k)) for k, entry in entries)

    if varying and len(options) - len(varying) <= _MAX_SELECTS:
        chosen, varying = code.real(blank), dict(enumerate(options))
    else:
        first = code.source.once(("entries", constants), lay_out)
        chosen = f"{code.use(shared.CONSTANTS)}[{first} + clamp_index({position}, {len(options)})]"
    for k, option in varying.items():
        text = f"select({position} == {k}, {code.real(option)}, {chosen})"
        chosen = code.let("value", text) if node.needs & Needs.CELL else code.hoist(text)
    return chosen
