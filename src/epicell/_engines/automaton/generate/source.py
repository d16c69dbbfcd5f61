"""An automaton's kernel under construction: the slots of its frame, and its fragments of code.

A slot is declared here, and the handle that is returned is the only way to refer to it. Fragments
are collected by stage, in any order, and `assemble` joins them into the phases at the end.
"""

import functools
import itertools
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.codegen import NATIVE, Kernel
from epicell._engines.faults import Check
from epicell._engines.native import driver
from epicell._engines.native.scalars import WIDTH
from epicell._model.document import Keys
from epicell._model.tree import Node

_IMPORTS = f"""\
from {NATIVE}.bernoulli import draws_below, draws_below_table
from {NATIVE}.draws import branch, draw, threshold
from {NATIVE}.scalars import (
    at_float32, at_float64, at_int32, at_int64, at_uint8, at_uint16, at_uint32, atomic_add,
    bits_of, call, clamp_index, lowest_bit, popcount, prefetch, select, shift, stack_float64,
    stack_uint8, stack_uint32, to_float, to_int,
)
from {NATIVE}.simd import (
    add, below, blend, blend_negative, load, negative, nonzero, store, within, zeros,
)
"""
_THREAD_STATE = f"at_int64(frame[{driver.THREAD_STATES}])[thread * {driver.THREAD_SLOTS} + %d]"
_LOCALS = (
    f"size = frame[{driver.SIZE}]",
    f"run = frame[{driver.RUN}]",
    f"step = frame[{driver.STEP}]",
)
_CELL_RANGE = (f"first = {_THREAD_STATE % driver.FIRST}", f"last = {_THREAD_STATE % driver.LAST}")


@dataclass(eq=False)
class Slot:
    """The handle of one slot of the frame, which holds an integer or the address of an array.

    `role` is integer, input (read by all), output (given by the job), memory (one array for each
    run in progress, first filled with `value`) or scratch (one for each thread, `stride` apart).
    `name` is `stem`, with a number added if an earlier slot has that name.
    """

    stem: str
    name: str
    number: int
    role: str
    dtype: str = "int64"
    size: int = 0
    value: Any = 0
    stride: "Slot | None" = None

    def shifted(self, offset: str) -> "Shifted":
        """Return the array from an offset on."""
        return Shifted(self, offset)

    def __format__(self, _: str) -> str:
        raise TypeError(f"Generated code must get the slot '{self.name}' from `use` or `at`.")


class Shifted(NamedTuple):
    """An array from an offset on. The offset is generated code."""

    array: Slot
    offset: str


class Body(NamedTuple):
    """A finished fragment: the lines that fetch its slots, its other lines, and its literals."""

    fetches: list[str]
    lines: list[str]
    literals: list[int]
    swaps_arrays: bool
    has_cell_range: bool = False
    """Whether it works on the cells from `first` to `last`, so that threads can share them."""
    task_guard: str | None = None
    """Only a task has one: the condition under which it runs, beside the tasks next to it."""


def _joined(bodies: Iterable[Body]) -> list[str]:
    """Return the lines of some fragments in a row. A slot is fetched again only after a swap."""
    lines, fetched = list[str](), set[str]()
    for body in bodies:
        lines += [fetch for fetch in body.fetches if fetch not in fetched] + body.lines
        fetched = set() if body.swaps_arrays else fetched.union(body.fetches)
    return lines


