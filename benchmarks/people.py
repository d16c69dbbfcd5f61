"""Models of people: a town with tracing, partnerships, timed contacts and the infection log."""

import functools
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from footprint import peak_bytes
from timing import Row, output, python_with, seconds
from workloads import HERE, SHARED, lattice, network, written

import epicell

OUTBREAKS = SHARED / "outbreaks"
ONE_THREAD = {"OMP_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
ROUNDS = 3


def town(people: int = 100_000) -> dict[str, Any]:
    """The town with 5 tests a day. First cases and tests grow with it, so the outbreak is alike."""
    model = written(OUTBREAKS / "test-and-trace.yaml")
    age = model["cells"]["attributes"]["age"]
    age["shares"] = str(OUTBREAKS / age["shares"])
    model["cells"]["count"], model["parameters"]["tests"] = people, people // 20_000
    return model | {"initial": {"E": people // 1000}}


def couples() -> dict[str, Any]:
    model = written(OUTBREAKS / "partnerships.yaml")
    model["cells"]["count"] = 100_000
    return model | {"until": 100}


def warm_run(model: Any, **options: Any) -> Callable[[], Any]:
    """Return a run that has been compiled. A model that is not loaded yet is built each time."""

    def run() -> Any:
        return epicell.simulate(model, seed=1, threads=1, **options).measures

    run()
    return run


def peer_rows() -> Iterator[Row]:
    yield "Workload", "Peer", "Its seconds", "Ours, built and run", "Ratio", "Run alone", "Ratio"
    for title, model, peer in (
        ("Test and trace, 100,000 people, 120 days", town, "covasim"),
        ("Partnerships, 100,000 people, 100 steps", couples, "starsim"),
    ):
        if not OUTBREAKS.exists() or (python := python_with(peer)) is None:
            yield title, peer.title(), "skipped: it or the model is not here", "", "", "", ""
            continue
        ours, rounds = [warm_run(model()), warm_run(epicell.load(model()))], []
        for _ in range(ROUNDS):
            printed = output(python, HERE / "people_peers.py", peer, **ONE_THREAD)
            rounds.append([float(printed.split()[-2]), *map(seconds, ours)])
        times = np.array(rounds)
        theirs, built, run = np.median(times, axis=0)
        ratios = [f"{ratio:.0f}" for ratio in np.median(times[:, :1] / times[:, 1:], axis=0)]
        yield (
            title,
            peer.title(),
            f"{theirs:.2f}",
            f"{built:.3f}",
            ratios[0],
            f"{run:.3f}",
            ratios[1],
        )


def scaling_rows() -> Iterator[Row]:
    """Each size is a process of its own. The smallest town gives what any process takes."""
    yield (
        "Test and trace",
        "Seconds, built and run",
        "Microseconds a person",
        "Peak MB",
        "Bytes a person",
    )
    if not OUTBREAKS.exists():
        return
    output(sys.executable, __file__, 2000)  # Compiling takes memory of its own.
    least = float(output(sys.executable, __file__, 2000).split()[1])
    for people in (10**5, 10**6, 10**7):
        elapsed, peak = map(float, output(sys.executable, __file__, people).split())
        each = (
            f"{1e6 * elapsed / people:.1f}",
            f"{peak / 1e6:,.0f}",
            f"{(peak - least) / people:.0f}",
        )
        yield f"{people:,} people", f"{elapsed:.2f}", *each


def timed(rows_in_step: int, steps_listed: int) -> epicell.Model:
    """SIS among 100,000 people for 200 steps, which replay the contacts that are listed."""
    random, rows = np.random.default_rng(0), rows_in_step * steps_listed
    first = random.integers(0, 100_000, rows)
    second = (first + random.integers(1, 100_000, rows)) % 100_000
    contacts = pd.DataFrame({"i": first, "j": second, "t": np.arange(rows) // rows_in_step})
    layer = {"network": contacts, "weight": "rows", "time": {"column": "t", "repeat": steps_listed}}
    model = written(HERE / "models" / "lattice-sis.yaml")
    changes = {"cells": {"count": 100_000}, "contacts": {"near": layer}, "initial": {"I": "20%"}}
    # As many infections from a case whatever the rows, and so the same share infected.
    parameters = {"beta": 250 / rows_in_step, "c": 0.004}
    return epicell.load(model | changes | {"until": 200, "parameters": parameters})


def timed_rows() -> Iterator[Row]:
    yield "Rows in a step", "Rows in the file", "Microseconds a step", "Nanoseconds a row"
    for in_step, steps in ((1000, 10), (1000, 200), (10_000, 10), (10_000, 200), (100_000, 10)):
        run = warm_run(timed(in_step, steps))
        step = float(np.median([seconds(run) for _ in range(ROUNDS)])) / 200
        yield (
            f"{in_step:,}",
            f"{in_step * steps:,}",
            f"{1e6 * step:,.0f}",
            f"{1e9 * step / in_step:.0f}",
        )


def log_rows() -> Iterator[Row]:
    yield "With `--infections`", "Infections", "Time, over that without", "Nanoseconds an infection"
    models: dict[str, Callable[[], Any]] = {}
    if OUTBREAKS.exists():
        models = {"Test and trace": town, "Partnerships": couples}
    models |= {"Timed network, 10,000 rows in a step": functools.partial(timed, 10_000, 10)}
    for title, make in (
        models | {"SIR, random network": network, "SIS, 1000 × 1000": lattice}
    ).items():
        model = epicell.load(make())
        plain, logged = warm_run(model), warm_run(model, infections=True)
        times = np.array([(seconds(plain), seconds(logged)) for _ in range(5 * ROUNDS)])
        infections, added = plain()["infections"].sum(), np.median(times[:, 1] - times[:, 0])
        ratio = np.median(times[:, 1] / times[:, 0])
        yield title, f"{infections:,}", f"{ratio:.2f}", f"{1e9 * added / infections:.0f}"


if __name__ == "__main__":
    warm_run(town(2000))
    began = time.perf_counter()
    epicell.simulate(town(int(sys.argv[1])), seed=1, threads=1).counts.load()
    print(time.perf_counter() - began, peak_bytes())
