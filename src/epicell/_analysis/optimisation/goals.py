"""What is to be made least or greatest, and under what conditions: formulas of a run's measures."""

import functools
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from epicell._errors import InputError
from epicell._messages import Message, suggest
from epicell._model.evaluate import OPERATORS
from epicell._model.syntax import ExpressionError, Syntax, names_in, parse
from epicell._space.arrays import Reals

_FUNCTIONS = ("abs", "exp", "log", "sqrt", "sin", "cos", "floor", "ceil", "min", "max")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_PERCENTAGE = re.compile(r"(\d+\.?\d*|\.\d+)\s*%\s*(?=$|[<>)]|and\b|of\b|de\b|\*)")
_MOST_ROOM = 1e100
"""It stands for infinity, and its square is still a float. A missing value misses by so much."""
_LEAST_MISS = 1e-12
"""By how much a run misses a strict inequality whose two sides are equal."""


def read_formula(text: str, known: Collection[str], place: str) -> Syntax:
    """Parse a formula, and check its names and functions."""
    if percent := _PERCENTAGE.search(text):
        numbers = {"text": percent[0].strip(), "share": f"{float(percent[1]) / 100:g}"}
        raise InputError(Message("decisions.percentage", place, **numbers))
    try:
        formula = parse(text)
    except ExpressionError as error:
        raise InputError(error.with_subject(place)) from None
    for node in _nodes(formula):
        if node.kind == "text" or (node.kind == "name" and node.text not in known):
            hint = suggest(node.text, known)
            raise InputError(Message("decisions.unknown-name", place, name=node.text, hint=hint))
        n_args = len(node.args)
        fits = n_args >= 2 if node.text in ("min", "max") else n_args == 1
        if node.kind == "call" and not (node.text in _FUNCTIONS and fits):
            functions = list(_FUNCTIONS[:-2])
            raise InputError(Message("decisions.bad-call", place, name=node.text, known=functions))
    return formula


def _nodes(formula: Syntax) -> Iterator[Syntax]:
    yield formula
    for arg in formula.args:
        yield from _nodes(arg)


def value_of(formula: Syntax, names: Mapping[str, Reals]) -> Any:
    """Return a formula's value in each run, or one for all if it reads no name."""
    if formula.kind == "number":
        return np.float64(formula.text)
    if formula.kind == "name":
        return names[formula.text]
    args, operator = [value_of(arg, names) for arg in formula.args], OPERATORS[formula.text]
    with np.errstate(all="ignore"):
        is_folded = formula.text in ("min", "max")
        return np.asarray(functools.reduce(operator, args) if is_folded else operator(*args), float)


def text_of(formula: Syntax) -> str:
    """Write a formula out."""
    if formula.kind == "call":
        return f"{formula.text}({', '.join(map(text_of, formula.args))})"
    if formula.kind != "operator":
        return formula.text
    args = [f"({text_of(a)})" if a.kind == "operator" else text_of(a) for a in formula.args]
    if formula.text == "if":
        return f"{args[1]} if {args[0]} else {args[2]}"
    if len(args) == 1:
        return f"-{args[0]}" if formula.text == "neg" else f"not {args[0]}"
    return f" {formula.text} ".join(args)


@dataclass(frozen=True)
class Condition:
    """An inequality between an effect, which plans change, and a limit, which they do not."""

    text: str
    effect: Syntax
    operator: str
    limit: Syntax

    @property
    def is_upper(self) -> bool:
        """Whether the effect must stay below the limit."""
        return self.operator.startswith("<")

    def slack(self, effect: Reals, limit: Reals) -> Reals:
        """Return each run's room to spare. It is negative just where the condition fails."""
        with np.errstate(invalid="ignore"):
            room = limit - effect if self.is_upper else effect - limit
        room = np.nan_to_num(room, nan=-_MOST_ROOM, posinf=_MOST_ROOM, neginf=-_MOST_ROOM)
        holds = OPERATORS[self.operator](effect, limit)
        return np.where(holds, np.maximum(room, 0), np.minimum(room, -_LEAST_MISS))


def read_conditions(
    text: str, known: Collection[str], changing: Collection[str], place: str
) -> list[Condition]:
    """Read inequalities that `and` may join. `changing` are the names that differ between plans."""

    def changes(formula: Syntax) -> bool:
        return any(name in changing for name in names_in(formula))

    def split(formula: Syntax) -> list[Condition]:
        if (formula.kind, formula.text) == ("operator", "and"):
            return [condition for arg in formula.args for condition in split(arg)]
        if formula.kind != "operator" or formula.text not in _MIRRORED:
            raise InputError(Message("decisions.not-an-inequality", place, text=text_of(formula)))
        if not changes(formula):
            raise InputError(Message("decisions.never-changes", place, text=text_of(formula)))
        left, right = formula.args
        written = f"{text_of(left)} {formula.text} {text_of(right)}"
        if not changes(left):
            return [Condition(written, right, _MIRRORED[formula.text], left)]
        if changes(right):
            left, right = Syntax("operator", "-", (left, right)), Syntax("number", "0")
        return [Condition(written, left, formula.text, right)]

    return split(read_formula(text, known, place))


@dataclass(frozen=True)
class Trial:
    """What a goal's formulas came to in the runs of one plan.

    Attributes:
        objective: By run.
        effects, limits, slack: By run and condition.
        measures: Each measure, by run.
    """

    objective: Reals
    effects: Reals
    limits: Reals
    slack: Reals
    measures: Mapping[str, Reals]

    @property
    def holds(self) -> Any:
        """By run: whether all the conditions hold."""
        return (self.slack >= 0).all(axis=1)


@dataclass(frozen=True)
class Goal:
    """An objective, whose mean is to be least or greatest, and its conditions.

    Attributes:
        chance: The share of runs in which all the conditions must hold together. With None, each
            must hold for the means over the runs.
    """

    objective: Syntax
    is_maximised: bool
    conditions: list[Condition]
    chance: float | None

    @property
    def names(self) -> list[str]:
        """The measures and parameters that it reads."""
        sides = [side for c in self.conditions for side in (c.effect, c.limit)]
        return list(dict.fromkeys(n for part in (self.objective, *sides) for n in names_in(part)))

    def trial(self, names: Mapping[str, Reals], measures: Mapping[str, Reals]) -> Trial:
        """Work it out for some runs, given the value in each of every name."""
        runs = len(measures["peak"])

        def columns(formulas: list[Syntax]) -> Reals:
            values = [np.broadcast_to(value_of(formula, names), runs) for formula in formulas]
            return np.reshape(values, (len(formulas), runs)).T

        objective = columns([self.objective])[:, 0]
        effects = columns([condition.effect for condition in self.conditions])
        limits = columns([condition.limit for condition in self.conditions])
        slack = np.empty(effects.shape)
        for k, condition in enumerate(self.conditions):
            slack[:, k] = condition.slack(effects[:, k], limits[:, k])
        objective = np.where(np.isfinite(objective), objective, np.nan)
        return Trial(objective, effects, limits, slack, measures)
