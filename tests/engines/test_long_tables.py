"""A parameter's table may be long, and some of its entries may vary."""

import numpy as np
import pytest

import epicell
from epicell._model import lookups


def model(n_keys):
    """Cells leave only in the step from 5 to 6, which is the one entry that reads a total."""
    values = dict.fromkeys(range(n_keys), 0) | {5: "1000 * total(A)"}
    return epicell.load(
        {
            "until": 8,
            "states": ["A", "B"],
            "cells": {"count": 20},
            "parameters": {"leaving": {"by": "t", "values": values}},
            "rules": [{"from": "A", "to": "B", "rate": "leaving"}],
        }
    )


def test_the_keys_are_not_read_again_for_each_entry(monkeypatch):
    read, bound = [], lookups._bound
    monkeypatch.setattr(lookups, "_bound", lambda *args: read.append(args) or bound(*args))
    model(100)
    assert 100 <= len(read) < 1000


@pytest.mark.parametrize("engine", ["compartments", "continuous"])
def test_an_entry_that_varies_among_many_constants(engine):
    table = model(300)
    counts = epicell.simulate(table, engine=engine, seed=1, runs=1).counts.sel(state="A")
    np.testing.assert_array_equal(counts.values.ravel(), [20] * 6 + [0] * 3)
