"""A kernel under construction: its lines, and the memory that its frame must point to."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._engines.native import driver
from epicell._engines.native.scalars import WIDTH
from epicell._engines.writing import NATIVE, Kernel
from epicell._model.document import Keys
from epicell._model.tree import Node

_IMPORTS = f"""\
from {NATIVE}.draws import branch, draw, draws, limit
from {NATIVE}.lanes import LOOK_UPS, add, below, load, nonzero, put, store, within, zeros
from {NATIVE}.scalars import (
    at_float32, at_float64, at_int32, at_int64, at_uint8, at_uint16, at_uint32, bits_of, call,
    index_below, lowest, popcount, real, select, shift, whole, word_of_uint8, word_of_uint32,
)
"""
_ALWAYS_THERE = {
    "threads": f"frame[{driver.THREADS}]",
    "size": f"frame[{driver.SIZE}]",
    "first": f"at_int64(frame[{driver.DESKS}])[thread * {driver.DESK_SLOTS} + {driver.FIRST}]",
    "last": f"at_int64(frame[{driver.DESKS}])[thread * {driver.DESK_SLOTS} + {driver.LAST}]",
    "run": f"frame[{driver.RUN}]",
    "run_key": f"frame[{driver.RUN_KEY}]",
    "step": f"frame[{driver.STEP}]",
    "flags": "word_of_uint8()",
    "spill": "word_of_uint32()",
}


@dataclass(frozen=True)
class Slot:
    """What one slot of the frame holds.

    `role` is integer, input (read by all), output (given by the job), memory (one for each team)
    or scratch (one for each thread). Memory starts full of `value`.
    """

    number: int
    role: str
    dtype: str = "int64"
    size: int = 0
    value: Any = 0


@dataclass(frozen=True)
class Check:
    """A fault that a kernel can report, and the words for it."""

    keys: Keys
    subject: str
    kind: str


@dataclass
class Source(Kernel):
    slots: dict[str, Slot] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    formulas: dict[int, Node] = field(default_factory=dict)
    """The constants that follow from parameters, by place. Each run may have its own."""

    def formula_constants(self, nodes: tuple[Node, ...], values: Iterable[float]) -> int:
        """Pass the values of some trees side by side, then NaN. Return the place of the first."""

        def add() -> int:
            first = len(self.constants)
            self.formulas.update(enumerate(nodes, first))
            self.constants += [*values, math.nan]
            return first

        return int(self.once(("formulas", nodes), add))

    def _add(self, name: str, *details: Any) -> str:
        self.slots[name] = Slot(driver.FRAME_SLOTS + len(self.slots), *details)
        return name

    def integer(self, name: str, value: int) -> str:
        """Pass a size at run time, so that one kernel serves all sizes."""
        return self._add(name, "integer", "int64", 0, int(value))

    def input(self, name: str, array: Any, dtype: str, *, by_word: bool = False) -> str:
        """Pass an array. `by_word` pads it, so that a whole word can be read at its end."""
        values: NDArray[Any] = np.ascontiguousarray(array, dtype).ravel()
        if by_word and len(values) % WIDTH:
            values = np.concatenate([values, np.zeros(-len(values) % WIDTH, dtype)])
        return self._add(name, "input", dtype, len(values), values)

    def output(self, name: str, dtype: str) -> str:
        return self._add(name, "output", dtype)

    def memory(self, name: str, dtype: str, size: int, fill: int = 0) -> str:
        return self._add(name, "memory", dtype, size + 2 * WIDTH, fill)

    def scratch(self, name: str, dtype: str, size: int) -> str:
        stride = size + -size % WIDTH + 2 * WIDTH
        self.integer(f"{name}_stride", stride)
        return self._add(name, "scratch", dtype, stride)

    def look_up(self, size: int) -> str:
        self._links[f"look_up_{size}"] = f"LOOK_UPS[{size}]"
        return f"look_up_{size}"

    def check(self, keys: Keys, subject: str, kind: str) -> int:
        """Return the number by which the kernel reports a fault."""
        if (check := Check(keys, subject, kind)) not in self.checks:
            self.checks.append(check)
        return self.checks.index(check) + 1

    def address(self, name: str) -> str:
        """Return the slot of the frame that holds a name's address."""
        number = driver.PHASES.index(name) if name in driver.PHASES else self.slots[name].number
        return f"frame[{number}]"

    def add_function(self, name: str, lines: list[str]) -> None:
        """Add a function, after lines that fetch from the frame whatever it names."""
        named = set(re.findall(r"\w+", "\n".join(lines)))
        fetches = [f"{word} = {text}" for word, text in _ALWAYS_THERE.items() if word in named]
        for word, slot in self.slots.items():
            if word in named:
                text = self.address(word)
                text = text if slot.role == "integer" else f"at_{slot.dtype}({text})"
                if slot.role == "scratch":
                    text = f"shift({text}, thread * {self.address(f'{word}_stride')})"
                fetches.append(f"{word} = {text}")
        self.define(name, "thread", fetches + lines)

    def text(self) -> str:
        return self.with_imports(_IMPORTS)
