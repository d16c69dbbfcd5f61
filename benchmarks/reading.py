"""Large tables, from the file to the result. python reading.py KIND FILE... times some."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from extremes import SIS
from footprint import peak_bytes

import epicell

Row = tuple[str, ...]
FIRST_DAY = np.datetime64("2020-01-04")


def _labels(prefix: str, numbers: np.ndarray) -> pl.Series:
    return prefix + pl.Series(numbers).cast(pl.String)


def _edges(size: int, rng: np.random.Generator) -> pl.DataFrame:
    return pl.DataFrame({end: rng.integers(size // 5, size=size) for end in ("source", "target")})


def _named_edges(size: int, rng: np.random.Generator) -> pl.DataFrame:
    ends = {end.name: _labels("Niño ", end.to_numpy()) for end in _edges(size, rng)}
    return pl.DataFrame(ends)


def _people(size: int, rng: np.random.Generator) -> pl.DataFrame:
    ages, homes = rng.integers(90, size=size), rng.integers(size // 3, size=size)
    return pl.DataFrame({"id": np.arange(size), "age": ages, "home": homes})


def _named_people(size: int, rng: np.random.Generator) -> pl.DataFrame:
    people = _people(size, rng)
    return people.with_columns(
        id=_labels("P", rng.permutation(size)),
        home=_labels("Hogar Nº ", people["home"].to_numpy()),
        sex=pl.Series(["F", "M"]).gather(rng.integers(2, size=size)),
        weight=rng.uniform(3, 99, size).round(1),
    )


def _line_list(size: int, rng: np.random.Generator) -> pl.DataFrame:
    return pl.DataFrame(
        {
            "id": np.arange(size),
            "onset_date": FIRST_DAY + rng.integers(700, size=size),
            "district": _labels("District ", rng.integers(200, size=size)),
            "age": rng.integers(90, size=size),
            "sex": pl.Series(["F", "M"]).gather(rng.integers(2, size=size)),
        }
    )


def _long_table(size: int, rng: np.random.Generator) -> pl.DataFrame:
    weeks, places = np.divmod(np.arange(size), size // 200)
    columns = {"date": FIRST_DAY + 7 * weeks, "location": _labels("place ", places)}
    return pl.DataFrame(columns | {"cases": rng.poisson(50, size)})


def _run_network(path: Path) -> object:
    model = {key: value for key, value in SIS.items() if key != "cells"}
    model["contacts"] = {"near": {"network": str(path)}}
    return epicell.simulate(model, seed=1, threads=1).counts


def _run_people(path: Path) -> object:
    model = SIS | {"cells": {"table": str(path)}, "contacts": {"near": {"groups": "home"}}}
    return epicell.simulate(model, seed=1, threads=1).counts


@dataclass(frozen=True)
class Kind:
    """A kind of table. `target` is for a million rows, in runs of the lattice baseline."""

    title: str
    make: Callable[[int, np.random.Generator], pl.DataFrame]
    read: Callable[[Path], object]
    target: float
    is_exported: bool = False
    """Whether it is saved as an office would: Latin-1, CRLF, quotes, a title and a footer."""

    def write(self, size: int, path: Path) -> None:
        table = self.make(size, np.random.default_rng(0))
        if not self.is_exported:
            table.write_csv(path)
            return
        with path.open("w", encoding="latin-1", newline="\r\n") as file:
            file.write("Población del año 2024\n\n")
            for k, part in enumerate(table.iter_slices(10**6)):
                options = {"separator": ";", "quote_style": "non_numeric"}
                file.write(part.write_csv(include_header=not k, **options))
            file.write("Fuente: el censo\n")


KINDS = {
    "edges": Kind("Edges", _edges, _run_network, 1.5),
    "named-edges": Kind("Edges, exported", _named_edges, _run_network, 1.5, is_exported=True),
    "people": Kind("People", _people, _run_people, 2.5),
    "named-people": Kind("People, exported", _named_people, _run_people, 2.5, is_exported=True),
    "line-list": Kind("Cases, a line list", _line_list, epicell.cases, 2.5),
    "long-table": Kind("Cases, by week and place", _long_table, epicell.cases, 2.5),
}


def million_rows(
    against_lattice: Callable[[Callable[[], object]], tuple[float, float]],
) -> Iterator[Row]:
    """`against_lattice` times some work, in seconds and in runs of the lattice baseline."""
    yield "A million rows", "Seconds", "In runs of the lattice baseline", "Target"
    with tempfile.TemporaryDirectory() as folder:
        for kind in KINDS.values():
            kind.write(10**6, path := Path(folder, "table.csv"))
            kind.read(path)  # This compiles the model.
            elapsed, runs = against_lattice(lambda kind=kind, path=path: kind.read(path))
            yield kind.title, f"{elapsed:.2f}", f"{runs:.2f}", str(kind.target)


def ten_million_rows() -> Iterator[Row]:
    yield "Ten million rows", "File, MB", "Seconds", "Ratio to a million", "Peak MB, whole process"
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        for name, kind in KINDS.items():
            kind.write(10**6, small)
            kind.write(10**7, large)
            printed = subprocess.check_output([sys.executable, __file__, name, small, small, large])
            _, before, elapsed, peak = map(float, printed.split())
            yield (
                kind.title,
                f"{large.stat().st_size / 1e6:.0f}",
                f"{elapsed:.1f}",
                f"{elapsed / before:.1f}",
                f"{peak / 1e6:,.0f}",
            )


def main(name: str, *paths: str) -> None:
    """Print the seconds that each file takes, and then the peak memory in bytes."""
    for path in paths:
        began = time.perf_counter()
        KINDS[name].read(Path(path))
        print(time.perf_counter() - began)
    print(peak_bytes())


if __name__ == "__main__":
    main(*sys.argv[1:])
