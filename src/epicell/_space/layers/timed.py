"""A network whose contacts have times. Its work in a step follows the contacts of that step."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._messages import Message
from epicell._model import tree
from epicell._model.clock import STEP_TOLERANCE
from epicell._model.document import Keys
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells
from epicell._space.layers import codegen
from epicell._space.layers.base import Layer, Window
from epicell._space.layers.codegen import Code, Counts, Gather, Kernel, Neighbour, Slot, Tally
from epicell._space.layers.pairs import (
    MAX_CONTACTS,
    Adjacency,
    Pairs,
    check_memory,
    concatenated_ranges,
)
from epicell._space.layers.recent import Recent, presence
from epicell._space.layers.sources import matrix_arrays

_MAX_REPLAYS_IN_CYCLE = 1000
"""If so many replays do not make a whole number of steps, each step is listed by itself."""


class TimedRows(NamedTuple):
    """Contacts in which `source` can infect `cell`, with their times in the model's unit.

    With no `ends` each is an instant. An end may be infinite, and a start negative.
    """

    cell: Integers
    source: Integers
    weights: Reals | None
    starts: Reals
    ends: Reals | None
    is_directed: bool


@dataclass(frozen=True, eq=False)
class TimedNetwork(Layer):
    """A list of contacts for each step. Steps that replay the same contacts share one list.

    Attributes:
        union: Every pair that is ever in contact, with the sources of each cell in its row.
        list_of_step: The list of each step, and of the time at which the run ends.
        list_starts: List k is the entries from `list_starts[k]` to the next.
        entry_pairs: Each entry's position in `union`. They rise within a list.
        entry_weights: Each entry's weight, if the layer has any.
    """

    union: Adjacency
    list_of_step: Integers
    list_starts: Integers
    entry_pairs: Integers
    entry_weights: Reals | None
    is_symmetric: bool = True
    weight: tree.Node | None = None
    has_turnover = True
    is_drawn_as_graph = False

    @functools.cached_property
    def entry_cells(self) -> NDArray[np.uint32]:
        return self.union.rows.astype(np.uint32)[self.entry_pairs]

    @functools.cached_property
    def entry_sources(self) -> NDArray[np.uint32]:
        return self.union.cells[self.entry_pairs]

    def contacts_in(self, step: int) -> Pairs:
        """Return all the contacts of a step, with their weights as distances."""
        first, last = self.list_starts[self.list_of_step[step] :][:2]
        cell, source = (
            e[first:last].astype(np.int64) for e in (self.entry_cells, self.entry_sources)
        )
        weights = self.entry_weights
        return (
            Pairs.of(cell, source) if weights is None else Pairs(cell, source, weights[first:last])
        )

    def neighbours(self, cells: Cells, chosen: Integers) -> Pairs:
        step = math.floor(cells.time / cells.definition.clock.step + STEP_TOLERANCE)
        pairs = self.contacts_in(min(step, len(self.list_of_step) - 1))
        return pairs.where(np.isin(pairs.cell, chosen))

    def max_neighbours(self, cells: Cells) -> int:
        return self.union.max_degree

    def total_neighbours(self, cells: Cells) -> int:
        """Return the mean over the steps."""
        is_real = np.ones(len(self.entry_pairs), np.bool_)
        if cells.exists is not None:
            is_real = cells.exists[self.entry_cells] & cells.exists[self.entry_sources]
        by_list = np.diff(np.append(0, np.cumsum(is_real))[self.list_starts])
        return round(float(by_list[self.list_of_step[: cells.definition.clock.steps or 1]].mean()))

    def recent(self, window: Window) -> Layer:
        return _RecentInTime(self, window)

    def declare_tally(self, kernel: Kernel, tally: Tally) -> Counts:
        dtype = str(np.min_scalar_type(self.max_neighbours(kernel.cells)))
        counts = kernel.slots.memory("tally", dtype, kernel.cells.size)
        with kernel.fragment("REFRESH") as code:
            states = kernel.state, tally.low, tally.high
            filled = kernel.slots.memory("filled", "int64", 2)
            code.run("timed.count_in_step", *_entries(kernel, code, self), *states, filled, counts)
        return Counts(counts)

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        kernel.add_visits(len(self.entry_pairs) / len(self.list_starts) / kernel.cells.size)
        arrays, (starts, stops) = _arrays(kernel, self), _rows_of_step(kernel, self)
        entry = code.fresh("entry")
        with code.block(f"for {entry} in range({code.at(starts, 'i')}, {code.at(stops, 'i')})"):
            other = code.let("j", f"to_int({code.at(arrays.sources, entry)})")
            with code.block(f"if {code.is_in(other, gather.states)}"):
                yield Neighbour(other, code.at(arrays.weights, entry))


class _Arrays(NamedTuple):
    """A timed network in a kernel."""

    list_of_step: Slot
    list_starts: Slot
    cells: Slot
    sources: Slot
    weights: Slot


@codegen.once_per_kernel
def _arrays(kernel: Kernel, layer: TimedNetwork) -> _Arrays:
    declare, weights = kernel.slots.input, layer.entry_weights
    return _Arrays(
        declare("list_of_step", layer.list_of_step, "int64"),
        declare("list_starts", layer.list_starts, "int64"),
        declare("entry_cells", layer.entry_cells, "uint32"),
        declare("entry_sources", layer.entry_sources, "uint32"),
        declare("entry_weights", [] if weights is None else weights, "float64"),
    )


def _entries(kernel: Kernel, code: Code, layer: TimedNetwork) -> tuple[Any, ...]:
    """Return the arguments that give a routine of `native.timed` this step's contacts."""
    arrays = _arrays(kernel, layer)
    bounds = arrays.list_starts.shifted(code.at(arrays.list_of_step, "step"))
    return bounds, arrays.cells, arrays.sources


