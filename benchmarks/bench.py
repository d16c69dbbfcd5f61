"""Measure speed, memory and start-up, and print them as Markdown: python bench.py [PART ...].

A part is speed, peers, memory, startup, or the name of one workload. Each speed is the best of
several rounds, and each round times the baseline too, so that a noisy machine slows both.
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator

import baseline
import peers
from workloads import HERE, WORKLOADS

import epicell

ROUNDS = 5
SECONDS_PER_ROUND = 0.3
Row = tuple[str, ...]


def seconds(work: Callable[[], object]) -> float:
    """Return the best time of as many tries as fit in a round."""
    times: list[float] = []
    while sum(times) < SECONDS_PER_ROUND:
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


@functools.cache
def baseline_work(name: str) -> tuple[Callable[[], object], int]:
    if name == "lattice":
        grid = baseline.lattice()
        return lambda: baseline.run_lattice(grid), grid.size * baseline.STEPS
    start, matrix = baseline.network()
    return lambda: baseline.run_network(start, matrix), start.size * baseline.STEPS


@functools.cache
def speeds(name: str) -> tuple[float, float] | None:
    """Return the cell-steps a second of a workload and of its baseline."""
    workload = WORKLOADS[name]
    if (model := workload.model()) is None:
        return None

    def simulate() -> int:
        result = epicell.simulate(model, **{"seed": 1, "threads": 1} | workload.options)
        return int(result.counts.values[:, 1:].sum())

    cell_steps, (theirs, their_steps) = simulate(), baseline_work(workload.against)
    rounds = [(seconds(simulate), seconds(theirs)) for _ in range(ROUNDS)]
    return cell_steps / min(ours for ours, _ in rounds), their_steps / min(base for _, base in rounds)


def speed_rows(names: Iterable[str]) -> Iterator[Row]:
    yield "Workload", "Million cell-steps/s", "Baseline", "Ratio"
    for name in names:
        workload, found = WORKLOADS[name], speeds(name)
        if found is None:
            yield workload.title, "skipped: its data is not here", "", ""
        else:
            ours, base = found
            yield workload.title, f"{ours / 1e6:,.0f}", f"{workload.against}, {base / 1e6:.0f}", f"{ours / base:.1f}"


def output(*command: object, **environment: str) -> str:
    arguments = [str(part) for part in command]
    return subprocess.run(arguments, env=os.environ | environment, capture_output=True, text=True, check=True).stdout


def python_with(module: str) -> str | None:
    """Find a Python that has a peer: ours, that of `make peers`, or the system's."""
    for python in (sys.executable, str(HERE.parent / ".venv-peers/bin/python"), "/usr/bin/python3"):
        test = [python, "-c", f"import scipy, {module}"]
        if shutil.which(python) and not subprocess.run(test, capture_output=True, check=False).returncode:
            return python
    return None


def peer_rows() -> Iterator[Row]:
    yield "Peer", "Workload", "Million cell-steps/s", "Final share", "epicell's ratio"
    for peer, module in peers.MODULES.items():
        if (python := python_with(module)) is None:
            yield peer, "skipped: not installed", "", "", ""
            continue
        for name in ("lattice", "network"):
            printed = output(python, HERE / "peers.py", peer, name, OMP_NUM_THREADS="1")
            speed, share = map(float, printed.split()[-2:])
            ours = (speeds(name) or (0, 0))[0]
            yield peer, name, f"{speed / 1e6:.2g}" if speed < 1e7 else f"{speed / 1e6:.0f}", f"{share:.2f}", f"{ours / speed:,.0f}"


def memory_rows() -> Iterator[Row]:
    def peak(name: str, size: int, steps: int) -> int:
        return int(output(sys.executable, HERE / "footprint.py", name, size, steps) or 0)

    yield "Workload", "Steps", "Peak MB, whole process", "Bytes a cell, above a tiny model"
    for title, name, size, cells, steps in (
        ("SIS, 10,000 × 10,000", "lattice", 10_000, 10**8, 2),
        ("The same", "lattice", 10_000, 10**8, 200),
        ("Town rules, 100,000 people", "town", 10**5, 10**5, 30),
        ("Town rules, 1,000,000 people", "town", 10**6, 10**6, 30),
        ("Costa Rica, 5.1 million people", "costa-rica", 0, 5_094_114, 365),
    ):
        tiny = ("town", 100, 2) if name == "town" else ("lattice", 10, 2)
        peak(*tiny)  # Compiling takes memory of its own, so do it first.
        if found := peak(name, size, steps):
            yield title, str(steps), f"{found / 1e6:,.0f}", f"{(found - peak(*tiny)) / cells:.1f}"


def startup_rows() -> Iterator[Row]:
    yield "Command", "Seconds"
    with tempfile.TemporaryDirectory() as folder:

        def command(*words: str) -> Callable[[], object]:
            return lambda: output(sys.executable, "-m", "epicell", *words, EPICELL_CACHE=folder)

        run = command("run", "sir", "-o", f"{folder}/out")
        yield "`epicell run sir`, to the report, with an empty cache", f"{seconds(run):.1f}"
        yield "The same, once compiled", f"{min(seconds(run) for _ in range(3)):.1f}"
        yield "`epicell --help`", f"{seconds(command('--help')):.2f}"


def print_table(rows: Iterator[Row]) -> None:
    header = next(rows)
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def main(parts: list[str]) -> None:
    tables = {"speed": lambda: speed_rows(WORKLOADS), "peers": peer_rows, "memory": memory_rows, "startup": startup_rows}
    if unknown := set(parts) - {*tables, *WORKLOADS}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join([*tables, *WORKLOADS])}.")
    if chosen := [part for part in parts if part in WORKLOADS]:
        print_table(speed_rows(chosen))
    for name, rows in tables.items():
        if name in parts or not parts:
            print_table(rows())


if __name__ == "__main__":
    main(sys.argv[1:])
