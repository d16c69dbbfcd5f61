"""Write the kernel of a cell space: for each section, functions that choose one cell's rule."""

import contextlib
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp.rules import Rule
from epicell._cdpp.space import CellSpace
from epicell._engines.cell_devs.formulas import FORMULAS
from epicell._engines.codegen import NATIVE, Kernel, Lines
from epicell._engines.native import cache, events

_MAX_PART_TERMS = 5000
"""LLVM's time grows faster than a function's length, so a long section is cut into parts."""
_MIN_SKIPPED = 12
"""It pays to jump over this many terms, though the processor may foresee the jump wrongly."""
_MAX_DEPTH = 8
_IMPORTS = f"""\
from {NATIVE}.direct import translated
from {NATIVE}.draws import branch
from {NATIVE}.events import (
    CONSTANTS, MAY_IDLE, KEY, READS, RESULT, ROWS, RULE, SHAPE, SIZE, TIME, VALUES,
)
from {NATIVE}.scalars import at_float64, at_int32, at_int64, select, shift
from {NATIVE}.undefined import (
    FALSE, TRUE, UNDECIDED, at_most, coordinate, count_neighbours, defined_if, divide, finite,
    greatest, is_close, is_integer, least, less, truth,
)
"""
_PRELUDE = (
    "values = at_float64(frame[VALUES])",
    "size = frame[SIZE]",
    "constants = at_float64(frame[CONSTANTS])",
    "result = at_float64(frame[RESULT])",
    "row = shift(at_int32(frame[READS]), at_int32(frame[ROWS])[cell])",
)


class _Candidate(NamedTuple):
    """A rule with its number, the terms of its condition, and those that must all hold."""

    number: int
    rule: Rule
    terms: frozenset[int]
    conjuncts: tuple[int, ...]


def _candidate(space: CellSpace, number: int, rule: Rule) -> _Candidate:
    terms, within = space.terms, frozenset(space.terms.within(rule.condition))
    if any(terms[k].name == "cell" and terms[k].detail not in space.neighbours for k in within):
        return _Candidate(number, rule, within, ())  # Reading it is a fault, so nothing is skipped.
    conjuncts, waiting = list[int](), [rule.condition]
    while waiting:
        if terms[term := waiting.pop()].name == "and":
            waiting += reversed(terms[term].args)
        else:
            conjuncts.append(term)
    return _Candidate(number, rule, within, tuple(dict.fromkeys(conjuncts)))


