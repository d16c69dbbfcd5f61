"""Seeded runs of models that are kept as they were, whatever becomes of the examples."""

import hashlib
from pathlib import Path

import numpy as np

import epicell

MODELS = Path(__file__).with_name("models")
SEEDED = {
    "grid": ("sir.yaml", {}),
    "households and impact": ("town.yaml", {"scenario": "vaccination", "first_run": 7}),
    "closures": ("lockdown.yaml", {"scenario": "closures", "until": 90}),
    "weighted network": ("network.yaml", {}),
    "births and ages": ("births-deaths.yaml", {"until": 370}),
    "rules in order": ("std-grid.yaml", {"scenario": "support"}),
    "radius that changes": ("alert.yaml", {"set": {"beta": 0.04}}),
    "reach of the source": ("two-regions.yaml", {"set": {"beta": 0.004}, "until": 12}),
    "well mixed": ("mixed-sis.yaml", {"set": {"beta": 0.002}}),
    "raster, distance and draws": ("villages.yaml", {}),
    "certain rules": ("life.yaml", {}),
    "Cell-DEVS": ("std-devs.ma", {}),
}
SOLVED = {
    f"{file} by {engine}": (file, {"engine": engine, "until": until})
    for file, until in {"sir.yaml": 40, "mixed-sis.yaml": 20, "mseir.yaml": 1}.items()
    for engine in ("ode", "mean-field")
}


def seeded(name):
    """Return the last counts of three runs, to read, and a hash of all their counts."""
    file, options = SEEDED[name]
    counts = epicell.simulate(MODELS / file, runs=3, seed=2024, **options).counts.values
    digest = hashlib.sha256(np.ascontiguousarray(counts, "<i8")).hexdigest()
    return {"last": counts[:, -1].tolist(), "sha256": digest}


def solved(name):
    """Return the last counts of the equations."""
    file, options = SOLVED[name]
    return epicell.simulate(MODELS / file, **options).counts.values[0, -1].tolist()
