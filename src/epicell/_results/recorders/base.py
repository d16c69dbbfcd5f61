"""The interface of a recorder.

A kind of recorder is one module with one subclass of `Recorder`. Its class says when it is on,
which arrays it keeps, how those of several batches merge, and what they become in a result. An
instance writes its part of one kernel of the automaton. Any other engine fills the same arrays in
its own way, and names the recorder in its `own_recorders`.

The generator hands a recorder all that it needs as a `Kernel`. So this package imports no engine,
and neither opening a result nor writing its tables loads Numba.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd, xr
from epicell._messages import Message, option
from epicell._model.tree import Node
from epicell._results.axes import ResultAxes
from epicell._results.recorders.mergers import Arrays, ByRun, Merger, ShownRun
from epicell._results.recorders.options import RecordOptions
from epicell._results.tables import write_csv
from epicell._space.layers import codegen
from epicell._space.space import Space

Slot = codegen.Slot
Code = codegen.Code
Outputs = dict[Slot, NDArray[Any]]
"""The arrays that all the runs of a job write to."""
Variables = dict[str, Any]
"""Variables by name, in the forms that `xarray.Dataset.assign` takes."""
StageName = Literal[
    "STARTED",
    "BEFORE_INTERVENTIONS",
    "COMMIT_MOVE",
    "MOVED",
    "AFTER_INTERVENTIONS",
    "AFTER_RULES",
    "COMMIT_STEP",
    "STEPPED",
    "FINISH",
]
"""When a recorder's code runs, as the generator's `Stage` describes."""
RECORDED_TIMES: dict[StageName, str] = {"STARTED": "0", "STEPPED": "(step + 1)"}
"""The stages at which a run is at a recorded time, with the code for that time's index."""


class Slots(codegen.Slots, Protocol):
    """Also declares an `output`, which the recorder allocates."""

    def output(self, stem: str, dtype: str) -> Slot: ...


class Event(NamedTuple):
    """The code for a change of the cell `i` in continuous time, which has just been made.

    `elapsed` is the share of the step that has passed, from 0 to 1. The two states may be the same.
    """

    origin: str
    target: str
    elapsed: str


class Kernel(NamedTuple):
    """The kernel that is being written, as a recorder sees it.

    Attributes:
        n_states: The number of states. A position with no cell has this as its state.
        steps: The number of steps in a run.
        state: The array of the cells' states.
        other_state: In AFTER_RULES, the states to come. In MOVED and STEPPED, the former ones.
        totals: The number of cells in each state.
        moved: The cells that have made each transition since the last commit: the array, the
            number of threads, and the stride from one thread's counts to the next's.
        attribute: Returns the array of an attribute's current values.
        lower: Returns an expression in the form that `Code` can evaluate.
        fragment: Opens a piece of code that will run in a stage.
        each_marked: Opens a loop over a thread's cells `i` that have a byte other than 0 in an
            array, within which some lowered expressions can be evaluated.
        evaluating: Opens a piece of code in a stage that has one thread, with the values there of
            some expressions that are the same for all cells.
        find_sources: Writes the search for the sources of a step's infections. It calls a function
            with the `Code`, the source of the cell `i` and its layer's name, before STEPPED.
        group_members: Returns, for a layer of groups, each cell's group, where each group starts in
            a list of the cells by group, and that list.
        after_event: In continuous time, takes a function that writes what follows each `Event`. A
            cell may then change many times in a step, and a move takes effect as its step begins.
    """

    space: Space
    slots: Slots
    n_states: int
    steps: Slot
    state: Slot
    other_state: Slot
    totals: Slot
    moved: tuple[Slot, str, Slot]
    attribute: Callable[[str], Slot]
    lower: Callable[[Node], Node]
    fragment: Callable[[StageName], AbstractContextManager[Code]]
    each_marked: Callable[[Any, Slot, list[Node]], AbstractContextManager[None]]
    evaluating: Callable[
        [StageName, tuple[Node, ...]], AbstractContextManager[tuple[Code, list[str]]]
    ]
    find_sources: Callable[[Callable[[Any, str, str], None]], None]
    group_members: Callable[[str], tuple[Slot, Slot, Slot]]
    after_event: Callable[[Callable[[Code, Event], None]], None] | None = None

    @property
    def change_stages(self) -> tuple[StageName, ...]:
        """The stages in which `other_state` and `state` show every change but the events."""
        return ("MOVED",) if self.after_event else ("MOVED", "STEPPED")


class Batch(NamedTuple):
    """Some finished runs. `parameters` has, by label, those that differ from the space's."""

    space: Any
    options: RecordOptions
    seed: int
    runs: range
    parameters: Mapping[str, Any]


