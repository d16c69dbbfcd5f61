"""Decide which cells of a word pass a trial, in the cheapest way that its chance allows.

A chance that is the same for all cells, or depends on one small count, is worked out beforehand
as a table of limits. Any other is worked out cell by cell, after a vector test has ruled most out.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.function import Function, Value
from epicell._engines.automaton.generate.lowering import Tally
from epicell._engines.automaton.generate.trials import Trial, ceiling
from epicell._engines.automaton.generate.words import each_cell, each_lane, is_cheap
from epicell._engines.native import stepping
from epicell._engines.native.lanes import LOOK_UPS
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.layers import Groups, Network

_FEW = 3
_VALID = {"probability": "<= 1.0", "rate": "< math.inf", "after": "< math.inf"}


@dataclass(frozen=True)
class Table:
    """The limits of a trial for each value of `count`. With no count there is one."""

    name: str
    trial: Trial
    count: Node | None
    size: int


def is_invalid(value: str, kind: str) -> str:
    """Return the test of whether a probability, a rate or a duration is out of range."""
    return f"not (({value} >= 0.0) & ({value} {_VALID[kind]}))"


def table_for(context: Context, trial: Trial) -> Table | None:
    """Return a trial's table, if its chance can have one."""
    if trial.chance is None:
        return None
    counts = set(_cell_parts(trial.chance))
    count = next(iter(counts), None)
    entries = 1
    if count is not None:
        tallies = _addends(count)
        if len(counts) > 1 or not tallies:
            return None
        for tally in tallies:
            if isinstance(tally.layer, Groups) or not (
                isinstance(tally.layer, Network) or context.is_chunked(tally)
            ):
                return None
            entries += tally.layer.most
    size = min((size for size in LOOK_UPS if size >= entries), default=None)
    if size is None:
        return None
    source, name = context.source, context.source.fresh("limits")
    source.integer(f"{name}_entries", entries)
    source.memory(name, "uint32", size)
    source.memory(f"{name}_checks", "int64", size + 1)
    source.memory(f"{name}_values", "float64", size)
    return Table(name, trial, count, size)


def _addends(node: Node) -> list[Tally]:
    """Return the tallies that a node is the sum of, or none."""
    if isinstance(node, tree.Op) and node.name == "+":
        left, right = map(_addends, node.args)
        return left + right if left and right else []
    return [node] if isinstance(node, Tally) else []


def _cell_parts(node: Node) -> Iterator[Node]:
    if node.own_needs & Needs.CELL or _addends(node):
        yield node
    elif node.needs & Needs.CELL:
        for arg in node.args:
            yield from _cell_parts(arg)


def _checked(f: Function, trial: Trial) -> Iterator[tuple[int, str]]:
    """Yield the block in which each value is out of range. Constants were checked on loading."""
    for rule in trial.rules:
        if rule.value is not None and rule.value.needs:
            value = f.real(rule.value)
            with f.block(f"if {is_invalid(value, rule.kind)}"):
                yield f.source.check((*rule.keys, rule.kind), rule.title, rule.kind), value


def fill(f: Function, table: Table) -> None:
    """Work out a table. Its last check says whether any entry is bad."""
    name, chance = table.name, table.trial.chance
    assert chance is not None
    f.line(f"{name}_checks[{table.size}] = 0")
    with f.block(f"for count in range({name}_entries)"):
        if table.count is not None:
            f.known[table.count] = Value("count", "whole")
        f.line(f"{name}[count] = limit({f.real(chance)})", f"{name}_checks[count] = 0")
        for check, value in _checked(f, table.trial):
            f.line(f"{name}_checks[count] = {check}", f"{name}_values[count] = {value}")
            f.line(f"{name}_checks[{table.size}] = 1")


def _counts(f: Function, table: Table) -> str:
    if table.count is None:
        return "zeros(spill)"
    loads = [f"load({f.context.tally(tally)}, base)" for tally in _addends(table.count)]
    total = loads[0] if table.size <= 256 else f"add(zeros(spill), {loads[0]})"
    for more in loads[1:]:
        total = f"add({total}, {more})"
    return total


def rule_out(f: Function, table: Table, mask: str) -> None:
    """Check the entries in use, and drop the cells whose chance is plainly 0."""
    name, chance = table.name, table.trial.chance
    if chance is not None and chance.needs:
        with f.block(f"if {f.once(f'{name}_checks[{table.size}]')}"):
            f.line(f"store(spill, 0, {_counts(f, table)})")
            arrays = f"{name}_checks, {name}_values, spill"
            f.line(
                f"{f.source.routine(stepping.check_entries)}(frame, thread, {arrays}, base, {mask})"
            )
    always = f.once(f"select({name}[0] > 0, -1, 0)")
    f.line(f"{mask} &= {always}" + (f" | nonzero({_counts(f, table)})" if table.count else ""))


def pass_table(f: Function, table: Table, mask: str) -> None:
    """Keep the cells whose draw, in `luck`, is below their limit."""
    if table.count is None:
        limits = f.once(f"whole({table.name}[0])")
    else:
        limits = f"{f.source.look_up(table.size)}({table.name}, {_counts(f, table)})"
    f.line(f"{mask} &= below(luck, {limits})")


def pass_one_by_one(f: Function, trial: Trial, mask: str) -> None:
    """Keep the cells whose draw, in `luck`, is below their own chance."""
    assert trial.chance is not None
    with f.block(f"if {mask}"):
        f.line("store(spill, 0, luck)")
        bound = ceiling(trial)
        if bound is not None and is_cheap(bound):
            with f.block(f"if popcount({mask}) > {_FEW}"):
                with each_lane(f):
                    most = f.real(bound)
                    f.line(
                        f"flags[lane] = ({most} >= 0.0) & ({most} * {2.0**32!r} <= "
                        "real(spill[lane]))"
                    )
                f.line(f"{mask} &= ~nonzero(load(flags, 0))")
        with each_cell(f, mask):
            for check, value in _checked(f, trial):
                f.fail(check, value)
            f.line(
                f"{mask} ^= select(whole(spill[i - base]) < limit({f.real(trial.chance)}), 0, bit)"
            )
