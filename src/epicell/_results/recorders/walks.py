"""The path that each run drew for each walk."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from epicell._lazy import pd, xr
from epicell._model import tree
from epicell._model.definition import Walk
from epicell._model.evaluate import evaluate
from epicell._model.walks import factor_tree
from epicell._results import observed_tables
from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import Batch, Recorder, Variables
from epicell._results.recorders.flows import Flows
from epicell._results.recorders.mergers import Arrays
from epicell._space.arrays import Reals


class Walks(Recorder):
    """A walk's value by run and period, or its factor if it differs between cells."""

    name = "walks"
    arrays = ("walks",)
    option = "walks"
    source = Flows
    is_core = True
    table, variable = "walks.csv", observed_tables.WALKS

    @classmethod
    def derive_batch(cls, outcome: Arrays, batch: Batch) -> Arrays:
        walks = batch.space.definition.walks
        return {"walks": np.hstack([_values(walk, batch) for walk in walks])}

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        walks = axes.space.definition.walks
        names = [walk.name for walk in walks for _ in walk.starts]
        return {
            "walk_name": ("walk_period", np.array(names, object)),
            "walk_start": ("walk_period", np.concatenate([walk.starts for walk in walks])),
            observed_tables.WALKS: (("run", "walk_period"), outcome["walks"]),
        }

    @classmethod
    def frames(cls, dataset: xr.Dataset) -> Iterator[pd.DataFrame]:
        return observed_tables.walk_frames(dataset)


def _values(walk: Walk, batch: Batch) -> Reals:
    def leaf(node: tree.Node, args: list[Any]) -> Any:
        if isinstance(node, tree.Parameter) and node.name in batch.parameters:
            return np.reshape(batch.parameters[node.name], (-1, 1))
        if isinstance(node, tree.Time):
            return np.array(walk.starts)
        return batch.space.cells.leaf(node, args)

    node = walk.value if walk.is_one_number else factor_tree(walk.starts, walk.factors)
    return np.broadcast_to(evaluate(node, leaf), (len(batch.runs), len(walk.starts)))
