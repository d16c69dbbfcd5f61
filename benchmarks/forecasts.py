"""The time of the whole command `epicell forecast` for 53 places, with its start and its report."""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from timing import Row


def table_of_cases(places: int, steps: int, days_per_step: int, start: str) -> pd.DataFrame:
    """Return winter waves that come a little early or late in each place."""
    rng, days = np.random.default_rng(places), days_per_step * np.arange(steps)[:, None]
    waves = 2 * np.cos(2 * np.pi * (days + rng.normal(0, 10, places)) / 365.25)
    means = rng.lognormal(3.5, 1.2, places) * np.exp(waves)
    columns = {
        "date": np.repeat(pd.date_range(start, periods=steps, freq=f"{days_per_step}D"), places),
        "place": [f"Place {k}" for k in range(places)] * steps,
        "cases": rng.negative_binomial(30, 30 / (30 + means)).ravel(),
    }
    return pd.DataFrame(columns)


def rows(run_lattice: Callable[[], object]) -> Iterator[Row]:
    """Yield a header, and the time of each command."""
    yield "forecast, 53 places", "Seconds", "CPU seconds", "Runs of the lattice baseline"
    tables = {
        "weeks": table_of_cases(53, 230, 7, "2022-02-05"),
        "days": table_of_cases(53, 1000, 1, "2022-02-05"),
        **{f"also{n}": table_of_cases(n, 500, 7, "2010-02-06") for n in (10, 47, 49)},
    }
    commands = {
        "230 weeks, 4 ahead": "weeks.csv",
        "With three tables of `--also`": "weeks.csv"
        + "".join(f" --also also{n}.csv" for n in (10, 47, 49)),
        "1,000 days, 56 ahead": "days.csv --horizon 56",
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in tables.items():
            table.to_csv(Path(folder, f"{name}.csv"), index=False)
        for title, arguments in commands.items():
            command = [sys.executable, "-m", "epicell", "forecast", *arguments.split()]
            began, used = time.perf_counter(), _children_seconds()
            subprocess.run(command, cwd=folder, check=True, capture_output=True)
            elapsed, used = time.perf_counter() - began, _children_seconds() - used
            began = time.process_time()
            run_lattice()
            yield (
                title,
                f"{elapsed:.1f}",
                f"{used:.1f}",
                f"{used / (time.process_time() - began):.1f}",
            )


def _children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime
