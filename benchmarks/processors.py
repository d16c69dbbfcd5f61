"""What the processor gives: wider vector instructions, and a second core."""

import functools
import os
import platform
import sys
from collections.abc import Iterator

import baseline
import llvmlite.binding
import numpy as np
import people
import workloads
from timing import Row, output, seconds

import epicell
from epicell._engines.native.processor import InstructionSet, instruction_set

ROUNDS = 9
_NAMES = {
    InstructionSet.AVX512: "AVX-512",
    InstructionSet.AVX2: "AVX2",
    InstructionSet.OTHER: "128-bit vectors",
}
_LATTICE_TARGETS = (
    (InstructionSet.AVX512, None, 30),
    (InstructionSet.AVX2, "haswell", 18),
    (InstructionSet.OTHER, "generic", 8),
)
"""Each family, the NUMBA_CPU_NAME that limits a wider processor to it, and its target."""


def description() -> str:
    """Return a line on this machine, to keep beside any figure."""
    processor = llvmlite.binding.get_host_cpu_name()
    features = f"{_NAMES[instruction_set()]}, {os.cpu_count()} cores"
    return f"Processor: {processor}, {features}. Python {platform.python_version()}."


def _run(model: epicell.Model, threads: int) -> object:
    result = epicell.simulate(model, seed=1, threads=threads)
    return result.counts, result.flows


def lattice_rows() -> Iterator[Row]:
    """Each family is a process of its own, in which NumPy still uses all that the machine has."""
    yield "lattice-sis.yaml", "Seconds", "The baseline's", "Ratio", "Target"
    for family, name, target in _LATTICE_TARGETS:
        title = _NAMES[family] + (f", as `{name}`" if name else "")
        if instruction_set().value > family.value:
            yield title, "skipped: this processor lacks it", "", "", str(target)
            continue
        limits = {"NUMBA_CPU_NAME": name, "NUMBA_CPU_FEATURES": ""} if name else {}
        ours, theirs, ratio = map(float, output(sys.executable, __file__, **limits).split())
        yield title, f"{ours:.3f}", f"{theirs:.2f}", f"{ratio:.1f}", str(target)


def thread_rows() -> Iterator[Row]:
    yield "One run", "Seconds on one thread", "On two", "Ratio"
    models = {
        "SIS, 1000 × 1000": workloads.lattice,
        "Town rules, 1,000,000 people": lambda: workloads.town(10**6),
    }
    if people.OUTBREAKS.exists():
        models["Test and trace, 1,000,000 people"] = lambda: epicell.load(people.town(10**6))
    for title, make in models.items():
        _run(model := make(), 2)
        runs = [functools.partial(_run, model, threads) for threads in (1, 2)]
        one, two = np.transpose([[seconds(run) for run in runs] for _ in range(ROUNDS)])
        yield title, f"{np.median(one):.3f}", f"{np.median(two):.3f}", f"{np.median(one / two):.2f}"


if __name__ == "__main__":
    works = (
        functools.partial(_run, workloads.lattice(), 1),
        functools.partial(baseline.run_lattice, baseline.lattice()),
    )
    works[0]()
    times = np.array([[seconds(work) for work in works] for _ in range(ROUNDS)])
    print(*np.median(times, axis=0), np.median(times[:, 1] / times[:, 0]))
