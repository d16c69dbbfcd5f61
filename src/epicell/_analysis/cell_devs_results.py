"""The runs of a Cell-DEVS model as a dataset like any other's."""

import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from epicell._analysis.cell_devs import describe
from epicell._cdpp.grammar import written
from epicell._cdpp.space import CellSpace
from epicell._engines.cell_devs.machine import MOST_OUTPUTS, Why
from epicell._engines.cell_devs.recording import shown_spots
from epicell._results.datasets import AXES, counted, provenance
from epicell._results.outcome import Outcome
from epicell._runs.cell_devs import Runs


class Gathered:
    """`kept` has the classes of values that become states: empty bands do not."""

    def __init__(self, space: CellSpace, runs: Runs) -> None:
        self.space, self.runs, self.plan, self.shown = space, runs, runs.plan, runs.records[0]
        self.pairs = sorted({pair for own in runs.records for pair in own.flows})
        used = {*np.flatnonzero(self.shown.first).tolist(), *(new for _, new in self.pairs)}
        self.kept = sorted(used | {*range(len(self.plan.states.values))})

    @functools.cached_property
    def core(self) -> xr.Dataset:
        times, records = self.plan.times.values, self.runs.records
        ends = [(self.kept.index(old), self.kept.index(new)) for old, new in self.pairs]
        columns = {pair: k for k, pair in enumerate(self.pairs)}
        flows = np.zeros((len(records), len(times), len(ends)), np.int64)
        for run, own in enumerate(records):
            for pair, moved in own.flows.items():
                flows[run, :, columns[pair]] = moved
        gains = np.zeros((*flows.shape[:2], len(self.kept)), np.int64)
        for k, (old, new) in enumerate(ends):
            gains[..., old] -= flows[..., k]
            gains[..., new] += flows[..., k]
        outcome = Outcome(self.shown.first[self.kept] + gains.cumsum(axis=1), flows)
        names = [[*self.plan.states.names, "?"][k] for k in self.kept]
        return counted(outcome, self.runs.numbers[0], times, self.space.remarks.unit, names, ends)

    def whole(self, made: Mapping[str, Any]) -> xr.Dataset:
        space, plan, endings = self.space, self.plan, [own.ending for own in self.runs.records]
        about = describe(space, plan.states, self.kept, self.shown.first[self.kept].tolist())
        about |= {"until": plan.times.end, "step": plan.times.step}
        about["notes"] += self._notes()
        about["cell_devs"]["seen"] = [
            *zip(self.core["from"].values, self.core["to"].values, strict=True)
        ]
        variables = self._map()
        for name, column in zip(("t", "cell", "value"), self.shown.changes or (), strict=False):
            variables[f"change_{name}"] = ("change", column)
        variables["ending"] = ("run", np.array([str(ending.why) for ending in endings], object))
        variables["last_output"] = ("run", [ending.last_output for ending in endings])
        variables["value_changes"] = ("run", [ending.changes for ending in endings])
        attrs = provenance(space.text, space.sources.digests, plan.seed, made, about)
        return self.core.assign(variables).assign_attrs(attrs)

    def _map(self) -> dict[str, Any]:
        shape, pictures = self.space.shape, self.shown.pictures
        assert pictures is not None
        stride, skip = shown_spots(shape)
        slices = np.arange(0, math.prod(shape[2:]), skip)
        row, col, level = (axis.ravel() for axis in np.indices(pictures.shape[1:], np.int32))
        pictures = pictures.reshape(len(pictures), -1)
        if self.kept[-1] >= len(self.kept):
            renumbered = np.searchsorted(self.kept, range(self.kept[-1] + 1)).astype(np.uint8)
            pictures = renumbered[pictures]
        found: dict[str, Any] = {
            "picture_t": self.plan.times.values[self.plan.pictured],
            "pictures": (
                ("picture_t", "spot"),
                pictures,
                {"layout": "grid", "stride": stride},
            ),
            "spot_row": ("spot", row * stride),
            "spot_col": ("spot", col * stride),
        }
        if len(shape) > 2:
            names = [written(["·", "·", *np.unravel_index(k, shape[2:])]) for k in slices]
            found |= {
                "spot_level": ("spot", level),
                "slice_name": ("slice", np.array(names, object)),
            }
        if history := self.runs.history:
            cells = (row * shape[1] + col) * stride * math.prod(shape[2:]) + slices[level]
            for name, axis in zip(AXES, np.indices(shape, np.int32), strict=False):
                found[f"cell_{name}"] = ("cell", axis.ravel())
            for name, total in history.items():
                mean = (total[:, self.kept] if total.ndim > 1 else total) / len(self.runs.records)
                found[name] = (("cell", "state")[: mean.ndim], mean)
                if name != "ends_in":
                    found[f"spot_{name}"] = (("spot", "state")[: mean.ndim], mean[cells])
        return found

    def _notes(self) -> Iterator[str]:
        space, end = self.space, self.plan.until
        endings = [own.ending for own in self.runs.records]
        if any(ending.why is Why.limit for ending in endings):
            yield (
                f"{space.file}: stopped at {end:,} ms, when a cell had made {MOST_OUTPUTS:,} "
                "outputs. Give --until to choose the end."
            )
        frozen = [e.last_output for e in endings if e.why is Why.quiet and e.last_output != end]
        if frozen and space.terms.draws:
            who = f"{len(frozen):,} of {len(endings):,} runs" if endings[1:] else "the run"
            yield (
                f"{space.file}: {who} stopped with nothing due, "
                f"{'the first ' * bool(frozen[1:])}at "
                f"{min(frozen):,} ms, and may have frozen. A cell is evaluated only after an "
                "output among its "
                "neighbours, so a draw that fails is not tried again. To draw at every step, let "
                "the value change each time, or write the model in YAML."
            )
        if idle := [ending for ending in endings if ending.idle]:
            time, cell = idle[0].first_idle
            transition = space.transitions[space.zones[cell]]
            yield (
                f"{transition.place}: no rule of [{transition.name}] held for cell "
                f"{space.cell_name(cell)} at {time:,} ms, so it did nothing. Times that this "
                f"happened: {sum(ending.idle for ending in idle):,}."
            )
