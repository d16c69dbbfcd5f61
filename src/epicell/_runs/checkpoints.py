"""The folder from which runs carry on: their plan, those that are finished, and one under way.

Every file is written atomically, and is stamped with a hash of its task. A run is a pure function
of its seed and number, so whatever is lost, damaged or of another task is simply made again.
"""

import contextlib
import copy
import functools
import hashlib
import json
import re
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from epicell._engines.base import Arrays, Engine
from epicell._errors import InputError
from epicell._messages import Message
from epicell._results import transaction
from epicell._results.errors import OutageError, explain_stop, writing_to
from epicell._results.locks import claim_folder
from epicell._results.outcome import Outcome, OutcomeMerger
from epicell._runs import npz
from epicell._version import __version__

FORMAT_VERSION = 2
"""That of a task with a `command`. A simulation has none, and its files are still of version 1."""
FOLDER = "checkpoint"
_PLAN = "plan.json"
STATE = "state.npz"
"""The part that holds the run that is under way."""
_BATCHES = "*runs-*.npz"
_OUR_NAMES = re.compile(r"plan\.json|state\.npz|(re)?runs-\d+\.npz")
_DAMAGE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_plan(folder: Path) -> dict[str, Any] | None:
    """Return the plan of the checkpoint in a result's folder, if it has one."""
    path = folder / FOLDER / _PLAN
    damaged = InputError(Message("runs.checkpoint-damaged", path))
    try:
        plan = dict(json.loads(path.read_bytes()))
        version = int(plan["format_version"])
    except (FileNotFoundError, NotADirectoryError):
        return None
    except (OSError, ValueError, KeyError, TypeError):
        raise damaged from None
    if version > FORMAT_VERSION:
        raise InputError(
            Message("runs.checkpoint-too-new", path, version=version, newest=FORMAT_VERSION)
        )
    if not plan.keys() >= {"task", "files", "every", "output"}:
        raise damaged
    return plan


