"""Hold all that the engine records against the interpreter."""

from collections import Counter

import numpy as np

import epicell
from reference.stepper import Run


def assert_matches(source, seed=1, runs=2, by=None):
    model = epicell.load(source)
    result = epicell.simulate(
        model, runs=runs, seed=seed, first_run=3, cells=True, by=by, threads=1
    )
    expected = [Run(model, seed, 3 + number, by) for number in range(runs)]
    states, data = range(len(model.states)), result.dataset

    if data["pictures"].ndim == 2:
        assert data["pictures"].values.tolist() == [
            list(now.values()) for now in expected[0].states
        ]
    counts = [
        [[list(now.values()).count(s) for s in states] for now in run.states] for run in expected
    ]
    assert result.counts.values.tolist() == counts
    pairs = [
        tuple(map(model.states.index, ends))
        for ends in zip(data["from"].values, data["to"].values, strict=True)
    ]
    flows = [
        [+Counter(dict(zip(pairs, row, strict=True))) for row in run]
        for run in result.flows.values.tolist()
    ]
    assert flows == [run.flows for run in expected]

    cells = expected[0].cells
    history = (
        np.array([[list(now.values()) for now in run.states] for run in expected])[..., None]
        == states
    )
    step = model._space.definition.clock.step
    assert np.allclose(data["time_in"], history[:, :-1].sum(axis=1).mean(axis=0) * step)
    assert np.allclose(data["ends_in"], history[:, -1].mean(axis=0))
    assert np.allclose(
        data["ever_infected"], np.mean([[c in run.ever for c in cells] for run in expected], axis=0)
    )
    if by:
        levels = data["group"].values.tolist()
        split = [
            [[[now[level, s] for s in states] for level in levels] for now in run.splits]
            for run in expected
        ]
        assert data["counts_by"].values.tolist() == split
        assert (data["counts_by"].sum("group") == result.counts).all()
    return result
