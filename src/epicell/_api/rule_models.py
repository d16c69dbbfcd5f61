"""A model of states and rules, from YAML or a dict."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, final

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.summary import ENGINES, notes_of, parameters_of, summarise
from epicell._api.base import Cell, Model
from epicell._api.options import one_of
from epicell._errors import InputError
from epicell._model.define import Changes, define
from epicell._model.document import Document
from epicell._model.loading import plain
from epicell._model.schema import Parameter, Spec
from epicell._model.scope import Setting
from epicell._model.validation import validate, validate_parameters
from epicell._space.degrees import degrees_from, drawn_in
from epicell._space.family import Family
from epicell._space.neighbours import pairs_of
from epicell._space.reading import read_roster
from epicell._space.roster import Roster
from epicell._space.space import build_space

if TYPE_CHECKING:
    import pandas as pd


@final
class RuleModel(Model):
    def __init__(self, document: Document, spec: Spec, roster: Roster, changes: Changes) -> None:
        self._document, self._spec, self._roster, self._changes = document, spec, roster, changes
        self._space = build_space(
            document, spec, roster, define(document, spec, roster.given, changes)
        )
        self._summaries: dict[str, dict[str, Any]] = {}

    @property
    def name(self) -> str:
        return self._space.definition.name

    @property
    def states(self) -> list[str]:
        return list(self._spec.states)

    @property
    def parameters(self) -> dict[str, Any]:
        return parameters_of(self._space, self._spec)

    @property
    def scenarios(self) -> list[str]:
        return list(self._spec.scenarios)

    @property
    def notes(self) -> list[str]:
        return notes_of(self._space)

    @property
    def files(self) -> dict[str, Path]:
        return dict(self._document.files)

    def contacts(self, cell: Cell) -> "dict[str, pd.Index[Any] | None]":
        cells, chosen = self._space.cells, np.array([self._number(cell, self._document.name)])
        return {
            name: None
            if drawn_in(cells, [((1, layer),)])
            else self._index(np.unique(pairs_of(cells, layer, chosen).source))
            for name, layer in self._space.layers.items()
        }

    def degrees(self, cell: Cell) -> "pd.Series[int]":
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
        return pd.Series(degrees[reached], self._index(reached), name="degree")

    def _index(self, cells: NDArray[np.intp]) -> "pd.Index[Any]":
        import pandas as pd

        labels = self._roster.labels(cells)
        return pd.DataFrame(labels).set_index(["id"] if "id" in labels else list(labels)).index

    def _number(self, cell: Cell, place: str) -> int:
        is_position = isinstance(cell, Sequence | np.ndarray) and not isinstance(cell, str)
        number = self._roster.find(np.ravel(cell).tolist() if is_position else str(cell), place)
        if (exists := self._space.cells.exists) is not None and not exists[number]:
            raise InputError(
                f"{place}: cell {cell} is left out by 'where' or by a wall. Choose another."
            )
        return number

    def _provenance(self, seed: int, engine: str = "automaton", **more: Any) -> dict[str, Any]:
        """Return the attributes that say how a result was made. `more` goes into its summary."""
        from epicell._results.datasets import provenance

        document, about = self._document, self._summary(engine) | more
        return provenance(document.text, document.digests, seed, self._asked_changes(), about)

    def _asked_changes(self) -> dict[str, Any]:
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
            "start": changes.start,
        }
        return {key: value for key, value in made.items() if value}

    def _variant(
        self,
        *,
        scenario: str | None = None,
        set: Mapping[str, Any] | None = None,
        until: object = None,
        step: object = None,
    ) -> "RuleModel":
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
            else RuleModel(self._document, self._spec, self._roster, changes)
        )

    def _starting(self, date: str) -> "RuleModel":
        return RuleModel(
            self._document, self._spec, self._roster, replace(self._changes, start=date)
        )

    def _with_numbers(self, values: Mapping[str, float], *, beneath: bool = False) -> "RuleModel":
        """Set parameters on top of all other changes, or beneath them."""
        own = tuple(
            Setting(name, Parameter(value=repr(float(value))), ("parameters", name))
            for name, value in values.items()
        )
        settings = (*own, *self._changes.settings) if beneath else (*self._changes.settings, *own)
        changes = replace(self._changes, settings=settings)
        return RuleModel(self._document, self._spec, self._roster, changes)

    def _family(self, typical: Mapping[str, float], *, beneath: bool = False) -> Family:
        """Return the models that differ from this one in some parameters."""
        changed = {setting.name for setting in self._changes.settings} if beneath else ()
        labels = {name: f"{name}#1" if name in changed else name for name in typical}
        return Family(lambda own: self._with_numbers(own, beneath=beneath)._space, typical, labels)

    def __repr__(self) -> str:
        return (
            f"<epicell.Model '{self.name}': {self._space.cells.population:,} cells, states "
            f"{', '.join(self.states)}>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return RuleModel, (self._document, self._spec, self._roster, self._changes)

    def _summary(self, engine: str = "automaton") -> dict[str, Any]:
        if one_of("--engine", engine, ENGINES) not in self._summaries:
            self._summaries[engine] = summarise(self._space, self._spec, engine)
        return copy.deepcopy(self._summaries[engine])


def rule_model(document: Document) -> RuleModel:
    """Check a document, with each of its scenarios."""
    spec = validate(document)
    roster = read_roster(document, spec)
    model = RuleModel(document, spec, roster, Changes())
    for name in spec.scenarios:
        define(document, spec, roster.given, Changes().with_scenario(spec, name))
    return model