class _Part(Lines):
    """A function that tries some rules in order. Term k is the variable xk.

    Draws are pure, so terms can be computed in any order, or skipped. A conjunct that some rules
    in a row share is a *guard*: where it is false, the function jumps over them all.
    """

    def __init__(self, space: CellSpace, kernel: Kernel) -> None:
        super().__init__()
        self.space, self.kernel, self.known = space, kernel, set[int]()
        self.neighbour_indices = {offset: k for k, offset in enumerate(space.neighbours)}
        self.line(*_PRELUDE)

    def add_rules(self, rules: list[_Candidate], guards: tuple[int, ...] = ()) -> None:
        """Try some rules, at a place where none of the guards is false."""
        n_rules = len(rules)
        while rules:
            guard, n_guarded = self._best_guard(rules, guards)
            if guards and n_guarded < len(rules) == n_rules:
                self._evaluate(*_needed_by_most(rules))
            if guard is None:
                self._add_rule(rules[0])
            else:
                self._evaluate(guard)
                with self._branch(f"x{guard} != FALSE"):
                    self.add_rules(rules[:n_guarded], (*guards, guard))
            rules = rules[n_guarded:]

    def _best_guard(
        self, rules: list[_Candidate], guards: tuple[int, ...]
    ) -> tuple[int | None, int]:
        """Return the first rule's conjunct that guards most rules, if that pays, and how many."""
        spans = {
            conjunct: next(
                (k for k, r in enumerate(rules) if conjunct not in r.conjuncts), len(rules)
            )
            for conjunct in rules[0].conjuncts
            if conjunct not in guards
        }
        if not spans or len(guards) == _MAX_DEPTH:
            return None, 1
        guard = max(spans, key=spans.__getitem__)
        guarded = set[int]().union(*(rule.terms for rule in rules[: spans[guard]]))
        skipped = guarded.difference(self.known, self.space.terms.within(guard))
        return (guard, spans[guard]) if len(skipped) >= _MIN_SKIPPED else (None, 1)

    def _add_rule(self, candidate: _Candidate) -> None:
        """Return from the function if a rule holds, with its value and delay as the result."""
        rule = candidate.rule
        self._evaluate(rule.condition)
        with self._branch(f"x{rule.condition} == TRUE"):
            self._evaluate(rule.delay, rule.value)
            self.line(f"result[0] = x{rule.value}", f"result[1] = x{rule.delay}")
            self.line(f"frame[RULE] = {candidate.number}", "return")
        self.line(f"frame[MAY_IDLE] = frame[MAY_IDLE] | x{rule.condition}")

    @contextlib.contextmanager
    def _branch(self, test: str) -> Iterator[None]:
        """Open a block. The terms that are computed within are not known after it."""
        before = set(self.known)
        with self.block(f"if {test}"):
            yield
        self.known = before

    def _evaluate(self, *roots: int) -> None:
        for number in self.space.terms.within(*roots):
            if number not in self.known:
                self.known.add(number)
                self.line(f"x{number} = {self._source_of(number)}")

    def _source_of(self, number: int) -> str:
        name, args, detail = self.space.terms[number]
        if name == "number":
            return self.kernel.constant(number, detail)
        if name != "cell":
            formula, fields = FORMULAS[name], {"key": f"branch(frame[KEY], {detail})"}
            if isinstance(formula, tuple):
                fields["f"], formula = self.kernel.routine(formula[1]), formula[0]
            return formula.format(*(f"x{arg}" for arg in args), **fields)
        if detail in self.neighbour_indices:
            return f"values[least(cell + row[{self.neighbour_indices[detail]}], size)]"
        with self.block("if size"):
            self.line(f"frame[RULE] = {-1 - number}", "return")
        return "math.nan"


def _needed_by_most(rules: list[_Candidate]) -> list[int]:
    """Return the terms that are better computed once than behind each rule's own guard."""
    uses = Counter(term for rule in rules for term in rule.terms)
    return [term for term, count in uses.items() if count > max(1, len(rules) / 2)]


def _in_parts(space: CellSpace, rules: Iterable[_Candidate]) -> Iterator[list[_Candidate]]:
    part, size = list[_Candidate](), 0
    for candidate in rules:
        part.append(candidate)
        size += len(candidate.terms) + len(
            space.terms.within(candidate.rule.value, candidate.rule.delay)
        )
        if size > _MAX_PART_TERMS:
            yield part
            part, size = [], 0
    if part:
        yield part


def _define(kernel: Kernel, lines: list[str]) -> str:
    """Add a function that is translated directly, and return its name."""
    name, body = kernel.fresh("rules"), "".join(f"    {line}\n" for line in lines)
    source = f"def {name}(frame, cell):\n{body}"
    kernel.functions[f"_{name}"] = f'_{name} = translated("""\n{source}""", globals())\n'
    kernel.define(name, "cell", [f"_{name}(frame, cell)"])
    return name


def compile_rules(space: CellSpace) -> dict[int, NDArray[Any]]:
    """Write and compile the kernel. Return its tables, by their slots in the event loop's frame.

    PARTS has the addresses of each transition's functions in the order to try, and then a 0.
    """
    kernel, numbers = Kernel(), iter(range(1, len(space.rules) + 1))
    names, firsts = list[str | None](), list[int]()
    for transition in space.transitions:
        firsts.append(len(names))
        candidates = [_candidate(space, next(numbers), rule) for rule in transition.rules]
        for rules in _in_parts(space, candidates):
            part = _Part(space, kernel)
            if transition.draws_in_conditions:
                part.line("frame[MAY_IDLE] = UNDECIDED")
            part.add_rules(rules)
            names.append(_define(kernel, part.body))
        names.append(None)
    module = cache.load(kernel.with_imports(f"{_IMPORTS}\nNEIGHBOURS = {len(space.neighbours)}\n"))
    addresses = [getattr(module, name).address if name else 0 for name in names]
    return {
        events.CONSTANTS: np.array(kernel.constants, np.float64),
        events.FIRST_PARTS: np.array(firsts, np.int64),
        events.PARTS: np.array(addresses, np.int64),
    }
