"""The start of a run: deal the attributes, and put the cells in their first states.

Both are drawn for cohorts, whatever the classes, so that no record or scenario changes them.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from epicell._engines.binomial.generate.source import Slot, Source
from epicell._engines.binomial.generate.writer import Writer
from epicell._engines.native import compartments as shared
from epicell._engines.native import selection
from epicell._messages import Message
from epicell._model.definition import Placement, Selection
from epicell._space.arrays import Integers, Reals

_EVERYONE = 2**62


class _Cohorts(NamedTuple):
    """The cohorts in the kernel's `order`: their cells, those still free, and their subclasses."""

    order: Integers
    sizes: Slot
    free: Slot
    subclasses: Slot
    every: Slot


def write_start(source: Source) -> Iterator[Writer]:
    """Yield the parts that fill the compartments."""
    cohorts = _deal(code := Writer(source))
    _place_named(code, cohorts)
    yield code
    for placement in source.plan.space.definition.placements:
        _place(code := Writer(source), cohorts, placement)
        yield code
    code = Writer(source)
    size = code.size("cohorts", len(cohorts.order))
    code.line(_placing(code, cohorts, "0", cohorts.every, size, _EVERYONE, 0))
    code.line(code.call(shared.commit, "frame"))
    yield code


def _deal(code: Writer) -> _Cohorts:
    """Draw the cells of each cohort."""
    source, cohorts = code.source, code.plan.cohorts
    rows, part = np.unique(cohorts.row, return_inverse=True)
    sizes = source.input(cohorts.row_people[rows])
    for name, (category, totals) in cohorts.dealt.items():
        n_parts, left = sizes.shape[0], source.declare("scratch", "int64", len(totals))
        dealt = source.declare("scratch", "int64", n_parts * len(totals))
        margins = sizes, source.integer(n_parts), source.input(totals), source.integer(len(totals))
        code.line(code.call(shared.deal, code.key("deal", name), *margins, left, dealt))
        sizes, part = dealt, part * len(totals) + category
    order = np.argsort(part, kind="stable")
    assert cohorts.cells.weights is not None
    chances = _shares_of_the_rest(cohorts.cells.weights[order], part[order])
    drawn, free = (source.declare("scratch", "int64", len(order)) for _ in range(2))
    size = code.size("cohorts", len(order))
    tables = sizes, source.input(part[order]), source.input(chances)
    code.line(code.call(shared.scatter, code.key("within"), *tables, size, drawn))
    with code.block(f"for k in range({size})"):
        code.line(f"{code.use(free)}[k] = {code.use(drawn)}[k]")
    subclasses = source.input(code.plan.classes.of_cohort[order])
    return _Cohorts(order, drawn, free, subclasses, source.input(np.arange(len(order))))


def _shares_of_the_rest(weights: Reals, parts: Integers) -> Reals:
    """Return each weight's share of itself and those that follow it in its part."""
    shares = weights / np.bincount(parts, weights)[parts]
    ends = np.searchsorted(parts, parts, side="right") - 1
    # Extended precision keeps the digits of a small part that follows millions of others.
    running = np.cumsum(shares, dtype=np.longdouble)
    return np.asarray(shares / (running[ends] - running + shares), np.float64)


def _placing(
    code: Writer,
    cohorts: _Cohorts,
    key: str,
    listed: object,
    size: str,
    cells: object,
    state: object,
) -> str:
    """Return the call that puts free cells of some listed cohorts in a state."""
    stage = f"{code.table('entry', lambda: code.plan.stages.entry)}[{state}]"
    chosen = cohorts.free, listed, size, cells
    return code.call(shared.place, "frame", key, *chosen, cohorts.subclasses, stage)


def _place_named(code: Writer, cohorts: _Cohorts) -> None:
    """A cell that is named is like any other of its row, so one of those is taken at random."""
    space, rows = code.plan.space, code.plan.cohorts.row[cohorts.order]
    if not len(space.named[0]):
        return
    # The cells of a table with `people` have no names, and those of a `count` are all in row 0.
    pairs = np.array([space.named[0] * (space.cells.roster.rows is None), space.named[1]])
    (row, state), counts = np.unique(pairs, axis=1, return_counts=True)
    first, last = np.searchsorted(rows, [row, row + 1])
    tables = (code.use(code.source.input(x)) for x in (first, last - first, counts, state))
    start, size, cells, target = (f"{table}[k]" for table in tables)
    with code.block(f"for k in range({code.size('named', len(row))})"):
        key, listed = (
            f"branch({code.key('named')}, k)",
            f"shift({code.use(cohorts.every)}, {start})",
        )
        code.line(_placing(code, cohorts, key, listed, size, cells, target))


def _place(code: Writer, cohorts: _Cohorts, placement: Placement) -> None:
    source, cells, chosen = code.source, code.plan.cohorts.cells, placement.selection
    listed = cohorts.every
    if chosen.where:
        listed = source.input(np.flatnonzero(cells.flat(cells.value(chosen.where))[cohorts.order]))
    size, count = code.use(source.integer(listed.shape[0])), str(_EVERYONE)
    subject = Message("model.initial", name=cells.definition.states[placement.state].name)
    amount = checked_amount(code, chosen, subject)
    if chosen.count:
        count = code.let("count", f"clamp_index({amount} + 0.5, {2**53})")
    elif chosen.share:
        # The shares of the same cells are rounded together.
        others = (other.selection for other in cells.definition.placements)
        peers = [other for other in others if other.share and other.where == chosen.where]
        shares = code.use(source.declare("scratch", "float64", len(peers)))
        for k, peer in enumerate(peers):
            code.line(f"{shares}[{k}] = {code.real(peer.share or chosen.share)}")
        total = code.call(shared.add_up_listed, cohorts.sizes, listed, size)
        rounded = code.call(selection.apportion, shares, len(peers), total, peers.index(chosen))
        count = code.let("count", rounded)
    key = code.key("initial", placement.state)
    free = code.let("free", _placing(code, cohorts, key, listed, size, count, placement.state))
    if amount:
        check = source.check(chosen.keys, subject, "availability")
        code.require(f"{count} <= {free}", check, f"to_float({count})", free)


def checked_amount(code: Writer, cells: Selection, subject: Message) -> str | None:
    """Return a selection's count or share, if it has one, after checking its range."""
    if (amount := cells.count or cells.share) is None:
        return None
    kind, limit = ("count", "math.inf") if cells.count else ("share", "1")
    value = code.real(amount)
    code.require(
        f"0 <= {value} <= {limit}", code.source.check((*cells.keys, kind), subject, kind), value
    )
    return value
