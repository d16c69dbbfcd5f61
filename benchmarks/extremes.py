"""The ends of the range: how cost grows with rules, a million runs, and a billion cells."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from workloads import HERE, written

import epicell

Row = tuple[str, ...]
SIS = written(HERE / "models" / "lattice-sis.yaml") | {"until": 20, "initial": {"I": "10%"}}


def _run(model: dict) -> Callable[[], object]:
    return lambda: epicell.simulate(model, seed=1, threads=1).counts


def _with_rules(size: int, n_shapes: int) -> Callable[[], object]:
    """Rules that differ only in their numbers share their code, unless those are exponents.

    Random exponents thus set the number of shapes, and make a new kernel, so that compiling counts.
    """
    rng = np.random.default_rng()
    exponents = rng.random(n_shapes)
    extra_rules = [
        {
            "from": "S",
            "to": "I",
            "when": f"count(I) == {k % 9}",
            "probability": f"{rng.random() / 1e3} * 0.5 ** {exponents[k % n_shapes]}",
        }
        for k in range(size - 2)
    ]
    return _run(SIS | {"cells": {"grid": [100, 100]}, "rules": SIS["rules"] + extra_rules})


def growth_rows() -> Iterator[Row]:
    yield "From the model to the result", "Seconds", "With ten times as many", "Ratio"
    for title, are_alike in (("10 rules", True), ("10 unlike rules", False)):
        times = []
        for count in (10, 10, 100):  # The first only warms up.
            work, began = _with_rules(count, 1 if are_alike else count), time.perf_counter()
            work()
            times.append(time.perf_counter() - began)
        yield title, f"{times[1]:.2f}", f"{times[2]:.1f}", f"{times[2] / times[1]:.1f}"


def _start(words: str, folder: str) -> subprocess.Popen[bytes]:
    command = [sys.executable, "-m", "epicell", *words.split(), "--seed", "1"]
    return subprocess.Popen(
        command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )


def _measured(words: str, folder: str) -> Row:
    began = time.perf_counter()
    _, status, usage = os.wait4(_start(words, folder).pid, 0)
    if status:
        sys.exit(f"epicell {words} failed.")
    return (
        f"`{words}`",
        f"{time.perf_counter() - began:.0f}",
        f"{usage.ru_maxrss * 1024 / 1e6:,.0f}",
    )


def million_rows() -> Iterator[Row]:
    yield "Command", "Seconds", "Peak MB"
    with tempfile.TemporaryDirectory() as folder:
        for runs in (100_000, 1_000_000):
            yield _measured(f"run town --runs {runs}", folder)
            yield _measured(f"sweep town --vary beta=0:1:100 --runs {runs // 100}", folder)


def billion_rows() -> Iterator[Row]:
    yield "SIS, 31,623 × 31,623, 100 steps", "Seconds", "Peak MB"
    with tempfile.TemporaryDirectory() as folder:
        model = SIS | {"cells": {"grid": [31_623, 31_623]}, "until": 100}
        Path(folder, "billion.yaml").write_text(json.dumps(model))
        yield _measured("run billion.yaml", folder)


def stopping_rows() -> Iterator[Row]:
    yield "Ctrl-C, ten seconds in", "Seconds until it has stopped"
    for words in ("run town --runs 3000000", "run sis --until 100000 --runs 999 --workers 2"):
        with tempfile.TemporaryDirectory() as folder:
            process = _start(words, folder)
            time.sleep(10)
            began = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.wait()
            yield f"`{words}`", f"{time.perf_counter() - began:.1f}"
