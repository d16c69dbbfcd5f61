"""Generate a kernel of a system's equations, with some parameters left open.

It does what `Evaluator` and `CompartmentSystem.mean_change` do, one compartment at a time, for
systems that need no neighbourhoods.
"""

import functools
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.codegen import NATIVE, REAL_OPS, Kernel, Lines
from epicell._engines.compartments.features import Feature
from epicell._engines.compartments.pools import Pool
from epicell._engines.compartments.system import CompartmentSystem, RuleGroup, has_contagion
from epicell._engines.equations import routines
from epicell._engines.native import timing
from epicell._model import tree
from epicell._model.definition import Move, Rule
from epicell._model.evaluate import operate
from epicell._model.rules import SPLIT_TOLERANCE
from epicell._model.tree import Needs, Node
from epicell._space.arrays import Reals
from epicell._space.hazards import NeighbourSum

_MAX_LINES = 4000
"""A longer kernel is left to SciPy, as it would be slow to compile."""
_MAX_UNROLLED = 8
"""A longer table, or a longer sum over places, is left to a loop."""
_IMPORTS = f"""\
from {NATIVE}.dopri5 import CHANGE, CONSTANTS, STATE, INVALID, NOW, PLANS, STATUS
from {NATIVE}.scalars import at_float64, select, shift
"""
_PRELUDE = (
    "here, change = at_float64(frame[STATE]), at_float64(frame[CHANGE])",
    "constants, status = at_float64(frame[CONSTANTS]), at_float64(frame[STATUS])",
    "time = at_float64(frame[NOW])[0]",
)
_OPS = REAL_OPS | {"hazard": "-math.log1p(-select({0} < 0.0, math.nan, {0}))"}
Value = float | str
"""A number that is known now, or the kernel's name for one."""
Compartment = tuple[int, int]
"""A class and a state."""


class NoKernel(Exception):
    """The system needs what only `Solution` can do."""


def levels_of(system: CompartmentSystem) -> tuple[Reals, NDArray[np.intp]]:
    """Return the values of the system's attribute `by`, and the position of each class's value."""
    keys = system.strata.values[0] if system.by else np.zeros(system.shape[0])
    return np.unique(keys, return_inverse=True)


def _is_long_table(index: Node, entries: Sequence[Node]) -> bool:
    """Tell whether a table is one of many constants by time, such as a walk's."""
    is_by_time = isinstance(index, tree.Band) and isinstance(index.args[0], tree.Time)
    are_constants = all(isinstance(entry, tree.Varying) or not entry.needs for entry in entries)
    return is_by_time and are_constants and len(entries) > _MAX_UNROLLED


