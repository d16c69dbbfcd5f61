"""Checkpoints for work of many parts: a comparison, a sweep or a search.

Such work asks for the same batches in the same order whenever it is repeated. So to resume it is to
start it again, with an executor that answers from the checkpoint for as long as it can.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from epicell._engines.base import Arrays
from epicell._engines.progress import Progress
from epicell._messages import Message
from epicell._results.errors import OutageError, explain_stop
from epicell._results.locks import claim_folder
from epicell._results.outcome import Outcome
from epicell._runs.checkpoints import Checkpoint
from epicell._runs.executor import BatchMaker, Executor

_MAX_UNWRITTEN_BYTES = 2**24


class _Batch(NamedTuple):
    """Some finished runs. The label says which they are, and the arrays what they gave."""

    label: str
    runs: int
    is_outcome: bool
    arrays: Arrays


def _packed(batches: list[_Batch]) -> Arrays:
    labels, runs, are_outcomes, parts = zip(*batches, strict=True)
    index = {"labels": labels, "runs": runs, "are_outcomes": are_outcomes}
    arrays = {f"{k}.{name}": array for k, part in enumerate(parts) for name, array in part.items()}
    return {name: np.array(values) for name, values in index.items()} | arrays


def _unpacked(saved: Arrays) -> Iterator[_Batch]:
    parts: list[dict[str, Any]] = [{} for _ in saved["labels"]]
    for key, array in saved.items():
        number, _, name = key.partition(".")
        if name:
            parts[int(number)][name] = array
    index = (saved[name].tolist() for name in ("labels", "runs", "are_outcomes"))
    return map(_Batch._make, zip(*index, parts, strict=True))


class CheckpointedExecutor(Executor):
    """Makes with another executor the batches that a checkpoint lacks, and keeps them there.

    They are written whenever the checkpoint's `every` runs have gathered, and at Ctrl-C. A batch
    maker whose runs do not follow from the checkpoint's task alone has a `digest` of them.
    """

    def __init__(self, executor: Executor, checkpoint: Checkpoint) -> None:
        super().__init__(executor.threads)
        self._executor, self._checkpoint = executor, checkpoint
        self._closing, self._kept = contextlib.ExitStack(), self._read()
        self._unwritten: list[_Batch] = []
        self._n_calls = self._n_written = 0

    def __enter__(self) -> Executor:
        with contextlib.ExitStack() as stack:
            stack.enter_context(claim_folder(self._checkpoint.folder))
            stack.enter_context(self._executor)
            self._checkpoint.begin()
            self._closing = stack.pop_all()
        return self

    def __exit__(self, *details: object) -> None:
        with self._closing:
            error = details[1]
            if error is None:
                self._write()
            elif isinstance(error, KeyboardInterrupt | OutageError):
                self._write()
                kept = {"kept": self._n_written, "folder": self._checkpoint.folder}
                explain_stop(error, Message("decisions.stopped", **kept))
            elif not self._n_written:  # It would only stand in the way of the corrected command.
                self._checkpoint.discard()

    def _read(self) -> Iterator[_Batch]:
        while saved := self._checkpoint.read(f"runs-{self._n_written}.npz"):
            yield from _unpacked(saved)

    def _write(self) -> None:
        if self._unwritten:
            self._checkpoint.write(f"runs-{self._n_written}.npz", _packed(self._unwritten))
            self._n_written += sum(batch.runs for batch in self._unwritten)
            self._unwritten = []

    def batches(
        self, make: BatchMaker, numbers: range, progress: Progress | None, before: int = 0
    ) -> Iterator[Any]:
        self._n_calls += 1
        call = f"{self._n_calls} {numbers} {make.engine.axes_key} {getattr(make, 'digest', '')}"
        done = 0
        while done < len(numbers):
            kept = next(self._kept, None)
            if kept is None or kept.label != f"{call} {done}":
                self._kept = iter(())
                break
            done, self._n_written = done + kept.runs, self._n_written + kept.runs
            yield Outcome(**kept.arrays) if kept.is_outcome else dict(kept.arrays)
        if done < len(numbers):
            for made in self._executor.batches(make, numbers[done:], progress, before + done):
                done += self._keep(f"{call} {done}", made)
                yield made

    def _keep(self, label: str, made: Arrays) -> int:
        """Take a new batch, and return the number of its runs."""
        # They are copied, since outcomes may be merged in place.
        arrays = {name: np.array(array) for name, array in made.items()}
        runs = len(next(iter(arrays.values())))
        self._unwritten.append(_Batch(label, runs, isinstance(made, Outcome), arrays))
        size = sum(array.nbytes for batch in self._unwritten for array in batch.arrays.values())
        is_due = sum(batch.runs for batch in self._unwritten) >= (self._checkpoint.every or 1)
        if is_due or size > _MAX_UNWRITTEN_BYTES:
            self._write()
        return runs
