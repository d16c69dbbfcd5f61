"""Time epydemix on Colombia by age: python places_peers.py DATA_FOLDER.

It prints the seconds that 100 runs take once warm, and their mean infections. It needs no epicell,
so that it can run in the peers' own Python.
"""

import sys
import time
from pathlib import Path

import numpy as np
from epydemix import EpiModel
from epydemix.population import Population


def colombia(data: Path) -> tuple[EpiModel, dict[str, np.ndarray]]:
    """Return the model of colombia-ages.yaml, and its first states."""
    census = data / "age_colombia" / "age_colombia_2020.csv"
    people = np.loadtxt(census, np.int64, delimiter=",", skiprows=1, usecols=3)
    people = np.append(people[:15], people[15:].sum())
    population = Population()
    population.add_population(people, [str(5 * band) for band in range(16)])
    for layer in ("home", "school", "work", "community"):
        file = data / "contacts_colombia" / f"contacts_matrix_{layer}.csv"
        population.add_contact_matrix(np.loadtxt(file, delimiter=","), layer)
    model = EpiModel(compartments=["S", "E", "I", "R"])
    model.set_population(population)
    model.add_transition("S", "E", params=(0.035, "I"), kind="mediated")
    model.add_transition("E", "I", params=0.5, kind="spontaneous")
    model.add_transition("I", "R", params=0.25, kind="spontaneous")
    first = 1000 * (np.arange(16) == 4)
    return model, {"S": people - first, "E": 0 * first, "I": first, "R": 0 * first}


if __name__ == "__main__":
    model, initial = colombia(Path(sys.argv[1]))
    days = {"start_date": "2020-01-01", "end_date": "2020-10-26"}  # 300 steps.
    model.run_simulations(**days, initial_conditions_dict=initial, Nsim=2)
    began = time.perf_counter()
    results = model.run_simulations(**days, initial_conditions_dict=initial, Nsim=100)
    elapsed = time.perf_counter() - began
    print(elapsed, initial["S"].sum() - results.get_stacked_compartments()["S_total"][:, -1].mean())
