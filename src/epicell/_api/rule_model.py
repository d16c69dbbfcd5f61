"""A model of states and rules, from YAML or a dict."""

import copy
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack, final

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.summary import as_written, equations_of, notes_of, parameters_of, summarise
from epicell._api.model import Cell, Model, Origin, Overrides
from epicell._api.options import check_name, mapping, one_of
from epicell._engines.base import Engine, RunOptions
from epicell._engines.registry import DEFAULT_ENGINE, engine_class, engine_names
from epicell._errors import InputError
from epicell._inputs.tables import fold_name
from epicell._messages import Message, option
from epicell._model.define import Changes, define
from epicell._model.document import Document
from epicell._model.loader import plain_data
from epicell._model.lookup_files import read_scenario_files
from epicell._model.schema import Parameter, Spec
from epicell._model.scope import Setting
from epicell._model.validation import validate, validate_parameters
from epicell._model.walks import is_factor
from epicell._space.degrees import degrees_from, drawn_in
from epicell._space.model_family import ModelFamily
from epicell._space.places import check_map, map_of
from epicell._space.roster import Roster
from epicell._space.roster_reader import read_roster
from epicell._space.space import build_space

if TYPE_CHECKING:
    import pandas as pd

    from epicell._analysis.sweep import Sweeper
    from epicell._runs.runner import FinishedRuns


def rule_engine(name: str) -> type[Engine]:
    """Return the engine of a name, which must be one that runs states and rules."""
    engine = engine_class(name)
    if engine is Engine or not engine.runs_rules:
        one_of(option("engine"), name, engine_names(runs_rules=True))
    return engine


