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
    fetch_scattered,
    is_cheap,
    is_scattered,
)
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.automaton.generate.trials import Trial, upper_bound
from epicell._engines.native import bernoulli, draws, tables
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.layers.codegen import RULES_READER, ByLabel, LabelLookup, Tally, once_per_kernel

_FEW_CELLS = 3
"""For so few cells of a word, the exact chances cost less than the vector test."""
_FEW_SCATTERED_CELLS = 6
"""The same where values are read from far apart, and the bound is also tested cell by cell."""
_MAX_COUNT_ENTRIES = 4096
"""A longer table by count would cost more to fill than it saves."""
_UPPER_LIMITS = {"probability": "<= 1.0", "rate": "< math.inf", "after": "< math.inf"}


class _Table(NamedTuple):
    """A trial's threshold for each value of `key`, a count, or else for each of the `labels`.

    With neither there is one.

    Where an entry is out of range, `checks` has the failed check and `values` the value at fault.
    `checks[size]` says whether there is any such entry. `forms` are the arrays that
    `bernoulli.prepare_table` fills.
    """

    key: Node | None
    size: int
    thresholds: Slot
    forms: tuple[Slot, ...]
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
    if n_entries > _MAX_COUNT_ENTRIES:
        return None
    size = bernoulli.table_size(n_entries)
    table = _Table(count, size, *_table_arrays(context, size))
    with Writer(context, Stage.REFRESH if trial.chance.needs & Needs.STEP else Stage.SETUP) as code:
        _fill(code, trial, table, context.source.integer("n_entries", n_entries))
    return table


def _table_arrays(context: Context, size: int) -> tuple[Slot, tuple[Slot, ...], Slot, Slot]:
    return (
        context.source.memory("thresholds", "uint32", size),
        (
            context.source.memory("leading", "uint16", size),
            context.source.memory("planes", "uint8", bernoulli.PLANES_SIZE),
            context.source.memory("pairs", "uint32", bernoulli.PAIRS_SIZE),
        ),
        context.source.memory("checks", "int64", size + 1),
        context.source.memory("bad_values", "float64", size),
    )


def _table_by_label(context: Context, trial: Trial, lookups: list[LabelLookup]) -> _Table:
    """Declare the table of a chance that reads of a cell only some values of its label."""
    arrays: dict[Node, ByLabel] = {node: node.by_label(layer_kernel(context)) for node in lookups}
    labels, n_labels, _ = arrays[lookups[0]]
    size = bernoulli.table_size(n_labels)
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
    if table.key is not None or table.labels:
        code.run(bernoulli.prepare_table, table.thresholds, n_entries, *table.forms)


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


def keep_successes(code: Writer, trial: Trial, mask: str) -> str | None:
    """Keep the cells whose draw is below the threshold of their chance.

    Where a table has the chance, return the name of the trial's signs for the whole word.
    """
    key = code.key(trial.stream("fire"))
    if (table := _table(code.context, trial)) is None:
        _test_each_cell(code, trial, mask, key)
        return None
    if table.key is None and not table.labels:
        threshold = code.hoist(f"to_int({code.at(table.thresholds, '0')})")
        signs = code.let("signs", f"draws_below({key}, base, {threshold})")
    else:
        forms = ", ".join(map(code.use, (table.thresholds, *table.forms)))
        test = code.source.draws_below_table(table.size)
        signs = code.let("signs", f"{test}({key}, base, {forms}, {_indices(code, table)})")
    code.line(f"{mask} &= negative({signs})")
    return signs


def _is_over(code: Writer, bound: Node, draw: str) -> str:
    """Return the test of whether a draw is not below a valid bound on its chance."""
    value = code.real(bound)
    return f"({value} >= 0.0) & ({value} * {2.0**32!r} <= to_float({draw}))"


def _test_each_cell(code: Writer, trial: Trial, mask: str, key: str) -> None:
    assert trial.chance is not None
    bound = upper_bound(trial)
    if bound is not None and not is_cheap(bound):
        bound = None
    if bound is not None:
        few = _FEW_SCATTERED_CELLS if is_scattered(bound) else _FEW_CELLS
        with code.block(f"if popcount({mask}) > {few}"):
            fetched = fetch_scattered(code, mask, bound)
            code.run(draws.store_draws, key, "base", mask, code.spill)
            with each_lane(code, mask, fetched, keeps=False) as flag:
                code.line(f"{flag} = {_is_over(code, bound, f'{code.spill}[lane]')}")
    with each_cell(code, mask):
        draw = code.let("uniform", f"draw({key}, i)")
        if bound is not None and is_scattered(bound):
            with code.block(f"if {_is_over(code, bound, draw)}"):
                code.line(f"{mask} ^= bit", "continue")
        for check, value in _each_invalid(code, trial):
            code.fail(check, value)
        code.line(f"{mask} ^= select({draw} < threshold({code.real(trial.chance)}), 0, bit)")