def _task_hash(task: Mapping[str, Any]) -> str:
    """Hash a task. Its end is left out, so that a run can be carried further."""
    changes = {name: value for name, value in task["changes"].items() if name != "until"}
    text = json.dumps({**task, "changes": changes}, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _is_stamped(path: Path) -> bool:
    with contextlib.suppress(*_DAMAGE), zipfile.ZipFile(path) as archive:
        return "epicell_stamp.npy" in archive.namelist()
    return False


class Checkpoint:
    """The files of one task's checkpoint.

    `plan` has the `task`, which fixes the result, and `every`, if checkpoints were asked for.
    Nothing is written, or removed, before there is something to keep.
    """

    def __init__(self, folder: Path, plan: Mapping[str, Any], *, is_resumed: bool) -> None:
        self.folder, self._directory = folder, folder / FOLDER
        self._plan = json.loads(json.dumps({**plan, "is_finished": False}))
        version = FORMAT_VERSION if "command" in plan["task"] else 1
        self._plan |= {"format_version": version, "epicell_version": __version__}
        self.every: int | None = plan["every"]
        earlier = read_plan(folder) or {}
        self._is_ours = is_resumed or earlier.get("task") == self._plan["task"]
        self._is_begun, self._earlier_task = False, earlier.get("task")
        # The first releases stamped nothing, and their parts can only be taken on trust.
        self._plan["is_stamped"] = not self._is_ours or earlier.get("is_stamped", False)
        if not self._is_ours and earlier.get("every") and not earlier.get("is_finished"):
            raise InputError(
                Message("runs.unfinished-run", folder, folder=folder, checkpoint=self._directory)
            )

    def begin(self) -> None:
        """Write the plan, in place of any other task's checkpoint."""
        if not self._is_begun:
            with self._writing():
                if not self._is_ours:
                    self._clear()
                self._write_plan()
            self._is_ours = self._is_begun = True

    def settle(self) -> None:
        """Once the result is saved, keep only what a longer run could go on from."""
        plan = read_plan(self.folder)
        if plan is None or plan["task"] not in (self._plan["task"], self._earlier_task):
            return  # There is nothing of ours, or another run has begun here since.
        with self._writing():
            if self.every:
                self._plan["is_finished"] = True
                self._write_plan()
            self._remove(_BATCHES, *[STATE, _PLAN] * (not self.every))
        with contextlib.suppress(OSError):
            self._directory.rmdir()

    def discard(self) -> None:
        """Remove the plan and the parts of a task that cannot be finished."""
        with self._writing():
            self._remove(_BATCHES, STATE, _PLAN)
        with contextlib.suppress(OSError):
            self._directory.rmdir()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        with (
            claim_folder(self.folder),
            writing_to(self._directory),
            transaction.sole_writer(self._directory),
        ):
            yield

    def _clear(self) -> None:
        """Remove another task's parts. With no plan, a file of such a name may be the user's."""
        if self._earlier_task is None:
            for path in self._matching(STATE, _BATCHES):
                if not _is_stamped(path):
                    transaction.move_aside(path)
        self._remove(STATE, _BATCHES)

    def _matching(self, *patterns: str) -> list[Path]:
        paths = (path for pattern in patterns for path in self._directory.glob(pattern))
        return [path for path in paths if _OUR_NAMES.fullmatch(path.name)]

    def _remove(self, *patterns: str) -> None:
        for path in self._matching(*patterns):
            path.unlink(missing_ok=True)

    def _write_plan(self) -> None:
        text = json.dumps(self._plan, indent=2) + "\n"
        transaction.write_atomically(self._directory / _PLAN, lambda draft: draft.write_text(text))

    def _stamp(self, name: str) -> str:
        return f"{name} of {_task_hash(self._plan['task'])}"

    def write(self, name: str, arrays: Arrays) -> None:
        """Write a part, stamped with its name and task."""
        stamped: dict[str, Any] = {**arrays, "epicell_stamp": np.array(self._stamp(name))}
        write = functools.partial(npz.write_arrays, stamped)
        self.begin()
        with claim_folder(self.folder), writing_to(self._directory):
            transaction.write_atomically(self._directory / name, write)

    def read(self, name: str) -> Arrays | None:
        """Return a part, unless it is missing, damaged or of another task."""
        if self._is_ours:
            with contextlib.suppress(*_DAMAGE):
                arrays = npz.read_arrays(self._directory / name)
                if (stamp := arrays.pop("epicell_stamp", None)) is None:
                    return None if self._plan["is_stamped"] else arrays
                return arrays if str(stamp) == self._stamp(name) else None
        return None


class CheckpointWriter(contextlib.AbstractContextManager[None]):
    """Holds the finished runs that a checkpoint lacks. Ctrl-C or an outage writes them there.

    Attributes:
        unwritten: Takes the batches as they are finished, until `flush`.
        first_pass: The writer of the runs that were made on other axes, if this is a second pass.
    """

    def __init__(self, checkpoint: Checkpoint, runs: int) -> None:
        self.checkpoint, self._runs, self._axes_key = checkpoint, runs, ""
        self._written, self.unwritten = 0, OutcomeMerger()
        self.first_pass: CheckpointWriter | None = None

    def begin_second_pass(self) -> None:
        """Start again from the first run. The first pass is kept too, as it fixes the axes."""
        self.first_pass = copy.copy(self)
        self._written, self.unwritten = 0, OutcomeMerger()

    def _next_name(self) -> str:
        return f"{'reruns' if self.first_pass else 'runs'}-{self._written}.npz"

    def read_finished(self, engine: Engine, expected_runs: int) -> OutcomeMerger:
        """Return the batches that were kept on an engine's axes, from the first up to any gap."""
        self._axes_key, finished = engine.axes_key, OutcomeMerger(expected_runs)
        while saved := self.checkpoint.read(self._next_name()):
            if not all(recorder.is_complete(saved) for recorder in engine.recorders):
                break
            runs, times, _ = saved["counts"].shape
            if times != engine.steps + 1 or str(saved.get("axes", "")) != self._axes_key:
                break
            self._written += runs
            finished.add(Outcome(**saved))
        return finished

    def flush(self) -> None:
        """Write the batches that were added, as one file."""
        if self.first_pass:
            self.first_pass.flush()
        if self.unwritten.runs:
            axes = {"axes": np.array(self._axes_key)} if self._axes_key else {}
            self.checkpoint.write(self._next_name(), self.unwritten.outcome() | axes)
            self._written, self.unwritten = self._written + self.unwritten.runs, OutcomeMerger()

    def __exit__(self, kind: object, error: BaseException | None, _: object) -> None:
        if isinstance(error, KeyboardInterrupt | OutageError):
            self.flush()
            if self._written or self.checkpoint.every:
                code = "runs.stopped-midway" if 0 < self._written < self._runs else "runs.stopped"
                details = {"kept": self._written, "runs": self._runs}
                explain_stop(error, Message(code, folder=self.checkpoint.folder, **details))
