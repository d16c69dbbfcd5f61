"""Parameters that are tables: by lower bound, by category, in time, or by several at once."""

import bisect
import itertools
import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from epicell._inputs.numbers import is_number, parse_number
from epicell._messages import listing
from epicell._model import schema, terms, tree
from epicell._model.bands import band_of
from epicell._model.context import Context, Locals
from epicell._model.document import Keys
from epicell._model.lookup_files import MAX_ENTRIES, read_lookup
from epicell._model.syntax import ExpressionError
from epicell._model.terms import StateTerm, Term, Text
from epicell._model.tree import Node, op


@dataclass(frozen=True)
class _Axis:
    """One dimension of a table. `index` gives the position of the cell's key among `keys`."""

    by: str
    index: Node
    keys: list[Any]
    is_numeric: bool


def resolve_parameter(
    context: Context, spec: schema.Parameter, keys: Keys, subject: str, label: str, local: Locals
) -> Term:
    """Resolve one setting of a parameter: an expression, or a table.

    A table becomes a `tree.Pick` among all its entries, in row-major order. Each constant is a
    `tree.Parameter` named after `label`, as in beta[child, 60].
    """
    if spec.value is not None and not spec.values:
        return context.as_parameter(context.term(spec.value, keys, subject, local=local), label)
    if spec.by and spec.file is not None:
        return _from_file(context, spec, keys, subject, label)
    if not spec.by or not spec.values:
        raise ExpressionError("expressions.table-incomplete")
    axes, level = [], [spec.values]
    for by in spec.by:
        if not all(isinstance(table, dict) and table for table in level):
            raise ExpressionError("expressions.table-levels", names=listing(spec.by))
        term = context.term(by, (*keys, "by"), subject)
        axes.append(_axis(context, by, term, [key for table in level for key in table]))
        level = [entry for table in level for entry in table.values()]
    index = _flat_index(axes)
    if math.prod(len(axis.keys) for axis in axes) > MAX_ENTRIES:
        raise ExpressionError("expressions.table-too-large", limit=MAX_ENTRIES)
    entries = []
    for path, value in _entries(context, axes, spec.values):
        names = [str(key) for key in path]
        if not isinstance(value, str | int | float):
            raise ExpressionError("expressions.table-entry-not-number", names=listing(names))
        term = context.term(str(value), (*keys, "values", *path), subject, local=local)
        entries.append(context.as_parameter(term, f"{label}[{', '.join(names)}]"))
    texts = [entry for entry in entries if isinstance(entry, Text)]
    if len(texts) == len(entries):
        words = frozenset().union(*(text.words for text in texts))
        return Text(tree.Pick(args=(index, *(text.node for text in texts))), words)
    return tree.Pick(args=(index, *map(terms.number, entries)))


def _from_file(
    context: Context, spec: schema.Parameter, keys: Keys, subject: str, label: str
) -> Node:
    """Resolve a table whose entries are the numbers in a file."""
    assert spec.by
    by = [context.term(name, (*keys, "by"), subject) for name in spec.by]
    read, values = read_lookup(context, spec, keys, by)
    axes = []
    for name, term, axis in zip(spec.by, by, read, strict=True):
        if isinstance(term, Node):
            axes.append(_Axis(name, tree.Band(tuple(axis.keys), args=(term,)), axis.keys, True))
        else:
            axes.append(_axis(context, name, term, axis.keys))
    entries = []
    combinations = itertools.product(*(axis.labels for axis in read))
    for names, value in zip(combinations, values.tolist(), strict=True):
        entry = f"{label}[{', '.join(names)}]"
        context.values[entry], context.formulas[entry] = value, tree.Number(value)
        entries.append(tree.Parameter(entry))
    return tree.Pick(args=(_flat_index(axes), *entries))


def _flat_index(axes: list[_Axis]) -> Node:
    """Return the position of the cell's entry, in row-major order."""
    index = axes[0].index
    for axis in axes[1:]:
        index = op("+", op("*", index, tree.Number(float(len(axis.keys)))), axis.index)
    return index


def _axis(context: Context, by: str, term: Term, written: list[str]) -> _Axis:
    """Return a dimension by state, by category or by band, as the kind of `term` decides."""
    if isinstance(term, StateTerm):
        states = context.structure.states
        weighted = [op("*", term.equals(s), tree.Number(float(s))) for s in states.values()]
        return _Axis(by, tree.joined("+", weighted), list(states), is_numeric=False)
    if isinstance(term, Text):
        if all(map(is_number, written)) and not is_number(term.example):
            raise ExpressionError("expressions.table-numeric-keys", by=by, example=term.example)
        words = tuple(dict.fromkeys([*written, *sorted(term.words)]))
        return _Axis(by, tree.Category(words, args=(term.node,)), list(words), is_numeric=False)
    bounds = sorted({_bound(context, by, key) for key in written})
    return _Axis(by, tree.Band(tuple(bounds), args=(term,)), bounds, is_numeric=True)


def _bound(context: Context, by: str, key: str) -> float:
    """Return the lower bound that a key spells: a date, a range, a truth or a number."""
    if (time := context.calendar.time_of(key)) is not None:
        return time
    if band := band_of(key):
        return float(band[0])
    bound = {"false": 0.0, "true": 1.0}.get(key.casefold(), parse_number(key))
    if bound is None:
        raise ExpressionError("expressions.table-text-key", key=key, by=by)
    return bound


def _entries(
    context: Context, axes: list[_Axis], table: Any, path: tuple[str, ...] = ()
) -> Iterator[tuple[Keys, Any]]:
    """Yield the keys and the value of each entry, in row-major order."""
    if not axes:
        yield path, table
        return
    axis, *inner = axes
    for key in _band_keys(context, axis, table) if axis.is_numeric else axis.keys:
        if key not in table:
            code = "expressions.missing-inner-entry" if path else "expressions.missing-entry"
            outer = list(path[-1:])
            raise ExpressionError(code, by=axis.by, key=key, outer=outer, names=listing(table))
        yield from _entries(context, inner, table[key], (*path, key))


def _band_keys(context: Context, axis: _Axis, row: Collection[str]) -> list[str]:
    """Return the key of a row that serves each band of an axis. A row may have bands of its own."""
    written = {_bound(context, axis.by, key): key for key in row}
    if len(written) < len(row):
        raise ExpressionError("expressions.table-repeated-bound", by=axis.by)
    bounds = sorted(written)
    return [written[bounds[max(bisect.bisect(bounds, band) - 1, 0)]] for band in axis.keys]