class _Writer(Lines):
    """Writes straight-line code, folding constants and reusing common subexpressions.

    An expression is read for the cells of the compartment `cell`, and inside a count for neighbours
    in the compartment `source`.
    """

    def __init__(self, system: CompartmentSystem, kernel: Kernel) -> None:
        super().__init__()
        self.system, self.kernel, self.cells = system, kernel, system.space.cells
        self.names: dict[str, str] = {}
        self.classes, self.states = system.shape
        self.levels, self.level_of = levels_of(system)
        self.between_classes = functools.cache(system.patches.between_classes)
        self.class_weights = functools.cache(self._class_weights)
        self.line(*_PRELUDE)

    def let(self, pattern: str, *args: Value) -> str:
        """Return the name of a variable that holds an expression, and assign it if it is new."""
        text = pattern.format(
            *(arg if isinstance(arg, str) else self.kernel.constant(arg, arg) for arg in args)
        )
        if text not in self.names:
            self.names[text] = self.kernel.fresh("v")
            self.line(f"{self.names[text]} = {text}")
            if len(self.body) > _MAX_LINES:
                raise NoKernel
        return self.names[text]

    def apply(self, name: str, *args: Value) -> Value:
        """Apply an operator, now if its arguments are known."""
        if not any(isinstance(arg, str) for arg in args):
            return float(operate(tree.Op(name), list(args), self.cells.leaf))
        return self.let(_OPS.get(name, f"1.0 * ({{0}} {name} {{1}})"), *args)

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
        """Add some values, leaving out the zeros."""
        terms = [part for part in parts if part != 0]
        if not any(isinstance(part, str) for part in terms):
            return float(sum(map(float, terms)))
        return self.let(" + ".join(["{}"] * len(terms)), *terms) if terms[1:] else terms[0]

    def index(self, compartment: Compartment) -> int:
        return compartment[0] * self.states + compartment[1]

    def flow_index(self, k: int, origin: int, target: int) -> int:
        """Return the place of the running total of a flow that arrives in class k."""
        pairs = self.system.definition.transitions
        first = self.classes * self.states + int(self.level_of[k]) * len(pairs)
        return first + pairs.index((origin, target))

    def cells_in(self, compartment: Compartment) -> Value:
        return self.let(f"max(here[{self.index(compartment)}], 0.0)")

    def among(self, states: Iterable[int]) -> Iterator[Compartment]:
        return itertools.product(range(self.classes), sorted(states))

    def condition(
        self, node: Node | None, cell: Compartment, source: Compartment = (0, 0)
    ) -> Value:
        """Return 1 where a condition holds, and 0 elsewhere."""
        if node is None:
            return 1.0
        if isinstance(node, tree.Op) and node.name in ("and", "or", "not"):
            a, b = (self.condition(node.args[k], cell, source) for k in (0, -1))
            if node.name == "and":
                return self.times(a, b)
            a, b = self.apply("-", 1.0, a), self.apply("-", 1.0, b)
            return a if node.name == "not" else self.apply("-", 1.0, self.times(a, b))
        value = self.number(node, cell, source)
        is_truth = tree.is_truth(node) or (isinstance(node, Feature) and node.is_truth)
        return value if is_truth else self.apply("!=", value, 0.0)

    def number(self, node: Node, cell: Compartment, source: Compartment = (0, 0)) -> Value:
        """Return the value of a tree."""
        if not node.needs & ~Needs.SIZE:
            return float(self.cells.value(node))
        match node:
            case tree.Varying(name):
                return self.kernel.constant(name, self.cells.definition.values[name])
            case tree.Op("and" | "or" | "not"):
                return self.condition(node, cell, source)
            case tree.Op("if"):
                chance = self.condition(node.args[0], cell, source)
                yes, no = (self.number(arg, cell, source) for arg in node.args[1:])
                otherwise = self.apply("-", 1.0, chance)
                return self.total([self.times(chance, yes), self.times(otherwise, no)])
            case tree.Op("==" | "!=") if tree.find(tree.Time, node):
                raise NoKernel
            case tree.Time():
                return "time"
            case tree.InForce(number):
                return self.let(f"status[{number * timing.STATUS_SLOTS}]")
            case tree.Total(states):
                return self.total(map(self.cells_in, self.among(states)))
            case tree.TotalWhere(args=(holds,)):
                every = self.among(range(self.states))
                return self.total(
                    self.times(self.condition(holds, each), self.cells_in(each)) for each in every
                )
            case tree.InState(states, of_source):
                return float((source if of_source else cell)[1] in states)
            case Feature(number, of_source):
                return float(self.system.strata.values[number, (source if of_source else cell)[0]])
            case tree.Op("any", args=(count,)):
                return self.number(count, cell)
            case tree.Op("risk", args=(NeighbourSum() as hazard,)):
                return self.apply("risk", self._hazard(hazard, cell))
            case NeighbourSum():
                return self._sum(node, cell)
            case tree.ContactTerm():
                return self.number(self.system.pools.hazards.formula(node), cell)
            case tree.Pick(args=(index, *entries)) if _is_long_table(index, entries):
                return self._look_up(self.number(index, cell, source), entries)
        args = [self.number(arg, cell, source) for arg in node.args]
        match node:
            case tree.Band(bounds) if len(bounds) > _MAX_UNROLLED and isinstance(args[0], str):
                band_of, table = self.kernel.routine(routines.band_of), self._array(bounds[1:])
                return self.let(f"{band_of}({table}, {len(bounds) - 1}, {{}})", args[0])
            case tree.Op(name):
                return self.apply(name, *args)
            case tree.Band(bounds):
                return self.total(self.apply(">=", args[0], float(bound)) for bound in bounds[1:])
            case tree.Pick():
                chosen = (self.apply("==", args[0], float(k)) for k in range(len(args) - 1))
                return self.total(map(self.times, chosen, args[1:]))
        raise NoKernel

    def _array(self, numbers: Sequence[float], key: Hashable = None) -> str:
        """Return a pointer to some consecutive constants."""

        def place() -> int:
            self.kernel.constants.extend(map(float, numbers))
            return len(self.kernel.constants) - len(numbers)

        return f"shift(constants, {self.kernel.once(('array', key, *numbers), place)})"

    def _look_up(self, index: Value, entries: Sequence[Node]) -> Value:
        """Return an entry of a table of constants, at a cost that does not grow with its length."""
        values, places = self.cells.definition.values, []
        for entry in entries:
            key = entry.name if isinstance(entry, tree.Varying) else float(self.cells.value(entry))
            places.append(
                self.kernel.constant_index(key, values[key] if isinstance(key, str) else key)
            )
        return self.let(f"constants[int({self._array(places)}[int({{}})])]", index)

    def _dot(self, weights: Sequence[float], values: Sequence[Value]) -> Value:
        """Return a long weighted sum. Its values are stored once, among the constants."""
        key = repr(values)
        if key not in self.names:
            self.names[key] = self._array([0.0] * len(values), key)
            for k, value in enumerate(values):
                self.line(f"{self.names[key]}[{k}] = {self.let('{}', value)}")
        dot = self.kernel.routine(routines.dot)
        return self.let(f"{dot}({self._array(weights)}, {self.names[key]}, {len(values)})")

    def _sum(self, node: NeighbourSum, cell: Compartment) -> Value:
        """Return the mean of a sum over the neighbours."""
        value = functools.partial(self.number, node.value, cell)
        pools = self.system.pools.of(node)
        return self.total([self._around(p, cell, node.states, value, p.weight) for p in pools])

    def _hazard(self, node: NeighbourSum, cell: Compartment) -> Value:
        """Return the hazard whose risk is the mean risk over the neighbourhoods."""
        parts, value = [], functools.partial(self.number, node.value, cell)
        for pool in self.system.pools.of(node):
            if pool.exact:
                parts.append(self._around(pool, cell, node.states, value, pool.weight))
                continue

            def risk(source: Compartment, weight: float = pool.weight) -> Value:
                return self.apply("risk", self.times(weight, value(source)))

            # For n independent neighbours, the mean escape is the n-th power of one's.
            size = self._around(pool, cell, range(self.states), lambda _: 1.0)
            mean_risk = self.apply("ratio", self._around(pool, cell, node.states, risk), size)
            hazard = self.apply("hazard", self.apply("min", mean_risk, 1.0))
            parts.append(self.times(size, hazard))
        return self.total(parts)

    def _around(
        self,
        pool: Pool,
        cell: Compartment,
        states: Iterable[int],
        value_of: Callable[[Compartment], Value],
        pool_weight: float = 1.0,
    ) -> Value:
        """Return the mean sum of a value over a pool's neighbours in some states."""
        patches = self.system.patches
        if pool.classes:
            scale, weights = 1.0, self.class_weights(pool)[cell[0]].tolist()
        elif patches.is_global(pool):
            scale, weights = pool_weight / self.cells.population, [1.0] * self.classes
        elif pool.attribute or self.cells.changing.isdisjoint(patches.groups):
            scale, weights = pool_weight, self.between_classes(pool)[cell[0]].tolist()
        else:
            raise NoKernel
        terms, sources = [], list(self.among(states))
        is_long = bool(self.system.by) and np.count_nonzero(weights) > _MAX_UNROLLED
        for source in sources:
            if (weight := weights[source[0]]) or is_long:
                cells, value = self.cells_in(source), value_of(source)
                terms.append(self.times(1.0 if is_long else weight, self.times(cells, value)))
        if is_long:
            terms = [self._dot([weights[k] for k, _ in sources], terms)]
        size = self.times(scale, self.number(pool.size, (0, 0)))
        return self.times(size, self.total(terms))

    def _class_weights(self, pool: Pool) -> Reals:
        if (weights := self.system.fixed_weights(pool)) is None:
            raise NoKernel
        return weights

    def require(self, present: Value, value: Value, most: float) -> None:
        """Flag a value out of range for cells that are there."""
        if isinstance(value, str) or not -1e-9 <= value <= most:
            test = "({0} > 1e-9) & ~(({1} >= -1e-9) & ({1} <= {2}))"
            self.line(f"frame[INVALID] |= {self.let(test, present, value, most)}")


