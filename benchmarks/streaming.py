"""Whole commands: how their memory grows with the runs, and a large CD++ model's first result."""

import json
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

from timing import Row
from workloads import SHARED

FREEFORM = SHARED / "cdpp/models/freeform-4d/3DFreeFormMA.ma"
DISTRICTS = {
    "until": 50,
    "states": ["S", "I", "R"],
    "infected": ["I"],
    "cells": {"table": "districts.csv"},
    "contacts": {"all": {"everyone": True}},
    "rules": [
        {"from": "S", "to": "I", "rate": "0.4 * share(I)"},
        {"from": "I", "to": "R", "rate": 0.1},
    ],
    "initial": {"I": 20},
}
N_DISTRICTS = 2000
COMMANDS = {
    "run districts.yaml --by district --runs {}": (20, 100),
    "run districts.yaml --by district --engine compartments --runs {}": (20, 100),
    "run districts.yaml --by district --engine continuous --runs {}": (20, 100),
    "run std-devs --until 2000 --runs {}": (1000, 5000),
    "run blinkers.ma --changes --until {}": (500, 2500),
    "sweep std-devs --until 1 --vary beta1=0:1:{} --runs 1": (200, 1000),
}
"""Each command, with few and with many runs, steps or points."""
BLINKERS = """\
[top]
components : space
[space]
type : cell
dim : (100,100)
delay : transport
border : wrapped
neighbors : space(0,0)
initialValue : 0
localTransition : blink
[blink]
rule : { 1 - (0,0) } 1 { t }
"""
_MEASURE = """\
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)
"""
"""A small process in between, since on Linux a child's peak starts from its parent's."""


class Usage(NamedTuple):
    """What a command took. Its seconds are those of the processor."""

    seconds: float
    peak_mb: float


def usage_of(words: list[str], folder: str) -> Usage:
    """Run epicell in a folder, which also has its cache."""
    command = sys.executable, "-m", "epicell", *words, "--seed", "1", "--threads", "1", "-o", "out"
    printed = subprocess.run(
        [sys.executable, "-c", _MEASURE, *command],
        cwd=folder,
        env=os.environ | {"EPICELL_CACHE": folder},
        capture_output=True,
        check=True,
    ).stdout
    return Usage(*map(float, printed.split()))


def write_models(folder: str) -> None:
    people = "".join(f"{k},{k % N_DISTRICTS}\n" for k in range(2 * N_DISTRICTS))
    Path(folder, "districts.csv").write_text(f"id,district\n{people}")
    Path(folder, "districts.yaml").write_text(json.dumps(DISTRICTS))
    Path(folder, "blinkers.ma").write_text(BLINKERS)


def memory_rows() -> Iterator[Row]:
    yield "Command", "N", "Peak MB", "N", "Peak MB"
    with tempfile.TemporaryDirectory() as folder:
        write_models(folder)
        for command, sizes in COMMANDS.items():
            usage_of(command.format(2).split(), folder)  # Compiling takes memory of its own.
            peaks = {n: usage_of(command.format(n).split(), folder).peak_mb for n in sizes}
            figures = (f"{figure:,.0f}" for pair in peaks.items() for figure in pair)
            yield f"`{command.format('N')}`", *figures


def first_result_rows(lattice: Callable[[], object]) -> Iterator[Row]:
    yield "freeform-4d, to the report", "CPU seconds", "Target", "In runs of the lattice baseline"
    if not FREEFORM.exists():
        yield "skipped: its data is not here", "", "", ""
        return
    with tempfile.TemporaryDirectory() as folder:
        for title, target in (("With an empty cache", "15"), ("Once compiled", "")):
            elapsed = usage_of(["run", str(FREEFORM)], folder).seconds
            yardstick = min(timeit.repeat(lattice, timer=time.process_time, repeat=3, number=1))
            yield title, f"{elapsed:.1f}", target, f"{elapsed / yardstick:.1f}"