@codegen.once_per_kernel
def _rows_of_step(kernel: Kernel, layer: TimedNetwork) -> tuple[Slot, Slot]:
    """Declare where each cell's entries start and stop in this step."""
    starts, stops = (kernel.slots.memory(s, "int64", kernel.cells.size) for s in ("from", "to"))
    with kernel.fragment("REFRESH") as code:
        filled = kernel.slots.memory("filled", "int64", 2)
        code.run("timed.index_step", *_entries(kernel, code, layer)[:2], filled, starts, stops)
    return starts, stops


@dataclass(frozen=True, eq=False)
class _RecentInTime(Recent):
    """The pairs of a timed network that were in contact lately."""

    @contextlib.contextmanager
    def loop(self, kernel: Kernel, code: Code, gather: Gather) -> Iterator[Neighbour]:
        starts, sources, _ = map(code.use, matrix_arrays(kernel, self.layer.union))
        kernel.add_visits(len(self.layer.union.cells) / kernel.cells.size)
        now, before = map(code.use, _last_contacts(kernel, self.layer, self.window.when))
        first = f"max(step - {code.use(kernel.slots.integer('window', self.window.steps))}, 0)"
        pair = code.fresh("pair")
        with code.block(f"for {pair} in range({starts}[i], {starts}[i + 1])"):
            other = code.let("j", f"to_int({sources}[{pair}])")
            met = f"({now}[{pair}] == step or {before}[{pair}] >= {first})"
            with code.block(f"if {met} and ({code.is_in(other, gather.states)})"):
                yield Neighbour(other)


@codegen.once_per_kernel
def _last_contacts(
    kernel: Kernel, layer: TimedNetwork, when: tree.Node | None
) -> tuple[Slot, Slot]:
    """Declare for each pair this step, if it is in contact now, and its last step before."""
    slots, history = kernel.slots, presence(kernel, when, 0)
    n_pairs = slots.integer("n_pairs", len(layer.union.cells))
    now, before = (slots.memory(stem, "int32", n_pairs.value) for stem in ("met_now", "met_before"))
    pairs = slots.input("entry_pairs", layer.entry_pairs, "uint32")
    with kernel.fragment("INIT_LAYERS") as code, code.block(f"for k in range({code.use(n_pairs)})"):
        code.line(f"{code.at(now, 'k')} = -1", f"{code.at(before, 'k')} = -1")
    with kernel.fragment("REFRESH") as code:
        code.run(
            "timed.mark_contacts", *_entries(kernel, code, layer), pairs, *history, "step", now
        )
    with kernel.fragment("LAYERS_AFTER_STEP") as code:
        code.run(
            "timed.keep_contacts", _entries(kernel, code, layer)[0], pairs, "step", now, before
        )
    return now, before


