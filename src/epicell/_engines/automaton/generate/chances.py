"""Decide which cells of a word pass a trial, in the cheapest way that its chance allows.

A chance that is the same for all cells, or depends on one small count or on the cell's class, is
computed beforehand as a table of thresholds. Any other is computed cell by cell, after a vector
test against an upper bound has ruled most cells out.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Value, Writer
from epicell._engines.automaton.generate.layers import counts_of, layer_kernel, refreshing
from epicell._engines.automaton.generate.loops import (
    drop_unreached,
    each_cell,
    each_lane,
    is_cheap,
    is_scattered,
)
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.generate.trials import Trial, upper_bound
from epicell._engines.native import tables
from epicell._engines.native.simd import LOOKUPS
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.layers.codegen import RULES_READER, ByLabel, LabelLookup, Tally, once_per_kernel

_FEW_CELLS = 3
"""For so few cells of a word, the exact chances cost less than the vector test."""
_MAX_IN_REGISTERS = 256
"""A longer table by label is read lane by lane."""
_UPPER_LIMITS = {"probability": "<= 1.0", "rate": "< math.inf", "after": "< math.inf"}


class _Table(NamedTuple):
    """A trial's threshold for each value of `key`, a count, or else for each of the `labels`.

    With neither there is one.

    Where an entry is out of range, `checks` has the failed check and `values` the value at fault.
    `checks[size]` says whether there is any such entry.
    """

    key: Node | None
    size: int
    thresholds: Slot
    checks: Slot
    values: Slot
    labels: Slot | None = None


def is_invalid(value: str, kind: str) -> str:
    """Return the test of whether a probability, a rate or a duration is out of range."""
    return f"not (({value} >= 0.0) & ({value} {_UPPER_LIMITS[kind]}))"


@once_per_kernel
def _table(context: Context, trial: Trial) -> _Table | None:
    """Declare a trial's table, if its chance can have one."""
    if trial.chance is None:
        return None
    counts = list(dict.fromkeys(_cell_parts(trial.chance)))
    lookups = [part for part in counts if isinstance(part, LabelLookup)]
    if len(lookups) == len(counts) and len({part.labelling for part in lookups}) == 1:
        return _table_by_label(context, trial, lookups)
    count, n_entries = next(iter(counts), None), 1
    if count is not None:
        if len(counts) > 1 or not _addends(count):
            return None
        for tally in _addends(count):
            if (limit := tally.layer.tally_limit(context.cells)) is None:
                return None
            n_entries += limit
    size = min((size for size in LOOKUPS if size >= n_entries), default=None)
    if size is None:
        return None
    table = _Table(count, size, *_table_arrays(context, size))
    with Writer(context, Stage.REFRESH if trial.chance.needs & Needs.STEP else Stage.SETUP) as code:
        _fill(code, trial, table, context.source.integer("n_entries", n_entries))
    return table


def _table_arrays(context: Context, size: int) -> tuple[Slot, Slot, Slot]:
    return (
        context.source.memory("thresholds", "uint32", size),
        context.source.memory("checks", "int64", size + 1),
        context.source.memory("bad_values", "float64", size),
    )


def _table_by_label(context: Context, trial: Trial, lookups: list[LabelLookup]) -> _Table:
    """Declare the table of a chance that reads of a cell only some values of its label."""
    arrays: dict[Node, ByLabel] = {node: node.by_label(layer_kernel(context)) for node in lookups}
    labels, n_labels, _ = arrays[lookups[0]]
    size = max(16, 2 ** (n_labels - 1).bit_length())
    table = _Table(None, size, *_table_arrays(context, size), labels)
    with refreshing(context, RULES_READER) as code:
        _fill(code, trial, table, context.source.integer("n_entries", n_labels), arrays)
    return table


def _fill(
    code: Writer,
    trial: Trial,
    table: _Table,
    n_entries: Slot,
    by_label: Mapping[Node, ByLabel] | None = None,
) -> None:
    assert trial.chance is not None
    checks = code.use(table.checks)
    code.line(f"{checks}[{table.size}] = 0")
    with code.block(f"for count in range({code.use(n_entries)})"):
        if table.key is not None:
            code.known[table.key] = Value("count", "integer")
        for node, arrays in (by_label or {}).items():
            code.known[node] = Value(code.at(arrays.values, "count"))
        code.line(f"{code.at(table.thresholds, 'count')} = threshold({code.real(trial.chance)})")
        code.line(f"{checks}[count] = 0")
        for check, value in _each_invalid(code, trial):
            code.line(f"{checks}[count] = {code.literal(check)}", f"{checks}[{table.size}] = 1")
            code.line(f"{code.at(table.values, 'count')} = {value}")


