"""The cells' attributes, as columns for the table of their histories."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._model import tree
from epicell._results.axes import ResultAxes
from epicell._results.recorders.base import Outputs, Recorder, Variables
from epicell._results.recorders.mergers import Arrays, ShownRun
from epicell._results.recorders.native import Reals
from epicell._results.recorders.options import RecordOptions
from epicell._results.tables import unused_name
from epicell._space.cells import Cells, attributes_in
from epicell._space.space import Space


def copy_attribute(values: Reals, size: int, row: Reals) -> None:
    for cell in range(size):
        row[cell] = values[cell]


def _names(cells: Cells) -> list[str]:
    """Return the attributes of the table and then of the model, but for those that name a cell."""
    roster = cells.roster
    names = dict.fromkeys([*roster.columns, *roster.files, *cells.definition.attributes])
    return [name for name in names if name not in ("id", *roster.axes)]


def _varying(cells: Cells) -> list[str]:
    """Return the attributes that can differ between runs, whose parameters may be a posterior's."""
    varying = set(cells.drawn)
    for name, attribute in cells.definition.attributes.items():
        if (
            tree.find(tree.Parameter, attribute.formula)
            or attributes_in(attribute.formula) & varying
        ):
            varying.add(name)
    return [name for name in _names(cells) if name in varying | cells.changing]


class CellAttributes(Recorder):
    """The attributes at the end of a single run, or those that several runs have in common."""

    name = "cell_attributes"
    arrays = ("last_attributes",)
    merger = ShownRun

    @classmethod
    def is_on(cls, space: Any, options: RecordOptions) -> bool:
        return options.cells and isinstance(space, Space)

    @classmethod
    def variables(cls, outcome: Arrays, axes: ResultAxes) -> Variables:
        cells, variables = axes.space.cells, Variables()
        varying = _varying(cells)
        rows = outcome.get("last_attributes", ()) if len(axes.runs) == 1 else ()
        last: dict[str, NDArray[Any]] = dict(zip(varying, rows, strict=False))
        for column, name in enumerate(_names(cells)):
            if name in last or (name not in varying and name not in cells.roster.faults):
                values = last[name] if name in last else cells.numbers(name)[cells.existing]
                key = unused_name("attribute_" + re.sub(r"\W", "_", name), variables)
                with np.errstate(invalid="ignore"):
                    written = cells.as_written(name, values)
                variables[key] = "cell", written, {"attribute": name, "column": column}
        return variables

    def generate(self) -> None:
        kernel, slots = self.kernel, self.kernel.slots
        self._varying = _varying(kernel.space.cells)
        self._shown_run = slots.output("attributes_run", "int64")
        self._values = slots.output("last_attributes", "float64")
        for row, name in enumerate(self._varying):
            with (
                kernel.fragment("FINISH") as code,
                code.block(f"if run == {code.at(self._shown_run, 0)}"),
            ):
                place = self._values.shifted(f"{code.use(row)} * size")
                code.run(copy_attribute, kernel.attribute(name), "size", place)

    def allocate(self, runs: range, shown_run: int | None) -> Outputs:
        index = runs.index(shown_run) if shown_run is not None and shown_run in runs else -1
        shape = len(self._varying) if index >= 0 else 0, self.kernel.space.cells.size
        return {self._shown_run: np.array([index], np.int64), self._values: np.zeros(shape)}

    def collect(self, outputs: Outputs, total: object) -> Arrays:
        values = outputs[self._values][:, self.kernel.space.cells.existing]
        return {"last_attributes": values} if len(values) else {}

    def so_far(self, outputs: Outputs, step: int) -> Arrays:
        return {}
