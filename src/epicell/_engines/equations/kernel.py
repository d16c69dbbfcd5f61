"""Write a system's differential equations as a kernel, in which some parameters stay open.

It follows `values` and `system` one compartment at a time, for systems that need no neighbourhoods.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from epicell._engines.equations.features import Feature
from epicell._engines.equations.pools import Pool
from epicell._engines.equations.system import Bundle, System
from epicell._engines.native import stepping
from epicell._engines.writing import NATIVE, REAL_OPS, Kernel, Lines
from epicell._model import tree
from epicell._model.definition import Move, Rule
from epicell._model.evaluate import operate
from epicell._model.tree import Needs, Node

_MOST_LINES = 4000
_IMPORTS = f"""\
from {NATIVE}.integrating import CHANGE, CONSTANTS, HERE, INVALID, NOW, PLANS, STATUS
from {NATIVE}.scalars import at_float64, select, shift
"""
_PRELUDE = (
    "here, change = at_float64(frame[HERE]), at_float64(frame[CHANGE])",
    "constants, status = at_float64(frame[CONSTANTS]), at_float64(frame[STATUS])",
    "time = at_float64(frame[NOW])[0]",
)
Value = float | str
"""A number that is known now, or the kernel's name for one."""
Where = tuple[int, int]
"""A class and a state."""


class NoKernel(Exception):
    """The system needs what only `solving` can do."""


