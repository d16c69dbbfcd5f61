"""The counts and the flows, split by an attribute. Each value that the attribute takes is a level.

A kernel numbers the levels as it meets them, through a hash table that all its threads share. It
writes only how the counts change, so a step costs nothing for a level in which nothing happens.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs import memory
from epicell._lazy import pd, xr
from epicell._messages import Message, option
from epicell._results.axes import ResultAxes
from epicell._results.recorders import native
from epicell._results.recorders.base import Code, Event, Outputs, Recorder, Slot, Variables
from epicell._results.recorders.counts import count_frames
from epicell._results.recorders.flows import flow_frames
from epicell._results.recorders.mergers import Arrays, Merger
from epicell._results.recorders.native import Bytes, Indices, Longs, Reals
from epicell._results.tables import unused_name
from epicell._results.widening import WideningSpool
from epicell._space.cells import Cells

MAX_LEVELS = 100_000
_COPIES = 3
"""How many times over a batch's arrays may be held, while they are sorted and written."""
_BY_LEVEL = ("split", "split_flows")
_EMPTY, _CLAIMED = 0, -1
"""An entry of the hash table is one of these, or else a level's number plus one."""
_FIBONACCI = 0x9E3779B97F4A7C15 - 2**64
"""The multiplier of Fibonacci hashing (Knuth, volume 3, section 6.4)."""


def find_levels(
    values: Reals,
    state: Bytes,
    size: int,
    n_states: int,
    table: Longs,
    table_bits: int,
    levels: Longs,
    n_levels: Longs,
    capacity: int,
    level_of: Indices,
    is_start: int,
    stride: int,
    changes: Longs,
) -> int:
    """Move each cell's count to the level of its value. Return 0 if the levels run out."""
    mask = (1 << table_bits) - 1
    for cell in range(size):
        bits = native.bits_of(values[cell] + 0.0 if values[cell] == values[cell] else math.nan)
        if state[cell] == n_states or (not is_start and levels[level_of[cell]] == bits):
            continue
        place = ((bits ^ (bits >> 32)) * _FIBONACCI >> (64 - table_bits)) & mask
        while True:
            entry = native.atomic_load(table, place)
            if entry > 0:
                if levels[entry - 1] == bits:
                    break
                place = (place + 1) & mask
            elif native.compare_and_swap(table, place, _EMPTY, _CLAIMED) == _EMPTY:
                level = native.atomic_add(n_levels, 0, 1)
                if level >= capacity:
                    native.compare_and_swap(table, place, _CLAIMED, _EMPTY)
                    return 0
                levels[level] = bits
                native.compare_and_swap(table, place, _CLAIMED, level + 1)
        if not is_start:
            changes[level_of[cell] * stride + state[cell]] -= 1
        level_of[cell] = entry - 1
        changes[(entry - 1) * stride + state[cell]] += 1
    return 1


def add_moves(
    old: Bytes,
    new: Bytes,
    size: int,
    level_of: Indices,
    n_states: int,
    columns: Longs,
    stride: int,
    changes: Longs,
    flow_stride: int,
    flows: Longs,
) -> None:
    """Add the cells that have changed state to their levels' flows, and move their counts."""
    for base in range(0, size, native.WIDTH):
        changed = native.differ(native.load(old, base), native.load(new, base))
        while changed:
            cell = base + native.lowest_bit(changed)
            changed &= changed - 1
            changes[level_of[cell] * stride + old[cell]] -= 1
            changes[level_of[cell] * stride + new[cell]] += 1
            flows[level_of[cell] * flow_stride + columns[old[cell] * n_states + new[cell]]] += 1


def split_arrays(cells: Cells, by: str, values: NDArray[Any], *by_level: NDArray[Any]) -> Arrays:
    """Return a batch's arrays, given each level's value, its counts, and perhaps its flows.

    Those two are by level, run, time and column.
    """
    levels = cells.as_written(by, values)
    order = np.argsort(levels := levels.astype(str) if levels.dtype == object else levels)
    named = zip(_BY_LEVEL, by_level, strict=False)
    split = {name: np.moveaxis(array[order], 0, 2) for name, array in named}
    return {"by": np.array(by), "levels": levels[order], **split}


def _too_many_levels(by: str) -> Message:
    return Message("recorders.too-many-levels", option("by"), name=by, limit=MAX_LEVELS)