def _rate(code: _Writer, rule: Rule, cell: Compartment) -> Value:
    """Return a rule's rate in continuous time."""
    step, value = code.system.definition.clock.step, code.number(rule.value or tree.ONE, cell)
    if rule.kind == "after":
        rate: Value = code.let("1 / select({0} > 0, {0}, {1})", value, step)
    else:
        rate = value if rule.kind == "rate" else code.apply("/", value, step)
    rate = code.times(code.condition(rule.when, cell), rate)
    is_capped = rule.kind == "probability" and not has_contagion(rule)
    code.require(code.cells_in(cell), rate, (1 + 1e-9) / step if is_capped else 1e300)
    return rate


def _chances(code: _Writer, rules: Sequence[Rule], cell: Compartment) -> list[Value]:
    """Return the chance that each of a state's rules fires in a step, as `first_to_fire` does."""
    step, chances, rates = code.system.definition.clock.step, dict[int, Value](), dict[int, Value]()
    remaining: Value = 1.0
    for k, rule in enumerate(rules):
        value = code.number(rule.value or tree.ONE, cell)
        if rule.kind == "after":
            value = code.apply("/", step, code.apply("max", value, step))
        value = code.times(code.condition(rule.when, cell), value)
        code.require(code.cells_in(cell), value, 1e300 if rule.kind == "rate" else 1 + 1e-9)
        if rule.kind == "rate":
            rates[k] = value
        else:
            value = code.apply("min", code.apply("max", value, 0.0), 1.0)
            chances[k] = code.times(value, remaining)
            remaining = code.times(code.apply("-", 1.0, value), remaining)
    total = code.total(rates.values())
    leaving = code.times(code.apply("risk", code.times(step, total)), remaining)
    for k, rate in rates.items():
        chances[k] = code.times(
            code.apply("ratio", rate, total) if len(rates) > 1 else 1.0, leaving
        )
    return [chances[k] for k in range(len(rules))]