class _Writer(Lines):
    def __init__(self, system: System, kernel: Kernel) -> None:
        super().__init__()
        self.system, self.kernel, self.cells = system, kernel, system.space.cells
        self.known: dict[str, str] = {}
        self.classes, self.states = system.shape
        self.between_classes = functools.cache(system.patches.between_classes)
        self.line(*_PRELUDE)

    def let(self, pattern: str, *args: Value) -> str:
        text = pattern.format(
            *(arg if isinstance(arg, str) else self.kernel.constant(arg, arg) for arg in args)
        )
        if text not in self.known:
            self.known[text] = self.kernel.fresh("v")
            self.line(f"{self.known[text]} = {text}")
            if len(self.body) > _MOST_LINES:
                raise NoKernel
        return self.known[text]

    def apply(self, name: str, *args: Value) -> Value:
        if not any(isinstance(arg, str) for arg in args):
            return float(operate(tree.Op(name), list(args), self.cells.leaf))
        return self.let(REAL_OPS.get(name, f"1.0 * ({{0}} {name} {{1}})"), *args)

    def times(self, weight: Value, value: Value) -> Value:
        """Multiply, so that a weight of 0 hides any value."""
        if weight == 0 or value == 0:
            return 0.0
        if weight == 1 or value == 1:
            return value if weight == 1 else weight
        if isinstance(weight, float):
            return self.apply("*", weight, value)
        return self.let(REAL_OPS["weigh"], value, weight)

    def total(self, parts: Iterable[Value]) -> Value:
        kept = [part for part in parts if part != 0]
        if not any(isinstance(part, str) for part in kept):
            return float(sum(map(float, kept)))
        return self.let(" + ".join(["{}"] * len(kept)), *kept) if kept[1:] else kept[0]

    def ratio(self, part: Value, whole: Value) -> Value:
        return self.let("select({1} > 0, {0} / {1}, 0.0)", part, whole)

    def index(self, where: Where) -> int:
        return where[0] * self.states + where[1]

    def cells_in(self, where: Where) -> Value:
        return self.let(f"max(here[{self.index(where)}], 0.0)")

    def among(self, states: Iterable[int]) -> Iterator[Where]:
        return itertools.product(range(self.classes), sorted(states))

    def holds(self, node: Node | None, own: Where, source: Where = (0, 0)) -> Value:
        if node is None:
            return 1.0
        if isinstance(node, tree.Op) and node.name in ("and", "or", "not"):
            a, b = (self.holds(node.args[k], own, source) for k in (0, -1))
            if node.name == "and":
                return self.times(a, b)
            a, b = self.apply("-", 1.0, a), self.apply("-", 1.0, b)
            return a if node.name == "not" else self.apply("-", 1.0, self.times(a, b))
        value = self.number(node, own, source)
        is_truth = tree.is_truth(node) or (isinstance(node, Feature) and node.is_truth)
        return value if is_truth else self.apply("!=", value, 0.0)

    def number(self, node: Node, own: Where, source: Where = (0, 0)) -> Value:
        if not node.needs & ~Needs.SIZE:
            return float(self.cells.value(node))
        match node:
            case tree.Varying(name):
                return self.kernel.constant(name, self.cells.definition.values[name])
            case tree.Op("and" | "or" | "not"):
                return self.holds(node, own, source)
            case tree.Op("if"):
                chance = self.holds(node.args[0], own, source)
                yes, no = (self.number(arg, own, source) for arg in node.args[1:])
                return self.total(
                    [self.times(chance, yes), self.times(self.apply("-", 1.0, chance), no)]
                )
            case tree.Op("==" | "!=") if tree.find(tree.Time, node):
                raise NoKernel
            case tree.Time():
                return "time"
            case tree.InForce(number):
                return self.let(f"status[{number * stepping.STATUS_SLOTS}]")
            case tree.Total(states):
                return self.total(map(self.cells_in, self.among(states)))
            case tree.InState(states, of_source):
                return float((source if of_source else own)[1] in states)
            case Feature(number, of_source):
                return float(self.system.strata.values[number, (source if of_source else own)[0]])
            case tree.Around():
                return self._around(node, own)
        args = [self.number(arg, own, source) for arg in node.args]
        match node:
            case tree.Op(name):
                return self.apply(name, *args)
            case tree.Band(bounds):
                return self.total(self.apply(">=", args[0], float(bound)) for bound in bounds[1:])
            case tree.Pick():
                chosen = (self.apply("==", args[0], float(k)) for k in range(len(args) - 1))
                return self.total(map(self.times, chosen, args[1:]))
        raise NoKernel

    def _sum(
        self,
        pools: list[Pool],
        own: Where,
        states: tree.States,
        each: Callable[[Where], Value] = lambda _: 1.0,
    ) -> Value:
        """Return the mean sum of a value over the weighted neighbours in some states."""
        parts = []
        for pool in pools:
            is_global, scale = self.system.patches.is_global(pool), pool.weight
            if is_global:
                scale /= self.cells.population
            elif not pool.attribute and self.cells.changing.intersection(
                self.system.patches.groups
            ):
                raise NoKernel
            weights = [1.0] * self.classes if is_global else self.between_classes(pool)[own[0]]
            inside = self.total(
                self.times(float(weights[where[0]]), self.times(self.cells_in(where), each(where)))
                for where in self.among(states)
                if weights[where[0]]
            )
            parts.append(self.times(self.times(scale, self.number(pool.size, (0, 0))), inside))
        return self.total(parts)

    def _around(self, node: tree.Around, own: Where) -> Value:
        pools, every = self.system.pools.of(node), self.cells.definition.every_state
        if isinstance(node, tree.Impact):
            parts = []
            for g, (rate, pool) in enumerate(zip(self.system.impact_rates, pools, strict=False)):
                is_own = float(g == 0)
                part = self._sum([pool], own, node.states)
                part = self.total([part, is_own * (own[1] in node.states)])
                if node.share:
                    part = self.ratio(part, self.total([self._sum([pool], own, every), is_own]))
                parts.append(self.times(self.number(rate, own), part))
            return self.total(parts)
        each = functools.partial(self.number, node.args[0] if node.args else tree.ONE, own)
        count = self._sum(pools, own, node.states, each)
        is_share = isinstance(node, tree.Contacts) and node.function == "share"
        return self.ratio(count, self._sum(pools, own, every)) if is_share else count

    def require(self, present: Value, value: Value, most: float) -> None:
        """Flag a value out of range for cells that are there."""
        if isinstance(value, str):
            wrong = self.let(
                "({0} > 1e-9) & ~(({1} >= -1e-9) & ({1} <= {2}))", present, value, most
            )
            self.line(f"frame[INVALID] |= {wrong}")


