"""A small invented region, and the weights of its layers written out pair by pair."""

import numpy as np
import pandas as pd

TOWNS = ["Alto", "Bajo", "Cañón", "Delta"]
FLOWS = np.array([[30, 50, 20, 0], [10, 0, 5, 0], [0, 0, 0, 0], [7, 0, 1, 2]], float)
"""Nobody leaves Cañón, and nobody comes to Delta."""
MATRIX = np.array([[4.0, 2.0, 0.5], [1.0, 3.0, 1.0], [0.25, 1.5, 2.0]])
BOUNDS = [0, 20, 65]


def flow_list(names=TOWNS, flows=FLOWS):
    rows = [(names[i], names[k], flows[i, k]) for i, k in zip(*np.nonzero(flows), strict=True)]
    return pd.DataFrame(rows, columns=["from", "to", "people"])


def residents(size=200):
    """Return a table of people. Delta has no old ones, so one class is empty."""
    generator = np.random.default_rng(7)
    town = generator.choice(TOWNS, size, p=[0.4, 0.3, 0.2, 0.1])
    age = np.where(
        town == "Delta", generator.integers(65, size=size), generator.integers(90, size=size)
    )
    return pd.DataFrame({"town": town, "age": age, "dose": generator.uniform(0.5, 1.5, size)})


def layer(kind="both", away=0.3, **more):
    """Return the keys of a layer that is mixing, commuting or both."""
    parts = {
        "mixing": {"matrix": MATRIX, "by": "age", "bands": BOUNDS},
        "commuting": {"flows": flow_list(), "by": "town", "away": away},
    }
    return (parts if kind == "both" else {kind: parts[kind]}) | more


def weights(people, kind="both", away=0.3):
    """Return what the cell of each column weighs for that of each row, by the formula."""
    place = np.array([TOWNS.index(town) for town in people["town"]])
    band = np.digitize(people["age"], BOUNDS) - 1
    matrix, away = MATRIX, np.broadcast_to(away, len(TOWNS))
    if kind == "mixing":
        place, away = 0 * place, 0 * away
    if kind == "commuting":
        band, matrix = 0 * band, np.ones((1, 1))
    time = np.eye(len(TOWNS))
    for i, row in enumerate(FLOWS):
        if row.any():
            time[i] = (1 - away[i]) * time[i] + away[i] * row / row.sum()
    total = np.zeros((len(people), len(people)))
    for k in range(len(TOWNS)):
        there = time[place, k]
        present = np.bincount(band, there)[band]
        share = np.divide(there, present, out=np.zeros(len(people)), where=present > 0)
        total += there[:, None] * matrix[band][:, band] * share
    return total