def _write_flows(
    code: _Writer, group: RuleGroup, cell: Compartment
) -> Iterator[tuple[Rule, int, Value]]:
    """Yield each rule's flow to each of its targets."""
    present = code.cells_in(cell)
    if code.system.is_continuous:
        rates = [_rate(code, rule, cell) for rule in group.rules]
    else:
        rates = _chances(code, group.rules, cell)
    for rule, rate in zip(group.rules, rates, strict=True):
        parts = [code.number(share, cell) for share in rule.split]
        error = code.apply("abs", code.apply("-", code.total(parts), 1.0))
        code.require(present, error, SPLIT_TOLERANCE)
        for target, part in zip(rule.targets, parts, strict=True):
            code.require(present, part, 1 + 1e-9)
            yield rule, target, code.times(present, code.times(part, rate))


def _destinations(class_change: Any, k: int) -> dict[int, float]:
    """Return the share of a class's cells that a `set` takes to each class."""
    if class_change is None:
        return {k: 1.0}
    return {new: x for new, x in enumerate(class_change[[k]].toarray()[0].tolist()) if x}


def _flow_shares(code: _Writer, class_change: Any, k: int) -> dict[int, float]:
    """Return the classes in whose levels a flow from class k is counted, with their shares."""
    return _destinations(class_change if code.system.by else None, k)


