"""Time some work, in this process or in another Python."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable

import numpy as np
from workloads import HERE

SECONDS_PER_ROUND = 0.3
Row = tuple[str, ...]


def seconds(work: Callable[[], object]) -> float:
    """Return the median time of as many tries as fit in a round."""
    times: list[float] = []
    while sum(times) < SECONDS_PER_ROUND:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return float(np.median(times))


def output(*command: object, **environment: str) -> str:
    arguments = [str(part) for part in command]
    return subprocess.run(
        arguments, env=os.environ | environment, capture_output=True, text=True, check=True
    ).stdout


def python_with(module: str) -> str | None:
    """Find a Python that has a peer: ours, that of `make peers`, or the system's."""
    for python in (sys.executable, str(HERE.parent / ".venv-peers/bin/python"), "/usr/bin/python3"):
        test = [python, "-c", f"import scipy, {module}"]
        if (
            shutil.which(python)
            and not subprocess.run(test, capture_output=True, check=False).returncode
        ):
            return python
    return None