@dataclass
class Source(Kernel):
    """The kernel of an automaton.

    Numba's time grows faster than the length of a function. So in `split_phases` each fragment is
    a function of its own, called a part. A part reads its literals from a table, so that fragments
    which differ only in numbers, states and arrays are compiled once.
    """

    split_phases: frozenset[int] = frozenset()
    slots: dict[str, Slot] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    formulas: dict[int, Node] = field(default_factory=dict)
    """The constants that follow from parameters, by index. Each run may have its own values."""
    fragments: dict[Stage, list[Body]] = field(default_factory=lambda: defaultdict(list))
    phase_lengths: Counter[int] = field(default_factory=Counter)
    """The lines written for each phase."""
    function_slots: dict[str, int] = field(default_factory=dict)
    """The number of the slot that holds each function's address."""
    _part_rows: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.part_table = self.input("parts", [], "int64")

    def formula_constants(self, nodes: tuple[Node, ...], values: Iterable[float]) -> int:
        """Pass the values of some trees side by side, then NaN. Return the index of the first."""

        def add() -> int:
            first = len(self.constants)
            self.formulas.update(enumerate(nodes, first))
            self.constants += [*values, math.nan]
            return first

        return self.once(("formulas", nodes), add)

    def _declare(self, stem: str, role: str, *details: Any) -> Slot:
        name = stem
        while name in self.slots:
            name = self.fresh(stem)
        self.slots[name] = Slot(stem, name, driver.FRAME_SLOTS + len(self.slots), role, *details)
        return self.slots[name]

    def integer(self, stem: str, value: int) -> Slot:
        """Declare a size that is passed at run time, so that one kernel serves all sizes."""
        return self._declare(stem, "integer", "int64", 0, int(value))

    def input(self, stem: str, array: Any, dtype: str, *, by_word: bool = False) -> Slot:
        """Declare a read-only array. `by_word` pads it, so that its last word can be read whole."""
        values: NDArray[Any] = np.ascontiguousarray(array, dtype).ravel()
        if by_word and len(values) % WIDTH:
            values = np.concatenate([values, np.zeros(-len(values) % WIDTH, dtype)])
        return self._declare(stem, "input", dtype, len(values), values)

    def output(self, stem: str, dtype: str) -> Slot:
        """Declare an array that the job allocates, and that all its runs write to."""
        return self._declare(stem, "output", dtype)

    def memory(self, stem: str, dtype: str, size: int, fill: int = 0) -> Slot:
        """Declare part of a run's state. It is padded, since vector code writes whole words."""
        return self._declare(stem, "memory", dtype, size + 2 * WIDTH, fill)

    def scratch(self, stem: str, dtype: str, size: int) -> Slot:
        """Declare an array of which each thread has its own. Checkpoints leave it out."""
        stride = size + -size % WIDTH + 2 * WIDTH
        return self._declare(stem, "scratch", dtype, stride, 0, self.integer("stride", stride))

    def draws_below_table(self, size: int) -> str:
        """Return the name of the trial whose thresholds are in a table of that size."""
        self._links[name := f"draws_below_{size}"] = f"draws_below_table({size})"
        return name

    def check(self, keys: Keys, subject: str, kind: str = "") -> int:
        """Return the number, from 1, by which the kernel reports that a check has failed."""
        if (check := Check(keys, subject, kind)) not in self.checks:
            self.checks.append(check)
        return self.checks.index(check) + 1

    def add_parts(self, bodies: Iterable[Body]) -> int:
        """Add a row for each body to the table that `driver.call_parts` reads. Return the first."""
        first = len(self._part_rows)
        for body in bodies:
            lines = body.fetches + body.lines
            define = functools.partial(self._define_part, lines, body.has_cell_range)
            part = self.once((body.has_cell_range, *lines), define)
            self._part_rows += [part.number, len(body.literals), *body.literals]
        return first

    def _define_part(self, lines: list[str], has_cell_range: bool) -> Slot:
        slot = self.integer(self.fresh("part"), 0)
        # The literals follow the row's two entries of 8 bytes: its slot and their number.
        row = f"literals = {_THREAD_STATE % driver.PART_ROW} + 16"
        views = "integers = at_int64(literals)", "reals = at_float64(literals)"
        self._define(slot.name, slot.number, [row, *views, *lines], has_cell_range)
        return slot

    def _define(self, name: str, slot: int, lines: list[str], has_cell_range: bool) -> None:
        self.function_slots[name] = slot
        cell_range = _CELL_RANGE if has_cell_range else ()
        self.define(name, "thread", [*_LOCALS, *cell_range, *lines])

    @property
    def _parts(self) -> str:
        return f"at_int64(frame[{self.part_table.number}])"

    def _share_tasks(self, bodies: Iterable[Body]) -> Iterator[Body]:
        """Replace each series of tasks with one guard by a call that deals them to the threads."""
        for guard, group in itertools.groupby(bodies, lambda body: body.task_guard):
            if guard is None:
                yield from group
            else:
                tasks = list(group)
                args = f"frame, {self._parts}, {self.add_parts(tasks)}, {len(tasks)}, 0"
                lines = [f"if {guard}:", f"    {self.routine(driver.share_parts)}({args})"]
                yield Body([], lines, [], swaps_arrays=False)

    def assemble(self, phases: Iterable[int]) -> str:
        """Join the fragments of some phases into their functions, and return the kernel's text."""
        for phase in phases:
            stages = (stage for stage in Stage if stage.phase == phase)
            bodies = [body for stage in stages for body in self._share_tasks(self.fragments[stage])]
            if phase in self.split_phases:
                args = f"frame, thread, {self._parts}, {self.add_parts(bodies)}, {len(bodies)}"
                lines = [f"{self.routine(driver.call_parts)}({args})"]
            else:
                lines = _joined(bodies)
            if lines:
                self._define(driver.PHASES[phase], phase, lines, phase == driver.RULES)
        self.part_table.value = np.array(self._part_rows, np.int64)
        return self.with_imports(_IMPORTS)
