"""Measure speed, memory and start-up, and print them as Markdown: python bench.py [PART ...].

A part is a table in `main`, or one workload's name. Each round times a
workload and then its yardstick, so that a noisy machine slows both. Each figure is a median.
"""

import functools
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import baseline
import continuous
import extremes
import forecasts
import maps
import numpy as np
import particle_filter
import peers
import people
import places
import processors
import reading
import renewal
import streaming
import studio
import waits
from timing import Row, output, python_with, seconds
from workloads import HERE, WORKLOADS, life, resized

import epicell


@functools.cache
def baseline_work(name: str) -> tuple[Callable[[], object], int]:
    if name == "lattice":
        grid = baseline.lattice()
        return lambda: baseline.run_lattice(grid), grid.size * baseline.STEPS
    start, matrix = baseline.network()
    return lambda: baseline.run_network(start, matrix), start.size * baseline.STEPS


@functools.cache
def work_of(name: str) -> tuple[Callable[[], object], int] | None:
    """Return a workload, warm, and its cell-steps."""
    workload = WORKLOADS[name]
    if (model := workload.model()) is None:
        return None

    def simulate() -> tuple[Any, Any]:
        result = epicell.simulate(model, **{"seed": 1, "threads": 1} | workload.options)
        return result.counts, result.flows

    counts = simulate()[0]
    return simulate, int(counts[0, 0].sum()) * counts.sizes["run"] * (counts.sizes["t"] - 1)


@functools.cache
def speeds(name: str) -> tuple[float, float, float] | None:
    """Return the cell-steps a second of a workload and of its yardstick, and their ratio."""
    against = WORKLOADS[name].against
    ours, theirs = (
        work_of(name),
        baseline_work(against) if against in ("lattice", "network") else work_of("lattice"),
    )
    if ours is None or theirs is None:
        return None
    rounds = np.array(
        [
            [size / seconds(work) for work, size in (ours, theirs)]
            for _ in range(WORKLOADS[name].rounds)
        ]
    )
    return *np.median(rounds, axis=0), np.median(rounds[:, 0] / rounds[:, 1])


def speed_rows(names: Iterable[str]) -> Iterator[Row]:
    yield "Workload", "Million cell-steps/s", "Yardstick", "Ratio"
    for name in names:
        workload, measured = WORKLOADS[name], speeds(name)
        if measured is None:
            yield workload.title, "skipped: its data is not here", "", ""
        else:
            ours, base, ratio = measured
            yield (
                workload.title,
                f"{ours / 1e6:,.0f}",
                f"{workload.against}, {base / 1e6:,.0f}",
                f"{ratio:.3g}",
            )


def against_baseline(work: Callable[[], object], rounds: int) -> tuple[float, float]:
    """Return the median time of some work, in seconds and in steps of the lattice baseline."""
    lattice, _ = baseline_work("lattice")
    times = np.array([(seconds(work), seconds(lattice)) for _ in range(rounds)])
    return np.median(times[:, 0]), baseline.STEPS * np.median(times[:, 0] / times[:, 1])


def against_lattice(work: Callable[[], object]) -> tuple[float, float]:
    """Return the median time of some work, in seconds and in whole runs of the lattice baseline."""
    elapsed, steps = against_baseline(work, 5)
    return elapsed, steps / baseline.STEPS


def r0_rows() -> Iterator[Row]:
    yield "The R0 of every cell, 1000 × 1000", "Seconds", "In steps of the lattice baseline"
    for title, changes in {
        "SIS on a torus": {},
        "Moore radius 2, closed border": {"contacts": {"near": {"moore": 2}}},
        "Two classes of source": {
            "parameters": {"beta": "0.01 if source.col < 100 else 0.05", "c": 0.2}
        },
    }.items():
        model = resized("lattice-sis", 1000, **changes)
        elapsed, steps = against_baseline(lambda m=model: epicell.r0(m).cells, 5)
        yield title, f"{elapsed:.2f}", f"{steps:.0f}"


def event_rows() -> Iterator[Row]:
    """Time one glider for two lengths of run. The difference leaves out the work of time 0."""
    yield "One glider in Cell-DEVS", "Microseconds a generation", "Ratio to the smallest"
    costs: list[float] = []
    for side in (100, 1000, 3000):
        work = functools.partial(epicell.simulate, life(side, soup=False), seed=1, threads=1)
        short, long = (
            min(seconds(functools.partial(work, until=100 * generations)) for _ in range(3))
            for generations in (2000, 2_000_000)
        )
        costs.append((long - short) / (2_000_000 - 2000))
        yield f"{side} × {side}", f"{costs[-1] * 1e6:.2f}", f"{costs[-1] / costs[0]:.2f}"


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
            yield (
                peer,
                name,
                f"{speed / 1e6:.2g}" if speed < 1e7 else f"{speed / 1e6:.0f}",
                f"{share:.2f}",
                f"{ours / speed:,.0f}",
            )


