"""Parameters that are tables: by lower bound, by category, in time, or by several at once."""

import itertools
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from epicell._errors import listing
from epicell._inputs.numbers import is_number, parse_number
from epicell._model import terms, tree
from epicell._model.document import Keys
from epicell._model.syntax import ExpressionError
from epicell._model.terms import StateTerm, Term, Text
from epicell._model.tree import Node, op

if TYPE_CHECKING:
    from epicell._model.scope import Scope, Setting

_MOST_ENTRIES = 15_000
_BAND = re.compile(r"(\d+)\s*(?:(?:-|–|to|a)\s*(\d+)|(\+|y m[aá]s|and over|or more))", re.I)


def band_of(label: str) -> tuple[int, int | None] | None:
    """Return the ends of a label such as 0-4 or 80+, the last of which is open."""
    found = _BAND.fullmatch(re.sub(r"^de\s+|\s*(años|years)", "", label.strip(), flags=re.I))
    return (int(found[1]), int(found[2]) if found[2] else None) if found else None


@dataclass(frozen=True)
class _Axis:
    """`index` gives the position of the cell's key among `keys`."""

    by: str
    index: Node
    keys: list[Any]
    is_numeric: bool


def parameter(scope: "Scope", setting: "Setting", label: str, local: Mapping[str, Term]) -> Term:
    """Resolve one setting of a parameter."""
    spec, subject = setting.value, f"parameter '{setting.name}'"
    if spec.value is not None and not spec.values:
        return scope.constant(scope.term(spec.value, setting.keys, subject, local=local), label)
    if not spec.by or not spec.values:
        raise ExpressionError(
            "needs 'by' and 'values', as in {by: age, values: {0: 0.1, 60: 0.3}}."
        )
    axes, level = [], [spec.values]
    for by in spec.by:
        if not all(isinstance(table, dict) and table for table in level):
            raise ExpressionError(
                f"needs one level of {{key: value}} for each of {listing(spec.by)}."
            )
        term = scope.term(by, (*setting.keys, "by"), subject)
        axes.append(_axis(scope, by, term, [key for table in level for key in table]))
        level = [inner for table in level for inner in table.values()]
    index, size = axes[0].index, len(axes[0].keys)
    for axis in axes[1:]:
        index = op("+", op("*", index, tree.Number(float(len(axis.keys)))), axis.index)
        size *= len(axis.keys)
    if size > _MOST_ENTRIES:
        raise ExpressionError(f"has more than {_MOST_ENTRIES} entries. Use wider bands.")
    entries = []
    for wanted in itertools.product(*(axis.keys for axis in axes)):
        keys, value = _entry(scope, axes, wanted, spec.values)
        if not isinstance(value, str | int | float):
            raise ExpressionError(f"needs a number for {listing(map(str, keys))}. Check 'by'.")
        term = scope.term(str(value), (*setting.keys, "values", *keys), subject, local=local)
        entries.append(scope.constant(term, f"{label}[{', '.join(map(str, keys))}]"))
    if all(isinstance(entry, Text) for entry in entries):
        texts = [entry for entry in entries if isinstance(entry, Text)]
        words = frozenset().union(*(text.words for text in texts))
        return Text(tree.Pick(args=(index, *(text.node for text in texts))), words)
    return tree.Pick(args=(index, *map(terms.number, entries)))


def _axis(scope: "Scope", by: str, term: Term, written: list[str]) -> _Axis:
    if isinstance(term, StateTerm):
        states = scope.world.states
        weighted = [op("*", term.equals(s), tree.Number(float(s))) for s in states.values()]
        return _Axis(by, tree.joined("+", weighted), list(states), is_numeric=False)
    if isinstance(term, Text):
        if all(map(is_number, written)) and not is_number(term.example):
            raise ExpressionError(
                f"has numbers for keys, but {by} has the value '{term.example}'. "
                "Correct that value."
            )
        words = tuple(dict.fromkeys([*written, *sorted(term.words)]))
        return _Axis(by, tree.Category(words, args=(term.node,)), list(words), is_numeric=False)
    bounds = sorted({_bound(scope, by, key) for key in written})
    return _Axis(by, tree.Band(tuple(bounds), args=(term,)), bounds, is_numeric=True)


def _bound(scope: "Scope", by: str, key: str) -> float:
    if (time := scope.calendar.time_of(key)) is not None:
        return time
    if band := band_of(key):
        return float(band[0])
    bound = {"false": 0.0, "true": 1.0}.get(key.casefold(), parse_number(key))
    if bound is None:
        raise ExpressionError(
            f"has the key '{key}', but {by} is a number. Give the lower bound of each band."
        )
    return bound


def _entry(
    scope: "Scope", axes: list[_Axis], wanted: tuple[Any, ...], table: Any
) -> tuple[Keys, Any]:
    """Walk down the nested tables. Each row of a matrix may have bands of its own."""
    keys: list[str] = []
    for axis, key in zip(axes, wanted, strict=True):
        if axis.is_numeric:
            bounds = {_bound(scope, axis.by, written): written for written in table}
            if len(bounds) < len(table):
                raise ExpressionError(f"gives the same bound of {axis.by} twice. Keep only one.")
            key = bounds[max((bound for bound in bounds if bound <= key), default=min(bounds))]
        elif key not in table:
            where = f" under '{keys[-1]}'" if keys else ""
            raise ExpressionError(
                f"has no value for {axis.by} '{key}'{where}. Add it beside {listing(table)}."
            )
        keys.append(key)
        table = table[key]
    return tuple(keys), table