def _addends(node: Node) -> list[Tally]:
    """Return the tallies that a node is the sum of, or none."""
    if isinstance(node, tree.Op) and node.name == "+":
        left, right = map(_addends, node.args)
        return left + right if left and right else []
    return [node] if isinstance(node, Tally) else []


def _cell_parts(node: Node) -> Iterator[Node]:
    """Yield the subtrees through which a tree depends on the cell. A sum of tallies is one."""
    if node.own_needs & Needs.CELL or _addends(node):
        yield node
    elif node.needs & Needs.CELL:
        for arg in node.args:
            yield from _cell_parts(arg)


def _each_invalid(code: Writer, trial: Trial) -> Iterator[tuple[int, str]]:
    """Yield in the block where each value is out of range. Constants were checked on loading."""
    for rule in trial.rules:
        if rule.value is not None and rule.value.needs:
            value = code.real(rule.value)
            with code.block(f"if {is_invalid(value, rule.kind)}"):
                yield code.source.check((*rule.keys, rule.kind), rule.title, rule.kind), value


def _indices(code: Writer, table: _Table) -> str:
    """Return the vector of each cell's index in a table."""
    if table.labels:
        return f"load({code.use(table.labels)}, base)"
    if table.key is None:
        return f"zeros({code.spill})"
    loads = [f"load({counts_of(code, tally)}, base)" for tally in _addends(table.key)]
    total = loads[0] if table.size <= 256 else f"add(zeros({code.spill}), {loads[0]})"
    for addend in loads[1:]:
        total = f"add({total}, {addend})"
    return total


def drop_impossible(code: Writer, trial: Trial, mask: str) -> None:
    """Check the entries of a trial's table that are in use, and drop cells with no chance."""
    if (table := _table(code.context, trial)) is None:
        if trial.chance is not None:
            drop_unreached(code, mask, trial.chance)
        return
    if trial.chance is not None and trial.chance.needs:
        with code.block(f"if {code.hoist(code.at(table.checks, table.size))}"):
            code.line(f"store({code.spill}, 0, {_indices(code, table)})")
            arrays = table.checks, table.values, code.spill
            code.run(tables.check_entries, "frame", "thread", *arrays, "base", mask)
    if table.labels:
        return
    possible = code.hoist(f"select({code.at(table.thresholds, '0')} > 0, -1, 0)")
    if table.key:
        possible += f" | nonzero({_indices(code, table)})"
    code.line(f"{mask} &= {possible}")


def keep_successes(code: Writer, trial: Trial, mask: str, draws: str) -> None:
    """Keep the cells whose draw is below the threshold of their chance."""
    if (table := _table(code.context, trial)) is None:
        with code.block(f"if {mask}"):
            _test_each_cell(code, trial, mask, draws)
    elif table.labels and table.size > _MAX_IN_REGISTERS:
        with code.block(f"if {mask}"):
            code.line(f"store({code.spill}, 0, {draws})")
            with each_lane(code, mask) as flag:
                threshold = code.at(table.thresholds, code.at(table.labels, "i"))
                code.line(f"{flag} = {code.spill}[lane] < {threshold}")
    elif table.key is None and not table.labels:
        threshold = code.hoist(f"to_int({code.at(table.thresholds, '0')})")
        code.line(f"{mask} &= below({draws}, {threshold})")
    else:
        lookup, thresholds = code.source.lookup(table.size), code.use(table.thresholds)
        code.line(f"{mask} &= below({draws}, {lookup}({thresholds}, {_indices(code, table)}))")


def _test_each_cell(code: Writer, trial: Trial, mask: str, draws: str) -> None:
    assert trial.chance is not None
    code.line(f"store({code.spill}, 0, {draws})")
    if (bound := upper_bound(trial)) is not None and is_cheap(bound):

        def fails(lane: str) -> str:
            value, draw = code.real(bound), f"to_float({code.spill}[{lane}])"
            return f"({value} >= 0.0) & ({value} * {2.0**32!r} <= {draw})"

        if is_scattered(bound):
            with each_cell(code, mask):
                code.line(f"{mask} ^= select({fails('i - base')}, bit, 0)")
        else:
            with (
                code.block(f"if popcount({mask}) > {_FEW_CELLS}"),
                each_lane(code, mask, keeps=False) as flag,
            ):
                code.line(f"{flag} = {fails('lane')}")
    with each_cell(code, mask):
        for check, value in _each_invalid(code, trial):
            code.fail(check, value)
        passes = f"to_int({code.spill}[i - base]) < threshold({code.real(trial.chance)})"
        code.line(f"{mask} ^= select({passes}, 0, bit)")