def _check_size(by: str, n_levels: int, level_bytes: int) -> None:
    """Refuse a split that has too many levels, or of which a batch would not fit in memory."""
    if n_levels > MAX_LEVELS:
        raise InputError(_too_many_levels(by))
    subject = Message("recorders.split", option("by"), name=by, levels=n_levels)
    memory.require_memory(
        _COPIES * n_levels * level_bytes, subject, Message("recorders.split-less")
    )


class _LevelMerger(Merger):
    """Joins batches on the levels of all, since each may have met other ones."""

    def __init__(self, runs: int) -> None:
        super().__init__(runs)
        self._spools = {name: WideningSpool(runs) for name in _BY_LEVEL}

    def add(self, arrays: Arrays) -> None:
        self._by = arrays["by"]
        # A checkpoint of the first release has no flows by level.
        self._spools = {name: spool for name, spool in self._spools.items() if name in arrays}
        for name, spool in self._spools.items():
            spool.add(arrays["levels"], arrays[name])
            if len(spool.labels) > MAX_LEVELS:
                raise InputError(_too_many_levels(str(self._by)))

    def merged(self) -> Arrays:
        by_level = {name: spool.array() for name, spool in self._spools.items()}
        return {"by": self._by, "levels": self._spools["split"].labels, **by_level}


