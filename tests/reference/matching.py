"""Hold all that the engine records against the interpreter."""

from collections import Counter

import numpy as np

import epicell
from epicell._engines.base import RunOptions
from epicell._results.recorders.options import RecordOptions
from epicell._runs.ensembles import Replicates
from reference.infections import Case
from reference.stepper import Run


def assert_matches(source, seed=1, runs=2, by=None, log=False):
    """Return the interpreter's runs. They are the same with `log` as without."""
    model = epicell.load(source)
    result = epicell.simulate(
        model, runs=runs, seed=seed, first_run=3, cells=True, by=by, infections=log, threads=1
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
        levels = [x if x == x else None for x in data["group"].values.tolist()]
        split = [
            [[[now[level, s] for s in states] for level in levels] for now in run.splits]
            for run in expected
        ]
        assert data["counts_by"].values.tolist() == split
        assert (data["counts_by"].sum("group") == result.counts).all()
        flows = [
            [
                {
                    (level, *pair): n
                    for level, row in zip(levels, rows, strict=True)
                    for pair, n in zip(pairs, row, strict=True)
                    if n
                }
                for rows in run
            ]
            for run in data["flows_by"].values.tolist()
        ]
        assert flows == [run.flows_by for run in expected]
    for name in (measure.name for measure in model._space.definition.series_measures):
        series = [[now.get(name, 0) for now in run.measures] for run in expected]
        assert data["measure_series"].sel(series=name).values.tolist() == series, name
    if log:
        _assert_log_matches(model, seed, expected, by)
    return expected


def _assert_log_matches(model, seed, expected, by):
    record = RecordOptions(cells=True, by=by, infections=True)
    engine = model._engine("automaton", RunOptions(seed, record, shown_run=3))
    logged = Replicates(engine)(range(3, 3 + len(expected)), 1)
    layers, groups = logged["infection_layers"].tolist(), logged["infection_groups"].tolist()
    rows = np.split(logged["infection_rows"], np.cumsum(logged["infection_counts"])[:-1])
    still_open = np.split(logged["open_cases"], np.cumsum(logged["open_counts"])[:-1])
    for run, its_rows, its_open in zip(expected, rows, still_open, strict=True):
        assert [_case(row, layers, groups) for row in its_rows.tolist()] == run.log.cases
        assert its_open.tolist() == run.log.open_cases()


def _case(row, layers, groups):
    time, cell, source, layer, generation, parent, state, *exposed = (
        None if x < 0 else x for x in row
    )
    origin = source, None if layer is None else layers[layer], generation, parent
    return Case(time, cell, *origin, state, dict(zip(groups, exposed, strict=True)))