def memory_rows() -> Iterator[Row]:
    def peak(name: str, size: int, steps: int) -> int:
        return int(output(sys.executable, HERE / "footprint.py", name, size, steps) or 0)

    yield "Workload", "Steps", "Peak MB, whole process", "Bytes a cell, above a tiny model"
    for title, name, size, cells, steps in (
        ("SIS, 10,000 × 10,000", "lattice", 10_000, 10**8, 2),
        ("The same", "lattice", 10_000, 10**8, 200),
        ("Town rules, 100,000 people", "town", 10**5, 10**5, 30),
        ("Town rules, 1,000,000 people", "town", 10**6, 10**6, 30),
        ("Life in Cell-DEVS, 1000 × 1000", "life", 1000, 10**6, 100),
        ("Costa Rica, 5.1 million people", "costa-rica", 0, 5_094_114, 365),
    ):
        tiny = (name, 100, 2) if name in ("town", "life") else ("lattice", 10, 2)
        peak(*tiny)  # Compiling takes memory of its own, so do it first.
        if measured := peak(name, size, steps):
            yield (
                title,
                str(steps),
                f"{measured / 1e6:,.0f}",
                f"{(measured - peak(*tiny)) / cells:.1f}",
            )


def big_model_rows() -> Iterator[Row]:
    """Time the whole command on a large model. The targets are for `--no-report`."""
    yield "`epicell run big.yaml`", "Seconds", "Target", "In steps of the lattice baseline"
    with tempfile.TemporaryDirectory() as folder:
        command = sys.executable, "-m", "epicell", "run", HERE / "models" / "big.yaml", "--seed", 1
        for title, flags, target, rounds in (
            ("To its files, with an empty cache", ["--no-report"], "15", 1),
            ("The same, once compiled", ["--no-report"], "5", 3),
            ("To the report, once compiled", [], "", 1),
        ):
            run = functools.partial(
                output, *command, *flags, "-o", f"{folder}/out", EPICELL_CACHE=folder
            )
            elapsed, steps = against_baseline(run, rounds)
            yield title, f"{elapsed:.1f}", target, f"{steps:,.0f}"


def print_table(rows: Iterator[Row]) -> None:
    header = next(rows)
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)
    print()


def main(parts: list[str]) -> None:
    tables = {
        "speed": lambda: speed_rows(WORKLOADS),
        "vectors": processors.lattice_rows,
        "threads": processors.thread_rows,
        "r0": r0_rows,
        "events": event_rows,
        "peers": peer_rows,
        "people": people.peer_rows,
        "towns": people.scaling_rows,
        "timed": people.timed_rows,
        "infections": people.log_rows,
        "ages": places.peer_rows,
        "country": lambda: places.country_rows(against_lattice),
        "maps": maps.report_sizes,
        "filter": lambda: particle_filter.rows(against_lattice),
        "rt": lambda: renewal.rows(baseline_work("lattice")[0]),
        "forecast": lambda: forecasts.rows(baseline_work("lattice")[0]),
        "continuous": continuous.peer_rows,
        "memory": memory_rows,
        "streaming": streaming.memory_rows,
        "cell-devs-first": lambda: streaming.first_result_rows(baseline_work("lattice")[0]),
        "startup": lambda: waits.rows(baseline_work("lattice")[0]),
        "big": big_model_rows,
        "studio": lambda: studio.slider_rows(
            lambda: seconds(baseline_work("lattice")[0]) / baseline.STEPS
        ),
        "reading": lambda: reading.million_rows(against_lattice),
        "ten-million": reading.ten_million_rows,
        "growth": extremes.growth_rows,
        "stopping": extremes.stopping_rows,
        "million": extremes.million_rows,
        "billion": extremes.billion_rows,
    }
    if unknown := set(parts) - {*tables, *WORKLOADS}:
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from: {', '.join([*tables, *WORKLOADS])}.")
    print(processors.description(), end="\n\n")
    if chosen := [part for part in parts if part in WORKLOADS]:
        print_table(speed_rows(chosen))
    for name, rows in tables.items():
        if name in parts or not (parts or name in ("ten-million", "million", "billion")):
            print_table(rows())


if __name__ == "__main__":
    main(sys.argv[1:])