class CountsBy(Recorder):
    """The counts and the flows by level. Its table takes the place of the plain counts'."""

    name = "counts_by"
    arrays = ("by", "levels", *_BY_LEVEL)
    merger = _LevelMerger
    option = "by"
    table, variable = "counts.csv", "counts_by"

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        levels = outcome["levels"]
        levels = levels.astype(object) if levels.dtype.kind == "U" else levels
        return {
            "group": ("group", levels, {"attribute": str(outcome["by"])}),
            "counts_by": (("run", "t", "group", "state"), outcome["split"]),
        }

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        taken = {"run", "t", "scenario", *dataset["state"].values}
        header = unused_name(dataset["group"].attrs["attribute"], taken)
        return count_frames(dataset["counts_by"], {"group": header})

    def generate(self) -> None:
        kernel, slots, cells = self.kernel, self.kernel.slots, self.kernel.space.cells
        assert self.options.by
        self._by = by = self.options.by
        transitions = kernel.space.definition.transitions
        self._n_pairs, columns = len(transitions), np.zeros((kernel.n_states,) * 2, np.int64)
        for column, pair in enumerate(transitions):
            columns[pair] = column
        self._n_known = _known_levels(cells, by)
        _check_size(by, self._n_known, self._level_bytes(runs=1))
        self._most = MAX_LEVELS if by in cells.drawn | cells.changing else self._n_known
        self._table_bits = (2 * self._most).bit_length()
        self._table, self._levels, self._n_levels, self._sizes, self._changes, self._flows = (
            slots.output(stem, "int64")
            for stem in ("level_table", "levels", "n_levels", "level_sizes", *_BY_LEVEL)
        )
        self._level_of = slots.memory("level_of", "uint32", cells.size)
        self._columns = slots.input("flow_columns", columns.ravel(), "int64")
        by_pair = kernel.n_states, self._columns
        with kernel.fragment("STARTED") as code:
            self._find_levels(code, kernel.state, "0")
        for stage in kernel.change_stages:
            with kernel.fragment(stage) as code:
                if by in cells.changing:
                    self._find_levels(code, kernel.other_state, "step + 1")
                change = kernel.other_state, kernel.state, "size", self._level_of
                counts = self._rows(code, self._changes, kernel.n_states, "step + 1")
                flows = self._rows(code, self._flows, self._n_pairs, "step + 1")
                code.run(add_moves, *change, *by_pair, *counts, *flows)
        if kernel.after_event:
            kernel.after_event(self._add_event)

    def _add_event(self, code: Code, event: Event) -> None:
        """As in a step, the flow belongs to the level that the cell has after it."""
        kernel, level = self.kernel, f"to_int({code.at(self._level_of, 'i')})"
        stride, row = self._rows(code, self._changes, kernel.n_states, "step + 1")
        code.line(f"{code.use(row)}[{level} * {stride} + {event.origin}] -= 1")
        code.line(f"{code.use(row)}[{level} * {stride} + {event.target}] += 1")
        if self._by in kernel.space.cells.changing:
            self._find_levels(code, kernel.state, "step + 1", cell="i")
        stride, row = self._rows(code, self._flows, self._n_pairs, "step + 1")
        column = code.at(self._columns, f"{event.origin} * {kernel.n_states} + {event.target}")
        with code.block(f"if {event.origin} != {event.target}"):
            code.line(f"{code.use(row)}[{level} * {stride} + {column}] += 1")

    def _rows(self, code: Code, output: Slot, width: int, time: str) -> tuple[str, Any]:
        """Return the stride from one level's rows to the next's, and the first level's row."""
        return f"{code.at(self._sizes, 0)} * {width}", self.row(code, output, time, width)

    def _find_levels(self, code: Code, state: Slot, time: str, cell: str = "") -> None:
        """Bring the level of one cell up to date, or those of all."""
        kernel, slots, capacity = self.kernel, self.kernel.slots, code.at(self._sizes, 1)
        arrays = kernel.attribute(self._by), state, self._level_of
        values, state, level_of = (array.shifted(cell) if cell else array for array in arrays)
        cells = values, state, "1" if cell else "size", kernel.n_states
        table = self._table, slots.integer("table_bits", self._table_bits)
        levels = self._levels, self._n_levels, capacity, level_of, int(time == "0")
        rows = self._rows(code, self._changes, kernel.n_states, time)
        no_room = Message("recorders.no-room-for-levels", name=self._by)
        with code.block(f"if not {code.call(find_levels, *cells, *table, *levels, *rows)}"):
            for test, error in (("==", _too_many_levels(self._by)), ("<", no_room)):
                with code.block(f"if {capacity} {test} {MAX_LEVELS}"):
                    code.fail(slots.check(("--by",), error), 0.0, cell="-1")

    def _level_bytes(self, runs: int) -> int:
        return 8 * runs * self.n_times * (self.kernel.n_states + self._n_pairs)

    def allocate(self, runs: range, shown_run: int | None) -> Outputs:
        _check_size(self._by, self._n_known, level_bytes := self._level_bytes(len(runs)))
        room = max(memory.available() / _COPIES / level_bytes, self._n_known)
        shape = int(min(self._most, room)), len(runs), self.n_times
        return {
            self._table: np.zeros(2**self._table_bits, np.int64),
            self._levels: np.zeros(shape[0], np.int64),
            self._n_levels: np.zeros(1, np.int64),
            self._sizes: np.array([len(runs) * self.n_times, shape[0]], np.int64),
            # The pages of levels that never occur are never touched, and so cost no memory.
            self._changes: np.zeros((*shape, self.kernel.n_states), np.int64),
            self._flows: np.zeros((*shape, self._n_pairs), np.int64),
        }

    def collect(self, outputs: Outputs, total: object) -> Arrays:
        kept = self.so_far(outputs, self.n_times)
        values, by_level = kept["levels"].view(np.float64), (kept[name] for name in _BY_LEVEL)
        arrays = split_arrays(self.kernel.space.cells, self._by, values, *by_level)
        np.cumsum(arrays["split"], axis=1, out=arrays["split"])
        return arrays

    def so_far(self, outputs: Outputs, step: int) -> Arrays:
        met = slice(int(outputs[self._n_levels][0]))
        return {
            "level_table": outputs[self._table],
            "n_levels": outputs[self._n_levels],
            "levels": outputs[self._levels][met],
            "split": outputs[self._changes][met, :, : step + 1],
            "split_flows": outputs[self._flows][met, :, : step + 1],
        }

    def adapted(self, saved: Arrays, blank: Arrays) -> Arrays:
        """Only the levels that were met are saved, so the blank run first takes their number."""
        blank["n_levels"][:] = saved.get("n_levels", 0)
        return {}


class FlowsBy(Recorder):
    """The table of the flows by level, from those engines whose `CountsBy` keeps them."""

    name = "flows_by"
    option = "by"
    table, variable = "flows_by.csv", "flows_by"

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        if "split_flows" not in outcome:
            return {}
        return {"flows_by": (("run", "t", "group", "transition"), outcome["split_flows"])}

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        taken = {"run", "t", "scenario", "from", "to", "cells"}
        header = unused_name(dataset["group"].attrs["attribute"], taken)
        return flow_frames(dataset["flows_by"], {"group": header})


def _known_levels(cells: Cells, attribute: str) -> int:
    """Return the number of values that an attribute starts with, or 1 if each run draws them."""
    if attribute in cells.drawn:
        return 1
    return len(np.unique(cells.numbers(attribute)[cells.existing]))
