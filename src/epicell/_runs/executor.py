"""Where work is done: on this process's threads, or on the workers of a cluster."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol, TypeVar

from epicell._engines.base import Engine
from epicell._engines.progress import TICKS, Progress, part_of
from epicell._results.outcome import Outcome

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_FIRST_BATCH_CELL_STEPS = 3e8
_CELL_STEPS_PER_STEP = 50
"""What a step costs even with no cells."""
_BATCH_SECONDS = 0.5
"""Batches grow to this length, so that Ctrl-C loses little and their overhead does not show."""
_MAX_GROWTH = 4
_MAX_BYTES = 2**24


class BatchMaker(Protocol):
    """Makes any range of an engine's numbered runs, and can be pickled."""

    @property
    def engine(self) -> Engine: ...

    def __call__(self, numbers: range, threads: int, progress: Progress | None = None) -> Any: ...


def batch_progress(
    progress: Progress | None, engine: Engine, before: int, runs: int, total: int
) -> Progress | None:
    """Return the callback for some of `total` runs, which follow others. It counts in steps."""
    steps = engine.steps or TICKS
    return part_of(progress, before * steps, runs * steps, total * steps)


class Executor(contextlib.AbstractContextManager["Executor"]):
    """Does the work in this process. No result depends on the executor, or on the batches."""

    is_cluster = False

    def __init__(self, threads: int) -> None:
        self.threads = threads

    def __exit__(self, *_: object) -> None:
        pass

    @property
    def n_workers(self) -> int:
        """How many items can be under way at once."""
        return 1

    def map(self, work: Callable[[_Item, int], _Value], items: Iterable[_Item]) -> Iterator[_Value]:
        """Yield what `work` makes of each item with some threads, in order."""
        return (work(item, self.threads) for item in items)

    def _batch_size(self, engine: Engine, runs: float, earlier: object = None) -> int:
        """Round a number of runs to one that fits in memory and gives each thread as many.

        What an `earlier` batch gave shows the levels or transitions, which no engine can foresee.
        """
        record = engine.options.record  # A batch holds each place's counts until it ends.
        n_places = len(record.places.keys) if record.places else record.observed_groups
        runs = min(runs, _MAX_BYTES / engine.run_bytes / max(n_places, 1))
        if isinstance(earlier, Outcome):
            runs = min(runs, _MAX_BYTES / earlier.run_bytes)
        elif earlier is None and record.by and record.keeps_split:
            runs = 1
        return max(int(runs) // self.threads, 1) * self.threads

    def batches(
        self, make: BatchMaker, numbers: range, progress: Progress | None, before: int = 0
    ) -> Iterator[Any]:
        """Yield what is made of some runs at a time. Progress counts `before` runs as done."""
        engine, done, total = make.engine, 0, before + len(numbers)
        cost = engine.cost + _CELL_STEPS_PER_STEP * engine.steps + 1
        size = self._batch_size(engine, _FIRST_BATCH_CELL_STEPS / cost)
        while batch := numbers[done : done + size]:
            began = time.perf_counter()
            report = batch_progress(progress, engine, before + done, len(batch), total)
            outcome = make(batch, self.threads, report)
            growth = min(_BATCH_SECONDS / (time.perf_counter() - began + 1e-9), _MAX_GROWTH)
            size, done = self._batch_size(engine, size * growth, outcome), done + len(batch)
            if report:
                report(1, 1)
            yield outcome