def _write_derivative(code: _Writer) -> None:
    """Write the derivative, or the change in a step, of each compartment and each flow's total."""
    system, size = code.system, math.prod(code.system.shape)
    n_flows = len(code.levels) * len(system.definition.transitions)
    terms: list[list[Value]] = [[] for _ in range(size + n_flows)]

    def move(cells: Value, cell: Compartment, target: int, class_change: Any) -> None:
        terms[code.index(cell)].append(code.apply("neg", cells))
        for k, share in _destinations(class_change, cell[0]).items():
            terms[code.index((k, target))].append(code.times(share, cells))
        if cell[1] != target:
            for k, share in _flow_shares(code, class_change, cell[0]).items():
                terms[code.flow_index(k, cell[1], target)].append(code.times(share, cells))

    for group in system.rule_groups:
        for cell in code.among([group.origin]):
            for rule, target, cells in _write_flows(code, group, cell):
                move(cells, cell, target, system.strata.class_changes.get(rule.assignments))
    for when, class_change in system.updates:
        present = {cell: code.cells_in(cell) for cell in code.among(range(code.states))}
        if not system.is_continuous:  # In steps, an update comes after the rules.
            present = {c: code.total([n, *terms[code.index(c)]]) for c, n in present.items()}
        frequency = 1 / system.definition.clock.step if system.is_continuous else 1.0
        for cell, eligible in present.items():
            rate = code.times(code.condition(when, cell), frequency)
            move(code.times(rate, eligible), cell, cell[1], class_change)
    for k, parts in enumerate(terms):
        code.line(f"change[{k}] = {code.let('{}', code.total(parts))}")


def _write_move(code: _Writer, move: Move) -> None:
    """Write an intervention's move of its expected number of cells."""
    system, selection, where = code.system, move.selection, move.selection.where
    taken = {
        cell: code.times(code.condition(where, cell), code.cells_in(cell))
        for cell in code.among(move.origins)
    }
    share: Value = 1.0
    if amount := selection.count or selection.share:
        share = code.number(amount, (0, 0))
        code.require(1.0, share, 1 if selection.share else 1e300)
        if selection.count:
            share = code.apply("min", code.apply("ratio", share, code.total(taken.values())), 1.0)
    class_change = system.strata.class_changes.get(move.assignments)
    for (k, origin), cells in taken.items():
        target = origin if move.target is None else move.target
        if origin == target and class_change is None:
            continue
        moved = code.let("{}", code.times(share, cells))
        code.line(f"here[{code.index((k, origin))}] -= {moved}")
        for new, part in _destinations(class_change, k).items():
            arriving = code.let("{}", code.times(part, moved))
            code.line(f"here[{code.index((new, target))}] += {arriving}")
        if origin != target:
            for new, part in _flow_shares(code, class_change, k).items():
                arriving = code.let("{}", code.times(part, moved))
                code.line(f"here[{code.flow_index(new, origin, target)}] += {arriving}")


def _write_interventions(code: _Writer) -> None:
    """Write what starts and ends each intervention before a step."""
    switch, step = code.kernel.routine(timing.switch), code.system.definition.clock.step
    for k, plan in enumerate(code.system.interventions):
        when = code.condition(plan.when, (0, 0))
        until = code.condition(plan.until, (0, 0)) if plan.until else 0.0
        slots = (
            f"shift(status, {k * timing.STATUS_SLOTS}), shift(at_float64(frame[PLANS]), {4 * k})"
        )
        starts = code.let(f"{switch}({slots}, time, {{}}, {{}} != 0, {{}} != 0)", step, when, until)
        with code.block(f"if {starts}"):
            for move in plan.moves:
                code.names = {}
                _write_move(code, move)
        code.names = {}


def write_kernel(system: CompartmentSystem) -> tuple[str, Kernel]:
    """Return the source. Each `Varying` is the constant with its name as the key."""
    conditions = [move.selection.where for plan in system.interventions for move in plan.moves]
    conditions += [when for when, _ in system.updates]
    if (
        math.prod(system.shape) > _MAX_LINES / 4
        or any(group.neighbourhoods for group in system.rule_groups)
        or any(map(system.pools.is_random, conditions))
    ):
        raise NoKernel
    kernel = Kernel()
    for name, write in (("slope", _write_derivative), ("intervene", _write_interventions)):
        write(code := _Writer(system, kernel))
        kernel.define(name, "_", code.body)
    return kernel.with_imports(_IMPORTS), kernel
