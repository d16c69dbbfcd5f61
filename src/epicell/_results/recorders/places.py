"""The outbreak in each place of a map.

Counts by run, time and place soon fill any memory. So each batch of `CountsBy` is reduced at once,
to curves that are summed over the runs, and a few measures of each run.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs import memory
from epicell._inputs.boundaries.matching import find_places
from epicell._lazy import pd, xr
from epicell._messages import Message
from epicell._results.axes import ResultAxes, times_of
from epicell._results.place_tables import MEASURES, places_table, with_whole_numbers
from epicell._results.recorders.base import Recorder, Variables
from epicell._results.recorders.counts_by import CountsBy
from epicell._results.recorders.mergers import Arrays, Merger
from epicell._results.recorders.options import RecordOptions
from epicell._space.places import level_names
from epicell._space.space import Space

_SUMS = ("place_counts", "place_new")
_GRAIN = 2.0**-12
"""Real counts are rounded to this before they are summed, so any batches give the same sum."""
_ONE_CASE = 1 - 1e-9
_COPIES = 3


class _PlaceMerger(Merger):
    """Joins batches on the places of all, since cells may come to other ones in each."""

    def __init__(self, runs: int) -> None:
        super().__init__(runs)
        self._by_run: list[tuple[NDArray[Any], NDArray[Any]]] = []

    def add(self, arrays: Arrays) -> None:
        keys, measures = arrays["place_keys"], arrays["place_measures"]
        subject = Message("places.results-by-place", places=len(keys), runs=self.runs)
        size = _COPIES * self.runs * measures[0].nbytes
        memory.require_memory(size, subject, Message("places.fewer-runs"))
        self._by_run.append((keys, measures))
        sums = {name: arrays[name] for name in _SUMS if name in arrays}
        if self.parts:
            old_keys = self.parts["place_keys"]
            keys = np.union1d(old_keys, keys)
            sums = {
                name: _on(keys, old_keys, self.parts[name]) + _on(keys, arrays["place_keys"], added)
                for name, added in sums.items()
            }
        self.parts = {"place_keys": keys, **sums}

    def merged(self) -> Arrays:
        keys, empty = self.parts["place_keys"], np.where(np.array(MEASURES) == "arrival", np.inf, 0)
        measures = np.concatenate([_on(keys, *batch, empty) for batch in self._by_run])
        return self.parts | {"place_measures": measures}


def _on(keys: NDArray[Any], own: NDArray[Any], array: NDArray[Any], blank: Any = 0) -> NDArray[Any]:
    """Widen an array's second axis, from its own places to more."""
    if len(own) == len(keys):
        return array
    widened = np.full((len(array), len(keys), *array.shape[2:]), blank, np.float64)
    widened[:, np.searchsorted(keys, own)] = array
    return widened


class Places(Recorder):
    """The mean curves of each place, and its people, infections, peak and arrival in each run."""

    name = "places"
    arrays = ("place_keys", "place_measures", *_SUMS)
    merger = _PlaceMerger
    option = "places"
    source = CountsBy
    is_core = True
    table, variable = "places.csv", "place_measures"

    @classmethod
    def derive(cls, outcome: Arrays, space: Space, options: RecordOptions) -> Arrays:
        assert options.places
        keys, positions = _keys_of(tuple(level_names(outcome["levels"])), options.places.keys)
        definition = space.definition
        people = [k for k, state in enumerate(definition.states) if state.is_people]
        infected = [k for k in people if k in definition.infected]
        # By place, run, time and column, which is how engines lay them out.
        counts = _by_place(outcome["split"], positions)
        cases = _total(counts, infected or [len(definition.states) - 1])
        sums, new = {"place_counts": counts}, np.full((*cases.shape[:2], 1), np.nan)
        has_arrived = cases >= _ONE_CASE
        if infected and "split_flows" in outcome:
            pairs = enumerate(definition.transitions)
            inward = [k for k, (old, to) in pairs if to in infected and old not in infected]
            sums["place_new"] = new = _total(_by_place(outcome["split_flows"], positions), inward)
            has_arrived |= cases[..., :1] + new.cumsum(axis=-1) >= _ONE_CASE
        times, sizes = times_of(definition), _total(counts[:, :, 0], people)
        if not sizes.all():  # A place that starts empty has the most people that it ever holds.
            sizes = np.where(sizes > 0, sizes, _total(counts, people).max(axis=-1))
        measures = {
            "people": sizes,
            "infections": new.sum(axis=-1),
            "peak": cases.max(axis=-1),
            "peak_time": times[cases.argmax(axis=-1)],
            "arrival": np.where(has_arrived.any(axis=-1), times[has_arrived.argmax(-1)], np.inf),
        }
        by_run = np.stack([measures[name].T for name in MEASURES], axis=-1, dtype=np.float64)
        summed = {name: _sum_of_runs(array).swapaxes(0, 1) for name, array in sums.items()}
        return {"place_keys": keys, "place_measures": by_run, **summed}

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        dims = {"place_counts": ("t", "place", "state"), "place_new": ("t", "place")}
        runs = len(outcome["place_measures"])
        return {
            "place": outcome["place_keys"].astype(object),
            "place_measure": np.array(MEASURES, object),
            "place_measures": (("run", "place", "place_measure"), outcome["place_measures"]),
            **{name: (dims[name], outcome[name] / runs) for name in _SUMS if name in outcome},
        }

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        yield with_whole_numbers(places_table(dataset))


@functools.lru_cache(maxsize=1)
def _keys_of(names: tuple[str, ...], on_map: tuple[str, ...]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the places in order, as the map spells those that it has, and each name's place."""
    found = find_places(names, on_map).tolist()
    keys = [on_map[k] if k >= 0 else name for name, k in zip(names, found, strict=True)]
    return np.unique(np.array(keys, str), return_inverse=True)


def _by_place(split: NDArray[Any], positions: NDArray[np.intp]) -> NDArray[Any]:
    """Put the levels first, in the order of their places, adding up those of one place."""
    by_level, order = np.moveaxis(split, 2, 0), np.argsort(positions, kind="stable")
    if (order != np.arange(len(order))).any():
        by_level = by_level[order]
    firsts = np.flatnonzero(np.diff(positions[order], prepend=-1))
    return by_level if len(firsts) == len(order) else np.add.reduceat(by_level, firsts)


def _total(array: NDArray[Any], columns: list[int]) -> NDArray[Any]:
    return sum((array[..., k] for k in columns), np.zeros(array.shape[:-1], array.dtype))


def _sum_of_runs(array: NDArray[Any]) -> NDArray[np.float64]:
    if array.dtype.kind == "f":
        array = np.rint(array / _GRAIN) * _GRAIN
    return np.asarray(array.sum(axis=1, dtype=np.float64))
