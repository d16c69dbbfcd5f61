"""Load a model, change it, and ask about it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from epicell._analysis.summary import ENGINES, notes_of, parameters_of, summarise
from epicell._api.options import one_of
from epicell._errors import InputError, suggest
from epicell._examples import example_paths
from epicell._model.define import Changes, define
from epicell._model.document import Document, document_from_dict, plain, read_document
from epicell._model.schema import Spec
from epicell._model.scope import Setting
from epicell._model.validation import json_schema, validate, validate_parameters
from epicell._space.degrees import degrees_from, drawn_in
from epicell._space.roster import Roster, read_roster
from epicell._space.space import build_space

if TYPE_CHECKING:
    import pandas as pd

Cell = str | int | Sequence[int]


class Model:
    """A checked model, made by `load`. It never changes: `set` returns another."""

    __module__ = "epicell"

    def __init__(self, document: Document, spec: Spec, roster: Roster, changes: Changes) -> None:
        self._document, self._spec, self._roster, self._changes = document, spec, roster, changes
        self._space = build_space(
            document, spec, roster, define(document, spec, roster.given, changes)
        )
        self._programs: dict[Any, Any] = {}

    @property
    def name(self) -> str:
        return self._space.definition.name

    @property
    def states(self) -> list[str]:
        return list(self._spec.states)

    @property
    def parameters(self) -> dict[str, Any]:
        """Each parameter's number, or its expression or table if it varies."""
        return parameters_of(self._space, self._spec)

    @property
    def scenarios(self) -> list[str]:
        return list(self._spec.scenarios)

    @property
    def notes(self) -> list[str]:
        """Warnings, and what was left out or assumed in reading the model's files."""
        return notes_of(self._space)

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> "Model":
        """Return the model with other parameters: numbers, expressions or tables.

        A name that Python reserves goes in a dict: `model.set({"lambda": 0.2})`.
        """
        return self._variant(set={**(values or {}), **named})

    def degrees(self, cell: Cell) -> "pd.Series[int]":
        """Return the impact degree of each cell that has one, as seen from a cell at time 0.

        A cell is an id, or a position such as `(3, 4)`. On a grid, `.unstack()` gives a matrix.
        """
        import pandas as pd

        space, place = self._space, self._document.name
        if not space.degrees:
            raise InputError(f"{place}: the model has no impact degrees. Add 'impact'.")
        if drawn := drawn_in(space.cells, space.degrees):
            raise InputError(
                f"{place}: the degrees rest on '{min(drawn)}', which each run draws anew. Fix "
                "it in a table."
            )
        number = self._number(cell, place)
        degrees = degrees_from(space.cells, space.degrees, number)
        reached = np.flatnonzero(degrees >= 0)
        labels = self._roster.labels(reached)
        names = ["id"] if "id" in labels else list(labels)
        return pd.DataFrame(labels | {"degree": degrees[reached]}).set_index(names)["degree"]

    def neighbourhoods(self, cell: Cell) -> list[list[Any]]:
        """Return a cell's nested neighbourhoods: the g-th holds all cells of degree g or less."""
        degrees = self.degrees(cell)
        return [degrees.index[degrees <= g].tolist() for g in range(int(degrees.max()) + 1)]

    def _number(self, cell: Cell, place: str) -> int:
        is_position = isinstance(cell, Sequence | np.ndarray) and not isinstance(cell, str)
        number = self._roster.find(np.ravel(cell).tolist() if is_position else str(cell), place)
        if (exists := self._space.cells.exists) is not None and not exists[number]:
            raise InputError(f"{place}: cell {cell} is left out by 'where'. Choose another.")
        return number

    def _provenance(self, seed: int, engine: str = "automaton", **more: Any) -> dict[str, Any]:
        """Return the attributes that say how a result was made. `more` goes into its summary."""
        from epicell._results.datasets import provenance

        changes = self._changes
        made = {
            "set": {
                setting.name: setting.value.value or setting.value.model_dump(exclude_defaults=True)
                for setting in changes.settings
                if setting.keys[0] == "--set"
            },
            "scenarios": changes.scenarios,
            "until": changes.until,
            "step": changes.step,
        }
        made = {key: value for key, value in made.items() if value}
        return provenance(self._space, seed, made, check(self, engine=engine) | more)

    def _variant(
        self,
        *,
        scenario: str | None = None,
        set: Mapping[str, Any] | None = None,
        until: object = None,
        step: object = None,
    ) -> "Model":
        changes = (
            self._changes if scenario is None else self._changes.with_scenario(self._spec, scenario)
        )
        if set:
            values = validate_parameters(plain(set), self._document)
            settings = [Setting(name, value, ("--set", name)) for name, value in values.items()]
            changes = replace(changes, settings=(*changes.settings, *settings))
        if until is not None:
            changes = replace(changes, until=str(until))
        if step is not None:
            changes = replace(changes, step=str(step))
        return (
            self
            if changes is self._changes
            else Model(self._document, self._spec, self._roster, changes)
        )

    def __repr__(self) -> str:
        return (
            f"<epicell.Model '{self.name}': {self._space.cells.population:,} cells, states "
            f"{', '.join(self.states)}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self._document, self._spec, self._roster, self._changes)

    def _repr_html_(self) -> str:
        from epicell._report.pages import model_page

        return model_page(check(self))


ModelSource = Model | str | os.PathLike[str] | Mapping[str, Any]


def load(source: ModelSource) -> Model:
    """Return the model in a YAML file, a built-in example, or a dict of the same shape."""
    if isinstance(source, Model):
        return source
    document = document_from_dict(source) if isinstance(source, Mapping) else _read(source)
    spec = validate(document)
    roster = read_roster(document, spec)
    model = Model(document, spec, roster, Changes())
    for name in spec.scenarios:
        define(document, spec, roster.given, Changes().with_scenario(spec, name))
    return model


def _read(source: str | os.PathLike[str]) -> Document:
    name, examples = os.fspath(source), example_paths()
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path's version can raise)
    if not os.path.isfile(path):  # noqa: PTH113 (likewise)
        if name in examples:
            return read_document(examples[name], f"{name}.yaml")
        if not path.suffix and len(path.parts) < 2 and not os.path.lexists(path):
            raise InputError(f"there is no file or example '{name}'. {suggest(name, examples)}")
    return read_document(path, name)


def check(
    model: ModelSource,
    *,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    engine: str = "automaton",
) -> dict[str, Any]:
    """Check a model without running it, and return how it was understood, as plain data.

    Its `equations` are differential, unless `engine` is "mean-field".
    """

    variant = load(model)._variant(scenario=scenario, set=set, until=until, step=step)
    return summarise(variant._space, variant._spec, one_of("--engine", engine, ENGINES))


def schema() -> dict[str, Any]:
    """Return the JSON Schema of the model file."""
    return json_schema()
