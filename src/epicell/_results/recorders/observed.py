"""The counts that get reported, as a model's `observe` says.

They are drawn from each batch's counts and flows, so no engine knows of them. All the periods of
all the observations lie along one axis: in `observed`, or with a last axis in `observed_by`.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._lazy import pd, xr
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Observation
from epicell._results import observed_tables, spool
from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import Batch, Recorder, Variables
from epicell._results.recorders.flows import Flows
from epicell._results.recorders.mergers import Arrays, ByRun
from epicell._space.arrays import Reals
from epicell._space.count_draws import count_quantiles, uniforms
from epicell._space.places import level_names
from epicell._space.reporting import Reporting, at_times, delayed, in_periods, is_entry

_GROUPS, _SPLIT = "observed_groups", "observed_by"
_LABELS = ("observed_names", "observed_sizes", "observed_split", "observed_ends")
_OUT_OF_RANGE = {
    "delay": "observe.run-delay-out-of-range",
    "reporting": "observe.run-reporting-out-of-range",
    "dispersion": "observe.run-dispersion-out-of-range",
}


class _ObservedMerger(ByRun):
    """Joins batches on the groups of all, since each may have met other ones."""

    def __init__(self, runs: int) -> None:
        super().__init__(runs)
        self._labels: dict[str, NDArray[Any]] = {}

    def add(self, arrays: Arrays) -> None:
        own = arrays[_GROUPS]
        known = self._labels.get(_GROUPS, own)
        groups = (
            own if np.array_equal(known, own, own.dtype.kind == "f") else np.union1d(known, own)
        )
        if len(groups) > len(known):
            earlier = self.parts.pop(_SPLIT).array()
            for rows in spool.slices(len(earlier), earlier.nbytes):
                super().add({_SPLIT: observed_tables.on_groups(earlier[rows], known, groups)})
        split = observed_tables.on_groups(arrays[_SPLIT], own, groups)
        super().add({"observed": arrays["observed"], _SPLIT: split})
        self._labels = {name: arrays[name] for name in _LABELS} | {_GROUPS: groups}

    def merged(self) -> Arrays:
        return {**super().merged(), **self._labels}


class Observed(Recorder):
    """Each observation's count by run and period, and by group if it has `by`."""

    name = "observed"
    arrays = ("observed", _SPLIT, _GROUPS, *_LABELS)
    merger = _ObservedMerger
    option = "observed"
    source = Flows
    is_core = True
    table, variable = "observed.csv", observed_tables.NAMES

    @classmethod
    def derive_batch(cls, outcome: Arrays, batch: Batch) -> Arrays:
        series = batch.options.observed
        is_split = np.array([each.observation.by is not None for each in series])
        groups = outcome["levels"] if is_split.any() else np.empty(0, str)
        whole = [np.empty((len(batch.runs), 0), np.int64)]
        split = [np.empty((len(batch.runs), 0, len(groups)), np.int64)]
        for observation, edges in series:
            # A sample may have a space of its own, in whose trees the numbers are another's.
            own = {each.name: each for each in batch.space.definition.observations}
            counts = _drawn(own.get(observation.name, observation), np.array(edges), outcome, batch)
            (split if observation.by else whole).append(
                counts if observation.by else counts[..., 0]
            )
        return {
            "observed": np.hstack(whole),
            _SPLIT: np.hstack(split),
            _GROUPS: groups,
            "observed_names": np.array([each.observation.name for each in series]),
            "observed_sizes": np.array([len(each.edges) - 1 for each in series]),
            "observed_split": is_split,
            "observed_ends": np.array([end for each in series for end in each.edges[1:]]),
        }

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        names, sizes, is_split, ends = (outcome[name] for name in _LABELS)
        variables: Variables = {observed_tables.NAMES: names.astype(object)}
        taken = {"observed": 0, _SPLIT: 0}
        for k, times in enumerate(np.split(ends, sizes.cumsum()[:-1])):
            source = _SPLIT if is_split[k] else "observed"
            counts = outcome[source][:, taken[source] : taken[source] + len(times)]
            variables |= observed_tables.variables_of(k, times, counts, outcome[_GROUPS])
            taken[source] += len(times)
        return variables

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        return observed_tables.observed_frames(dataset)


def _drawn(observation: Observation, edges: Reals, outcome: Arrays, batch: Batch) -> NDArray[Any]:
    """Return the counts of the periods between some edges, by run, period and group."""
    cells, by = batch.space.cells, observation.by
    reporting, ends = Reporting(observation, cells, batch.parameters), edges[1:]
    true = _true_counts(reporting, edges, outcome)
    if by and tree.find(tree.Attribute, observation.reporting):
        written = outcome["levels"].tolist()
        values = [cells.vocabulary[x] for x in written] if cells.is_text(by) else written
        shares = np.stack([reporting.shares(ends, value) for value in values], axis=-1)
    else:
        shares = reporting.shares(ends)[..., None]
    dispersions = reporting.dispersions()[..., None]
    for key, values in {"delay": true, "reporting": shares, "dispersion": dispersions}.items():
        if np.isnan(values).any():
            message = Message(_OUT_OF_RANGE[key], name=observation.name)
            raise cells.document.error((*observation.keys, key), message)
    groups = level_names(outcome["levels"]) if by else [""]
    levels = uniforms(batch.seed, observation.name, batch.runs, len(ends), groups)
    return count_quantiles(levels, shares * true, dispersions)


def _true_counts(reporting: Reporting, edges: Reals, outcome: Arrays) -> Reals:
    """Return what would be counted if all were reported, by run, period and group."""
    observation, definition = reporting.observation, reporting.cells.definition
    if observation.is_incidence:
        columns = np.flatnonzero(is_entry(observation.states, definition.transitions))
        source = outcome["split_flows"] if observation.by else outcome["flows"][:, :, None]
    else:
        columns = np.array(observation.states)
        source = outcome["split"] if observation.by else outcome["counts"][:, :, None]
    n_runs, n_times, n_groups, _ = source.shape
    rows = source[..., columns].sum(axis=-1, dtype=np.float64).swapaxes(1, 2).reshape(-1, n_times)
    if observation.is_incidence:
        weights = reporting.delay_weights()
        rows = delayed(rows, weights.repeat(n_groups, axis=0) if len(weights) > 1 else weights)
        counts = in_periods(rows, edges[:-1], edges[1:], definition.clock)
    else:
        counts = at_times(rows, edges[1:], definition.clock)
    return counts.reshape(n_runs, n_groups, len(edges) - 1).swapaxes(1, 2)
