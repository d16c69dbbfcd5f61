"""A fragment of a kernel: some lines for one stage, and the slots and routines that they use."""

import pkgutil
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any, Self

import numpy as np

from epicell._engines.automaton.generate.source import Body, Shifted, Slot, Source
from epicell._engines.automaton.generate.stages import Stage
from epicell._engines.codegen import NATIVE, Lines
from epicell._engines.native import driver
from epicell._engines.native.scalars import GENERIC_TYPES, pointer_types

Argument = Slot | Shifted | str | int | float
"""A handle, generated code or a literal."""


class Fragment(Lines):
    """Code that stands alone: it fetches from the frame each slot that it uses.

    As a context manager, it joins its stage when the block ends. Whatever is declared inside the
    block therefore has its own fragments earlier in any stage, so dependencies run first.
    Only `frame`, `thread`, `size`, `run` and `step` need no declaration, with `first` and `last`
    in the phase of the rules, and in a part that `is_shared`: threads take its cells by chunks.

    With a `task_guard` it is a task, which runs if that holds. Tasks in a row run at the same time
    on different threads, so none may read what another writes.
    """

    def __init__(
        self,
        source: Source,
        stage: Stage,
        *,
        is_shared: bool = False,
        task_guard: str | None = None,
    ) -> None:
        super().__init__()
        self.source, self.stage, self._task_guard = source, stage, task_guard
        self._has_cell_range = is_shared or stage.phase == driver.RULES
        self.lifts_literals = stage.phase in source.split_phases or task_guard is not None
        self._literals: list[int] = []
        self._fetches: list[str] = []
        self._swaps_arrays = False
        self._hoisted: dict[Hashable, str] = {}
        # Parts number their own variables, so that parts of one shape have one text.
        self._names = Counter[str]() if self.lifts_literals else source.name_counts

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self.body and error_type is None:
            self.source.fragments[self.stage].append(self._finish())

    def _finish(self) -> Body:
        self.source.phase_lengths[self.stage.phase] += len(lines := self.prelude + self.body)
        traits = self._swaps_arrays, self._has_cell_range, self._task_guard
        return Body(self._fetches, lines, self._literals, *traits)

    @property
    def cell_range(self) -> tuple[str, str]:
        """The code for the first cell that it works on, and for the one past its last."""
        return ("first", "last") if self._has_cell_range else ("0", "size")

    def fresh(self, stem: str) -> str:
        """Return an unused name for a variable."""
        self._names[stem] += 1
        return f"{stem}_{self._names[stem]}"

    def let(self, stem: str, text: str) -> str:
        """Assign a value to a new variable, and return its name."""
        self.line(f"{(name := self.fresh(stem))} = {text}")
        return name

    def hoist(self, text: str, stem: str = "fixed", key: Hashable = None) -> str:
        """Compute a value in the prelude, once for each text or key, and return its name."""
        if (key := key or text) not in self._hoisted:
            self._hoisted[key] = self.fresh(stem)
            self.prelude.append(f"{self._hoisted[key]} = {text}")
        return self._hoisted[key]

    def literal(self, value: int | float) -> str:
        """Return the code for a number. Use it for any that differs between similar fragments."""
        is_real = isinstance(value, float)
        if not self.lifts_literals:
            return f"({value})" if value < 0 else str(value)
        self._literals.append(int(np.float64(value).view(np.int64) if is_real else value))
        return f"{'reals' if is_real else 'integers'}[{len(self._literals) - 1}]"

    def use(self, argument: Argument) -> str:
        """Return the code for an argument. That is how a fragment declares that it uses a slot."""
        if isinstance(argument, Shifted):
            return f"shift({self.use(argument.array)}, {argument.offset})"
        if not isinstance(argument, Slot):
            return argument if isinstance(argument, str) else self.literal(argument)
        if argument not in self._hoisted:
            if self.source.slots.get(argument.name) is not argument:
                raise ValueError(f"The slot '{argument.name}' was declared for another kernel.")
            text = self._frame_entry(argument)
            if argument.role != "integer":
                text = f"at_{argument.dtype}({text})"
            if argument.stride:
                text = f"shift({text}, thread * {self._frame_entry(argument.stride)})"
            name = self.fresh(argument.stem) if self.lifts_literals else f"{argument.name}_"
            self._hoisted[argument] = name
            self._fetches.append(f"{name} = {text}")
        return self._hoisted[argument]

    def _frame_entry(self, slot: Slot) -> str:
        return f"frame[{self.literal(slot.number)}]"

    def at(self, array: Slot, index: Argument) -> str:
        """Return the code for an element of an array, to read or to assign to."""
        return f"{self.use(array)}[{self.use(index)}]"

    def swap(self, first: Slot, second: Slot) -> None:
        """Exchange two arrays, for all the fragments that follow this one."""
        a, b = self._frame_entry(first), self._frame_entry(second)
        self.line(f"{a}, {b} = {b}, {a}")
        self._swaps_arrays = True

    def call(self, routine: Callable[..., Any] | str, *arguments: Argument) -> str:
        """Return the code that calls a routine, after checking the arrays against its signature.

        A layer, which does not import `native`, names a routine as "module.function".
        """
        if isinstance(routine, str):
            return self.call(pkgutil.resolve_name(f"{NATIVE}.{routine}"), *arguments)
        parameters, variant = pointer_types(routine), dict[str, str]()
        if len(arguments) != len(parameters):
            raise TypeError(f"{routine.__name__} takes {len(parameters)} arguments.")
        for (name, dtype), argument in zip(parameters.items(), arguments, strict=True):
            slot = argument.array if isinstance(argument, Shifted) else argument
            if isinstance(slot, Slot):
                given = None if slot.role == "integer" else slot.dtype
                if given and dtype in GENERIC_TYPES:
                    dtype = variant.setdefault(dtype, given)
                if given != dtype:
                    raise TypeError(f"'{slot.name}' does not fit {routine.__name__}'s '{name}'.")
        return f"{self.source.routine(routine, **variant)}({', '.join(map(self.use, arguments))})"

    def run(self, routine: Callable[..., Any] | str, *arguments: Argument) -> None:
        """Add a line that calls a routine."""
        self.line(self.call(routine, *arguments))

    def run_part(self, part: "Fragment") -> None:
        """Call a fragment that has not joined a stage, as a function of its own."""
        row, table = self.source.add_parts([part._finish()]), self.source.part_table
        if part._has_cell_range:
            self.run(driver.share_parts, "frame", table, row, 1, 1)
        else:
            self.run(driver.call_parts, "frame", "thread", table, row, 1)
        self._swaps_arrays = True  # The part may do so, or the phases that are called after it.

    def key(self, stream: int) -> str:
        """Return the key of a random stream in this step. The start of a run is step -1."""
        if ("stream", stream) not in self._hoisted:
            step = "-1" if self.stage.phase == driver.START else "step"
            step_key = self.hoist(f"branch(frame[{driver.RUN_KEY}], {step})", "step_key")
            self.hoist(f"branch({step_key}, {self.literal(stream)})", "key", ("stream", stream))
        return self._hoisted["stream", stream]

    def fail(self, check: int, value: Argument, cell: str = "i") -> None:
        """Report that a check has failed. The run stops after this step."""
        self.run(driver.fail, "frame", "thread", check, cell, value)

    @property
    def flags(self) -> str:
        """An array on the stack with a byte for each cell of a word."""
        return self.hoist("stack_uint8()", "flags")

    @property
    def spill(self) -> str:
        """An array on the stack with a uint32 for each cell of a word."""
        return self.hoist("stack_uint32()", "spill")