def timed_network(cells: Cells, keys: Keys, rows: TimedRows, repeat: float | None) -> Layer:
    """Sort some rows into steps, and replay them with a period if there is one.

    A row counts in the step that holds its time, or in each step that it overlaps.
    """
    list_of_step = _list_of_step(cells, rows, repeat)
    n_lists = int(list_of_step.max()) + 1
    row, step = _steps_of_rows(cells, keys, rows, repeat, n_lists)
    pair_keys = rows.cell * cells.size + rows.source
    if not rows.is_directed:
        pair_keys = np.append(pair_keys, rows.source * cells.size + rows.cell)
    distinct, pair_of_row = np.unique(pair_keys, return_inverse=True)
    pairs = pair_of_row.reshape(2 - rows.is_directed, -1)[:, row]
    n_pairs = max(len(distinct), 1)
    entry_keys, weights = (step * n_pairs + pairs).ravel(), None
    if rows.weights is None:
        entry_keys = np.unique(entry_keys)
    else:
        weights = np.tile(rows.weights[row], len(pairs))
        # The order of the file must not change a sum. Whole numbers add up the same in any.
        by_weight = [weights] if (rows.weights % 1).any() else []
        order = np.lexsort((*by_weight, entry_keys))
        firsts = np.flatnonzero(np.diff(entry_keys[order], prepend=-1))
        entry_keys, weights = entry_keys[order[firsts]], np.add.reduceat(weights[order], firsts)
    return TimedNetwork(
        Adjacency.of(cells.size, *np.divmod(distinct, cells.size)),
        list_of_step,
        np.searchsorted(entry_keys, np.arange(n_lists + 1) * n_pairs).astype(np.int64),
        entry_keys % n_pairs,
        weights,
        not rows.is_directed,
        None if weights is None else tree.Distance(),
    )


def _list_of_step(cells: Cells, rows: TimedRows, repeat: float | None) -> Integers:
    """Return the first step that has the same contacts as each step."""
    clock = cells.definition.clock
    steps = np.arange(clock.steps + 1)
    if repeat is None:
        return steps
    period = Fraction(repeat / clock.step).limit_denominator(_MAX_REPLAYS_IN_CYCLE)
    if not math.isclose(period, repeat / clock.step, rel_tol=1e-12) or period > clock.steps:
        return steps
    # The first period lacks the contacts that the others have left over from the one before.
    lead = math.ceil(period) if rows.ends is not None and (rows.ends > repeat).any() else 0
    return np.where(steps < lead, steps, lead + (steps - lead) % period.numerator)


def _steps_of_rows(
    cells: Cells, keys: Keys, rows: TimedRows, repeat: float | None, n_steps: int
) -> tuple[Integers, Integers]:
    """Return a row and a step for each time that a row counts in the first `n_steps`."""
    length, shifts = cells.definition.clock.step, np.zeros((1, 1))
    ends = rows.starts if rows.ends is None else rows.ends

    def check(contacts: float) -> None:
        if contacts > MAX_CONTACTS:
            message = Message("space.too-many-timed", contacts=contacts, limit=MAX_CONTACTS)
            raise cells.document.error(keys, message)
        check_memory(cells, 2 * contacts, keys)

    if repeat is not None:
        replays = math.ceil((n_steps * length - rows.starts.min(initial=0)) / repeat)
        check(replays * max(len(ends), 1))
        shifts = np.arange(replays)[:, None] * repeat
        ends = np.minimum(ends, rows.starts + repeat)  # A row gives way to its own replay.
    first = np.floor((rows.starts + shifts) / length + STEP_TOLERANCE)
    stop = np.maximum(np.ceil((ends + shifts) / length - STEP_TOLERANCE), first + 1)
    first, stop = (steps.clip(0, n_steps).astype(np.int64).ravel() for steps in (first, stop))
    check(float((stop - first).sum()))
    which, step = concatenated_ranges(first, stop - first)
    return which % max(len(ends), 1), step
