"""The wait for a first answer: whole commands, from Python's start to its exit.

An installed package has its bytecode. So each command first runs once untimed, and may write
bytecode even where PYTHONDONTWRITEBYTECODE is set. An empty cache lacks only what epicell keeps.
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from timing import Row
from workloads import HERE

ROUNDS = 3
_COMPARE = "compare school.yaml --posterior samples.csv --seed 1 --engine"
_RANGES = {"beta": (1.4, 1.9), "gamma": (0.4, 0.5), "first": (1, 5), "day": (2, 6), "span": (2, 4)}
"""The samples move the rates, the first cases and the times of the interventions."""


class Wait(NamedTuple):
    """A command to time, and the seconds that it should take at most."""

    command: str
    target: float | None = None
    has_empty_cache: bool = False


WAITS = (
    Wait("--help"),
    Wait("run sir --seed 1", 1.5),
    Wait("run sir --seed 1", 5, has_empty_cache=True),
    Wait("run town --seed 1"),
    Wait("run island --seed 1"),
    *(
        Wait(f"check {name}", 1)
        for name in ("sir", "life-devs", "town", "test-and-trace", "island")
    ),
    Wait("check sir", 1, has_empty_cache=True),
    Wait(f"{_COMPARE} ode", 5),
    Wait(f"{_COMPARE} ode", has_empty_cache=True),
    Wait(f"{_COMPARE} mean-field", 5),
)


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _time(command: str, folder: Path, cache: str) -> tuple[float, float]:
    """Return a command's seconds, by the clock and by the processor."""
    environment = {"PYTHONPYCACHEPREFIX": str(folder / "bytecode"), **os.environ}
    environment |= {"PYTHONDONTWRITEBYTECODE": "", "EPICELL_CACHE": str(folder / cache)}
    arguments = [sys.executable, "-m", "epicell", *command.split()]
    began, used = time.perf_counter(), _children_seconds()
    subprocess.run(arguments, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - began, _children_seconds() - used


def _write_inputs(folder: Path) -> None:
    (folder / "school.yaml").write_bytes((HERE / "models" / "school.yaml").read_bytes())
    rng = np.random.default_rng(1)
    samples = {name: rng.uniform(low, high, 1000) for name, (low, high) in _RANGES.items()}
    pd.DataFrame(samples).to_csv(folder / "samples.csv", index=False)


def rows(run_lattice: Callable[[], object]) -> Iterator[Row]:
    """Yield a header, and each command's medians. The ratio is that of the CPU seconds."""
    yield (
        "Command, with bytecode",
        "Seconds",
        "CPU seconds",
        "Target",
        "Runs of the lattice baseline",
    )
    with tempfile.TemporaryDirectory() as name:
        _write_inputs(folder := Path(name))
        for command, target, has_empty_cache in WAITS:
            _time(command, folder, "cache")
            rounds = []
            for _ in range(ROUNDS):
                cache = tempfile.mkdtemp(dir=folder) if has_empty_cache else "cache"
                elapsed, used = _time(command, folder, cache)
                began = time.process_time()
                run_lattice()
                rounds.append((elapsed, used, used / (time.process_time() - began)))
            elapsed, used, ratio = (f"{median:.2f}" for median in np.median(rounds, axis=0))
            title = f"`{command}`" + ", with an empty cache" * has_empty_cache
            yield title, elapsed, used, f"{target:g}" if target else "", ratio