@final
class RuleModel(Model):
    """A checked document with some changes, and the space that they give."""

    def __init__(self, document: Document, spec: Spec, roster: Roster, changes: Changes) -> None:
        self._document, self._spec, self._roster, self._changes = document, spec, roster, changes
        read_scenario_files(document, spec)
        definition = define(document, spec, roster.given, changes)
        self._space = build_space(document, spec, roster, definition)
        self._summaries: dict[str, dict[str, Any]] = {}
        self._built_equations: dict[tuple[str, bool], dict[str, Any]] = {}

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
        return list(self._notes)

    @cached_property
    def _notes(self) -> list[str]:
        """The notes, kept because every run asks for them and they take a pass over the cells."""
        return notes_of(self._space)

    @property
    def files(self) -> dict[str, Path]:
        return dict(self._document.files)

    @property
    def places(self) -> dict[str, str]:
        places = map_of(self._document)
        return dict(zip(places.keys, places.names, strict=True)) if places else {}

    def contacts(self, cell: Cell) -> "dict[str, pd.Index[Any] | None]":
        number = self._number(cell, self._document.name)
        found = {name: self._space.first_contacts(name, number) for name in self._space.layers}
        return {name: None if of is None else self._index(of) for name, of in found.items()}

    def degrees(self, cell: Cell) -> "pd.Series[int]":
        import pandas as pd

        space, place = self._space, self._document.name
        if not space.degrees:
            raise InputError(Message("api.no-degrees", place))
        if drawn := drawn_in(space.cells, space.degrees):
            raise InputError(Message("api.random-degrees", place, attribute=min(drawn)))
        number = self._number(cell, place)
        degrees = degrees_from(space.cells, space.degrees, number)
        reached = np.flatnonzero(degrees >= 0)
        return pd.Series(degrees[reached], self._index(reached), name="degree")

    def _index(self, cells: NDArray[np.intp]) -> "pd.Index[Any]":
        """Return the ids or the positions of some cells."""
        import pandas as pd

        labels = self._roster.labels(cells)
        return pd.DataFrame(labels).set_index(["id"] if "id" in labels else list(labels)).index

    def _number(self, cell: Cell, place: str) -> int:
        """Return the number of the cell that has an id or a position."""
        is_position = isinstance(cell, Sequence | np.ndarray) and not isinstance(cell, str)
        number = self._roster.find(np.ravel(cell).tolist() if is_position else str(cell), place)
        if (exists := self._space.cells.exists) is not None and not exists[number]:
            raise InputError(Message("api.cell-left-out", place, cell=cell))
        return number

    @property
    def _origin(self) -> Origin:
        document = self._document
        path = document.folder / Path(document.name).name if document.lines else None
        return Origin(document.name, path, document.text, document.digests, document.paths)

    def _asked_changes(self) -> dict[str, Any]:
        changes = self._changes
        given = [setting for setting in changes.settings if setting.keys[0] == "--set"]
        asked = {
            "set": {setting.name: as_written(setting.value) for setting in given},
            "scenarios": changes.scenarios,
            "until": changes.until,
            "step": changes.step,
            "start": changes.start,
        }
        return {key: value for key, value in asked.items() if value}

    def _with_changes(self, changes: Changes) -> "RuleModel":
        added = changes.settings[len(self._changes.settings) :]
        has_files = any(isinstance(setting.value.file, str) for setting in added)
        document = self._document.copy() if has_files else self._document
        return RuleModel(document, self._spec, self._roster, changes)

    def _variant(self, **overrides: Unpack[Overrides]) -> "RuleModel":
        changes = self._changes
        if (scenario := overrides.get("scenario")) is not None:
            changes = changes.with_scenario(self._spec, str(scenario))
        if given := mapping("set", overrides.get("set")):
            values = validate_parameters(plain_data(given), self._document)
            settings = [
                Setting(name, self._located(value), ("--set", name))
                for name, value in values.items()
            ]
            changes = replace(changes, settings=(*changes.settings, *settings))
        if (until := overrides.get("until")) is not None:
            changes = replace(changes, until=str(until))
        if (step := overrides.get("step")) is not None:
            changes = replace(changes, step=str(step))
        return self if changes is self._changes else self._with_changes(changes)

    def _located(self, parameter: Parameter) -> Parameter:
        """Look for a file that an option names in the working folder, before the model's."""
        is_named = isinstance(parameter.file, str) and self._document.within is None
        if is_named and os.path.isfile(parameter.file):  # noqa: PTH113 (Path's version can raise)
            return parameter.model_copy(update={"file": str(Path(parameter.file).resolve())})
        return parameter

    def _starting(self, date: str) -> "RuleModel":
        """Return the model with a date for its time 0."""
        return self._with_changes(replace(self._changes, start=date))

    def _with_numbers(self, values: Mapping[str, float], *, beneath: bool = False) -> "RuleModel":
        numbers = tuple(
            Setting(name, Parameter(value=repr(float(value))), ("parameters", name), is_sample=True)
            for name, value in values.items()
            if not is_factor(name)
        )
        factors = (*self._changes.factors, *(item for item in values.items() if is_factor(item[0])))
        earlier = self._changes.settings
        settings = (*numbers, *earlier) if beneath else (*earlier, *numbers)
        return self._with_changes(replace(self._changes, settings=settings, factors=factors))

    def _family(self, typical: Mapping[str, float], *, beneath: bool = False) -> ModelFamily:
        changed = {setting.name for setting in self._changes.settings} if beneath else ()
        labels = {name: f"{name}#1" if name in changed else name for name in typical}
        return ModelFamily(
            lambda values: self._with_numbers(values, beneath=beneath)._space, typical, labels
        )

    def _settled_values(self) -> list[Any]:
        definition = self._space.definition
        starts = [(plan.name, plan.at) for plan in definition.interventions]
        return [self.parameters, starts, definition.clock.step]

    def _scenario_place(self, name: str) -> str:
        return self._document.place(("scenarios", name))

    def _no_scenarios(self) -> Message:
        return Message("api.no-scenarios", self._document.place(("scenarios",)))

    def _settings(self) -> dict[str, dict[str, Any]]:
        summary = self._summary()
        walks = {name: summary["walks"].get(name) for name in summary["parameters"]}
        return {part: summary[part] for part in ("parameters", "interventions")} | {"walks": walks}

    def _check_comparable(self, baseline: "RuleModel", name: str, place: str) -> None:
        if self._space.definition.clock != baseline._space.definition.clock:
            raise InputError(Message("api.scenario-changes-clock", place, name=name))
        pairs = self._space.definition.observations, baseline._space.definition.observations
        for changed in (a for a, b in zip(*pairs, strict=True) if a.every != b.every):
            names = {"scenario": name, "name": changed.name}
            raise InputError(Message("observe.scenario-changes-every", place, **names))

    def _attribute(self, name: str) -> str:
        known = [*self._spec.cells.attributes, *self._roster.given.columns]
        alike = [other for other in known if fold_name(other) == fold_name(name)]
        if alike and name not in known:
            return alike[0]
        check_name(name, known, "api.unknown-attribute", option("by"))
        return name

    def _engine(self, name: str, options: RunOptions) -> Engine:
        (engine := rule_engine(name)(self._space, options)).check()
        return engine

    def _sweeper(self) -> "type[Sweeper]":
        from epicell._analysis.sweep import RuleSweeper

        return RuleSweeper

    def _summary(self, engine: str = DEFAULT_ENGINE) -> dict[str, Any]:
        if engine not in self._summaries:
            summary = summarise(self._space, self._spec, rule_engine(engine), self.notes)
            self._summaries[engine] = summary
        return copy.deepcopy(self._summaries[engine])

    def _equations(self, engine: str, *, if_small: bool = False) -> dict[str, Any]:
        if (key := (engine, if_small)) not in self._built_equations:
            # A dict's data, and a file that only a setting names, are not part of the identity.
            has_files = any(setting.value.file is not None for setting in self._changes.settings)
            identity = self._identity if self._document.lines and not has_files else None
            self._built_equations[key] = equations_of(
                self._space, engine_class(engine), if_small=if_small, identity=identity
            )
        return copy.deepcopy(self._built_equations[key])

    def _identity(self) -> object:
        document = self._document
        return document.name, document.text, [*document.digests.items()], self._changes

    def _run_notes(self, runs: "Sequence[FinishedRuns]", varied: Collection[str]) -> list[Message]:
        from epicell._analysis.idle import idle_interventions

        return idle_interventions(runs, varied)

    def __repr__(self) -> str:
        cells, states = self._space.cells.population, ", ".join(self.states)
        return f"<epicell.Model '{self.name}': {cells:,} cells, states {states}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return RuleModel, (self._document, self._spec, self._roster, self._changes)


def rule_model(document: Document) -> RuleModel:
    """Check a document, with each of its scenarios."""
    spec = validate(document)
    roster = read_roster(document, spec)
    model = RuleModel(document, spec, roster, Changes())
    check_map(model._space.cells)
    for name in spec.scenarios:
        define(document, spec, roster.given, Changes().with_scenario(spec, name))
    return model