def _flows(w: _Writer, bundle: Bundle, own: Where) -> Iterator[tuple[Rule, int, Value]]:
    """Yield each rule's flow to each of its targets."""
    step, present = w.system.definition.clock.step, w.cells_in(own)
    for rule in bundle.rules:
        value = w.number(rule.value or tree.ONE, own)
        if rule.kind == "after":
            rate: Value = w.let("1 / select({0} > 0, {0}, {1})", value, step)
        else:
            rate = value if rule.kind == "rate" else w.apply("/", value, step)
        rate = w.times(w.holds(rule.when, own), rate)
        is_linearised = any(n.function == "contagion" for n in tree.find(tree.Contacts, rule.value))
        is_capped = rule.kind == "probability" and not is_linearised
        w.require(present, rate, (1 + 1e-9) / step if is_capped else 1e300)
        for target, share in zip(rule.targets, rule.split, strict=True):
            part = w.number(share, own)
            w.require(present, part, 1 + 1e-9)
            yield rule, target, w.times(present, w.times(part, rate))


def _slope(w: _Writer) -> None:
    system, size = w.system, math.prod(w.system.shape)
    transitions = system.definition.transitions
    gains: list[list[Value]] = [[] for _ in range(size + len(transitions))]

    def move(cells: Value, own: Where, target: int, mix: Any) -> None:
        gains[w.index(own)].append(w.apply("neg", cells))
        shares = (
            {own[0]: 1.0} if mix is None else dict(enumerate(mix[[own[0]]].toarray()[0].tolist()))
        )
        for k, share in shares.items():
            gains[w.index((k, target))].append(w.times(share, cells))
        if own[1] != target:
            gains[size + transitions.index((own[1], target))].append(cells)

    for bundle in system.bundles:
        for own in w.among([bundle.origin]):
            for rule, target, cells in _flows(w, bundle, own):
                move(cells, own, target, system.strata.mixes.get(rule.assignments))
    for when, mix in system.updates:
        for own in w.among(range(w.states)):
            rate = w.times(w.holds(when, own), 1 / system.definition.clock.step)
            move(w.times(rate, w.cells_in(own)), own, own[1], mix)
    for k, parts in enumerate(gains):
        w.line(f"change[{k}] = {w.let('{}', w.total(parts))}")


def _move(w: _Writer, move: Move) -> None:
    system, own = w.system, move.selection
    taken = {
        where: w.times(w.holds(system.wheres[move], where), w.cells_in(where))
        for where in w.among(move.origins)
    }
    share: Value = 1.0
    if amount := own.count or own.share:
        share = w.number(amount, (0, 0))
        w.require(1.0, share, 1 if own.share else 1e300)
        if own.count:
            share = w.apply("min", w.ratio(share, w.total(taken.values())), 1.0)
    for where, cells in taken.items():
        if where[1] != move.target:
            flow = system.definition.transitions.index((where[1], move.target))
            moved = w.let("{}", w.times(share, cells))
            w.line(f"here[{w.index(where)}] -= {moved}")
            w.line(f"here[{w.index((where[0], move.target))}] += {moved}")
            w.line(f"here[{math.prod(system.shape) + flow}] += {moved}")


def _intervene(w: _Writer) -> None:
    switch, step = w.kernel.routine(stepping.switch), w.system.definition.clock.step
    for k, plan in enumerate(w.system.definition.interventions):
        when, until = w.holds(plan.when, (0, 0)), w.holds(plan.until, (0, 0)) if plan.until else 0.0
        slots = (
            f"shift(status, {k * stepping.STATUS_SLOTS}), shift(at_float64(frame[PLANS]), {4 * k})"
        )
        starts = w.let(f"{switch}({slots}, time, {{}}, {{}} != 0, {{}} != 0)", step, when, until)
        with w.block(f"if {starts}"):
            for move in plan.moves:
                w.known = {}
                _move(w, move)
        w.known = {}


def write_kernel(system: System) -> tuple[str, Kernel]:
    """Return the source. Each `Varying` is the constant with its name as the key."""
    if math.prod(system.shape) > _MOST_LINES / 4:
        raise NoKernel
    conditions = [*system.wheres.values(), *(when for when, _ in system.updates)]
    if any(b.neighbourhoods for b in system.bundles) or any(
        map(system.pools.is_random, conditions)
    ):
        raise NoKernel
    kernel = Kernel()
    for name, write in (("slope", _slope), ("intervene", _intervene)):
        write(writer := _Writer(system, kernel))
        kernel.define(name, "_", writer.body)
    return kernel.with_imports(_IMPORTS), kernel
