"""The models that the benchmark times."""

import os
import re
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import baseline
import numpy as np
import pandas as pd
from ruamel.yaml import YAML

import epicell
import epicell._examples

# Scaled models have notes, such as a parameter that is now unused, which would break up the tables.
warnings.simplefilter("ignore", epicell.ResultWarning)
HERE = Path(__file__).parent
SHARED = Path(os.environ.get("EPICELL_SHARED", HERE.parents[1] / "shared"))


@dataclass(frozen=True)
class Workload:
    """`model` gives None if its data is absent. `against` is a baseline, or a contrast with SIS."""

    title: str
    model: Callable[[], epicell.Model | None]
    against: str = "lattice"
    options: dict[str, Any] = field(default_factory=dict)
    rounds: int = 9


def written(path: Path) -> dict[str, Any]:
    return dict(YAML(typ="safe").load(path))


def resized(name: str, side: int, **changes: Any) -> epicell.Model:
    path = HERE / "models" / f"{name}.yaml"
    model = written(path if path.exists() else epicell._examples.FOLDER / path.name)
    return epicell.load(model | {"cells": {"grid": [side, side]}} | changes)


def lattice() -> epicell.Model:
    return epicell.load(HERE / "models" / "lattice-sis.yaml")


def wide() -> epicell.Model:
    """With as many infections from a case as at radius 1."""
    contacts = {"near": {"moore": 20, "border": "periodic"}}
    return resized("lattice-sis", 1000, contacts=contacts).set(beta=baseline.BETA * 8 / 1680)


def one_case() -> epicell.Model:
    """It must take off, or there would be nothing to time."""
    return resized("sir", 4000, until=200, initial={"I": 1}).set(beta=0.3)


def network() -> epicell.Model:
    """SIR on the baseline's own graph, from its own first cases."""
    start, matrix = baseline.network()
    return epicell.load(
        {
            "until": baseline.STEPS,
            "states": ["S", "I", "R"],
            "infected": ["I"],
            "parameters": {"beta": baseline.BETA, "c": baseline.C},
            "contacts": {"graph": {"network": matrix}},
            "rules": [
                {"from": "S", "to": "I", "probability": "contagion(beta)"},
                {"from": "I", "to": "R", "probability": "c"},
            ],
            "initial": {"I": {"cells": np.flatnonzero(start).tolist()}},
        }
    )


def std_grid() -> epicell.Model:
    """The paper's shares of first cases, on a million cells."""
    return resized("std-grid", 1000, initial={"Ic": "6.32%", "Inc": "2.64%", "Ix": "1.04%"})


def town(people: int) -> epicell.Model:
    """The town's rules, in households of about 3 and workplaces of about 20, in no order."""
    random = np.random.default_rng(0)
    table = {
        "age": random.integers(1, 91, people),
        "household": random.integers(0, people // 3, people),
        "place": random.integers(0, people // 20, people),
    }
    model = written(epicell._examples.FOLDER / "town.yaml")
    return epicell.load(model | {"cells": {"table": pd.DataFrame(table)}, "initial": {"I": "10%"}})


def costa_rica() -> epicell.Model | None:
    path = SHARED / "models" / "costa-rica.yaml"
    return epicell.load(path) if path.exists() else None


def life(side: int, *, soup: bool = True) -> epicell.Model:
    """Life in Cell-DEVS, from a random soup or from one glider. A generation is 100 ms."""
    text = (epicell._examples.FOLDER / "life-devs.ma").read_text().partition("[epicell]")[0]
    text = re.sub("initialRowValue.*", "", text).replace("(40,40)", f"({side},{side})")
    random = np.random.default_rng(0)
    if soup:
        rows = ["".join(map(str, (random.random(side) < 0.35) * 1)) for _ in range(side)]
    else:
        rows = [row.ljust(side, "0") for row in ("010", "001", "111")]
    text += "[life]\n" + "".join(f"initialRowValue : {k} {row}\n" for k, row in enumerate(rows))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "life.ma")).write_text(text)
        return epicell.load(path)


WORKLOADS = {
    "lattice": Workload("SIS, 1000 × 1000", lattice),
    "radius-20": Workload("The same, Moore radius 20", wide, "radius 1"),
    "one-case": Workload("SIR from one case, 4000 × 4000, 200 steps", one_case),
    "network": Workload("SIR, random network of 100,000", network, against="network"),
    "std-grid": Workload("STD rules, 1000 × 1000", std_grid),
    "town-small": Workload("Town rules, 100,000 people", lambda: town(100_000)),
    "town-large": Workload("Town rules, 1,000,000 people", lambda: town(1_000_000)),
    "town-many": Workload(
        "The town of 49, 100,000 runs",
        lambda: epicell.load("town"),
        options={"runs": 100_000},
        rounds=3,
    ),
    "alert": Workload(
        "The alert, 50,000 runs of 5,000 cells",
        lambda: epicell.load(HERE / "models" / "alert.yaml"),
        options={"runs": 50_000},
        rounds=1,
    ),
    "life": Workload("Life in Cell-DEVS, 200 × 200", lambda: life(200), options={"until": 10_000}),
    "costa-rica": Workload("Costa Rica, 5.1 million people", costa_rica, rounds=3),
}