class Recorder:
    """Something that is kept of the runs."""

    name: ClassVar[str]
    """What an engine calls it."""
    arrays: ClassVar[tuple[str, ...]] = ()
    """What it keeps of a batch of runs, under the names that a checkpoint stores. None may hold
    objects. A recorder with none works from the others' arrays, and so with every engine."""
    merger: ClassVar[type[Merger]] = ByRun
    option: ClassVar[str | None] = None
    """The field of `RecordOptions` that turns it on, unless it is always on."""
    is_core: ClassVar[bool] = False
    """Whether measures rest on its variables, so that sweeps and comparisons need them too."""
    table: ClassVar[str | None] = None
    """The name of its CSV file, which replaces any of an earlier recorder that has that name."""
    variable: ClassVar[str | None] = None
    """A dataset that has this variable gets the table."""
    source: ClassVar[type[Recorder] | None] = None
    """The recorder from whose arrays `derive` makes its own, so that no engine need know of it."""

    @classmethod
    def is_on(cls, space: Any, options: RecordOptions) -> bool:
        """Tell whether the caller, or the model, asks for it."""
        return cls.option is None or bool(getattr(options, cls.option))

    @classmethod
    def refusal(cls, engine: str) -> Message | None:
        """Return the error of an engine that cannot keep it, or None if it can be left out."""
        if cls.option is None:
            return None
        return Message("recorders.not-kept", option(cls.option), engine=engine)

    @classmethod
    def is_complete(cls, saved: Arrays) -> bool:
        """Tell whether a batch from a checkpoint has it. If not, those runs are made again."""
        return cls.merger is ShownRun or not cls.arrays or cls.arrays[0] in saved

    @classmethod
    def derive(cls, outcome: Arrays, space: Any, options: RecordOptions) -> Arrays:
        """Return its `arrays` of one batch, given those of its `source`."""
        raise NotImplementedError

    @classmethod
    def derive_batch(cls, outcome: Arrays, batch: Batch) -> Arrays:
        """Return the same, for a recorder that needs the runs' numbers or their parameters."""
        return cls.derive(outcome, batch.space, batch.options)

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        """Return what it adds to a result's dataset, given the merged arrays of all the runs."""
        return {}

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        """Yield its table, in parts that are small enough to hold."""
        raise NotImplementedError

    @classmethod
    def write_table(cls, dataset: xr.Dataset, path: Path) -> None:
        """Write its CSV file."""
        write_csv(path, cls.frames(dataset))

    # The rest serves the automaton. The defaults suit a recorder whose outputs are all `series`.

    @classmethod
    def has_code(cls) -> bool:
        """Tell whether it can write itself into a kernel."""
        return cls.generate is not Recorder.generate

    def __init__(self, kernel: Kernel, options: RecordOptions) -> None:
        self.kernel, self.options = kernel, options
        self.n_times = kernel.space.definition.clock.steps + 1
        self._widths: dict[Slot, int] = {}

    def generate(self) -> None:
        """Declare its slots, and write the code that fills them."""
        raise NotImplementedError

    def series(self, name: str, dtype: str, width: int) -> Slot:
        """Declare one of `arrays`, with a row of `width` values for each run and recorded time."""
        self._widths[slot := self.kernel.slots.output(name, dtype)] = width
        return slot

    def row(self, code: Code, output: Slot, time: str, width: int) -> Any:
        """Return an output that is by run and time, from this run's row for a time on."""
        return output.shifted(f"(run * ({code.use(self.kernel.steps)} + 1) + {time}) * {width}")

    @property
    def run_bytes(self) -> int:
        """The memory that each run of a job is sure to need."""
        return self.n_times * sum(np.dtype(s.dtype).itemsize * n for s, n in self._widths.items())

    def allocate(self, runs: range, shown_run: int | None) -> Outputs:
        """Return the array of each of its outputs, for a job that makes some runs."""
        return {
            slot: np.zeros((len(runs), self.n_times, width), slot.dtype)
            for slot, width in self._widths.items()
        }

    def collect(self, outputs: Outputs, total: Callable[[Slot], NDArray[np.int64]]) -> Arrays:
        """Return its `arrays` when a job has ended.

        Runs that are made at the same time have separate `memory`, and `total` adds those up.
        """
        return {slot.stem: array for slot, array in outputs.items()}

    def so_far(self, outputs: Outputs, step: int) -> Arrays:
        """Return views of what a paused run has written, for a checkpoint to save and to fill.

        They must not depend on the run's end, which `resume` may move. `memory` is always saved.
        """
        return {slot.name: array[:, : step + 1] for slot, array in outputs.items()}

    def restore(self, outputs: Outputs, saved: Arrays) -> None:
        """Take back from a checkpoint what has no fixed size, and so cannot just be filled."""

    def adapted(self, saved: Arrays, blank: Arrays) -> Arrays:
        """Return the saved arrays that must change to fit `blank`, a run's with another end."""
        return {}
