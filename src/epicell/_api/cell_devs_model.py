"""A Cell-DEVS model, from the files of CD++."""

import copy
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, Self, Unpack, final

import numpy as np

from epicell._analysis.cell_devs import results, summary
from epicell._analysis.comparison import BASELINE
from epicell._api.model import Cell, Model, Origin, Overrides
from epicell._api.options import check_name, mapping
from epicell._cdpp.macros import NewBody
from epicell._cdpp.metadata import read_time
from epicell._cdpp.space import CellSpace, read_space
from epicell._engines.base import RunOptions, refuse
from epicell._engines.cell_devs.axes import States, choose_states, survey_model
from epicell._engines.cell_devs.engine import CellDevsEngine
from epicell._engines.cell_devs.plan import Plan
from epicell._engines.registry import DEFAULT_ENGINE, engine_class
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._results.axes import AXES
from epicell._space.arrays import Reals

if TYPE_CHECKING:
    import pandas as pd

    from epicell._analysis.sweep import Sweeper
    from epicell._runs.runner import FinishedRuns


def macro_body(value: object) -> str:
    """Return a value as the text of a macro. A whole number has no point, since a size cannot."""
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


@final
class CellDevsModel(Model):
    """Its parameters are the macros whose whole body is a number."""

    def __init__(self, path: Path, name: str, text: str | None, within: Path | None) -> None:
        self._path, self._space = path.absolute(), read_space(path, name, {}, text, within)
        self._bodies: dict[str, NewBody] = {}
        self._cache: dict[Any, Any] | None = None
        self._asked: dict[str, Any] = {"set": {}, "scenarios": []}

    @property
    def name(self) -> str:
        return summary.title_of(self._space)

    @property
    def states(self) -> list[str]:
        return list(self._summary()["states"])

    @property
    def parameters(self) -> dict[str, Any]:
        return dict(self._space.parameters)

    @property
    def scenarios(self) -> list[str]:
        return list(self._space.metadata.scenarios)

    @property
    def notes(self) -> list[str]:
        return list(self._space.sources.notes)

    @property
    def files(self) -> dict[str, Path]:
        return {name: (self._path.parent / name).resolve() for name in self._space.sources.digests}

    def contacts(self, cell: Cell) -> "dict[str, pd.Index[Any] | None]":
        import pandas as pd

        space, shape, position = self._space, np.array(self._space.shape), np.ravel(cell)
        is_whole = position.dtype.kind in "iu" and position.shape == shape.shape
        if not is_whole or (position % shape != position).any():
            given, first, last = (str(a.tolist()) for a in (position, 0 * shape, shape - 1))
            corners = {"first": first, "last": last}
            raise InputError(Message("api.off-grid", space.file, cell=given, **corners))
        others = position + np.array(space.neighbours)
        others = others % shape if space.is_wrapped else others
        others = others[(others % shape == others).all(1) & (others != position).any(1)]
        table = pd.DataFrame(np.unique(others, axis=0), columns=AXES[: len(shape)])
        return {space.name: table.set_index(list(table.columns)).index}

    def degrees(self, cell: Cell) -> NoReturn:
        raise InputError(Message("api.cell-devs-has-no-degrees", self._space.file))

    @property
    def _origin(self) -> Origin:
        space, sources = self._space, self._space.sources
        return Origin(space.file, self._path, space.text, sources.digests, sources.paths)

    @property
    def _until(self) -> int | None:
        until: int | None = self._asked.get("until", self._space.metadata.until)
        return until

    def _with_numbers(self, values: Mapping[str, Any], *, beneath: bool = False) -> Self:
        return self._with_bodies(values, lambda name: Message("cdpp.macro", name=name), beneath)

    def _with_bodies(
        self, values: Mapping[str, Any], place_of: Callable[[str], Message], beneath: bool = False
    ) -> Self:
        """Return a copy in which some macros, whose names ignore case, have other bodies."""
        variant, space = copy.copy(self), self._space
        if values:
            bodies = {
                str(name): NewBody(macro_body(values[name]), place_of(name)) for name in values
            }
            ordered = (bodies, self._bodies) if beneath else (self._bodies, bodies)
            last = {name.lower(): (name, body) for part in ordered for name, body in part.items()}
            variant._bodies, within = dict(last.values()), space.sources.within
            variant._space = read_space(
                self._path, space.file, variant._bodies, space.text, within, self._cache
            )
        return variant

    def _variant(self, **overrides: Unpack[Overrides]) -> "CellDevsModel":
        refuse(Message("runs.a-cell-devs-model"), step=overrides.get("step"))
        variant, asked = self, copy.deepcopy(self._asked)
        if (scenario := overrides.get("scenario")) is not None and scenario != BASELINE:
            known = [BASELINE, *self.scenarios]
            check_name(scenario, known, "model.unknown-scenario", option("scenario"))
            written = self._space.metadata.scenarios[scenario]
            variant = self._with_bodies(
                written.bodies, lambda name: Message("cdpp.macro", written.place, name=name)
            )
            asked["scenarios"].append(scenario)
        values = mapping("set", overrides.get("set"))
        variant = variant._with_bodies(values, lambda name: option("set", name))
        for name, value in values.items():
            asked["set"].pop(name, None)  # The last change must stay the last.
            asked["set"][name] = macro_body(value)
        if (until := overrides.get("until")) is not None:
            asked["until"] = read_time(until, option("until"))
        variant._asked = asked
        return variant

    def _family(self, typical: Mapping[str, float], *, beneath: bool = False) -> "MacroFamily":
        return MacroFamily(self, typical, beneath)

    def _asked_changes(self) -> dict[str, Any]:
        return {key: value for key, value in self._asked.items() if value or value == 0}

    def _settled_values(self) -> list[Any]:
        return sorted((name.lower(), body.text) for name, body in self._bodies.items())

    def _scenario_place(self, name: str) -> str:
        return self._space.metadata.scenarios[name].place

    def _no_scenarios(self) -> Message:
        macro = next(iter(self.parameters), "MACRO")
        return Message("api.no-macro-scenarios", self._space.file, macro=macro)

    def _settings(self) -> dict[str, dict[str, Any]]:
        numbers = {name.lower() for name in self.parameters}
        texts = {name: b.text for name, b in self._bodies.items() if name.lower() not in numbers}
        return {"parameters": self.parameters | texts, "interventions": {}}

    def _check_comparable(self, baseline: Self, name: str, place: str) -> None:
        if self._table_layout() != baseline._table_layout():
            raise InputError(Message("api.scenario-changes-table", place, name=name))

    def _table_layout(self) -> tuple[Any, ...]:
        return self._until, self._space.shape, self._space.metadata.infected

    def _engine(self, name: str, options: RunOptions) -> CellDevsEngine:
        _check_engine(name)
        plan = Plan.guess(self._space, survey_model(self._space), self._until)
        (engine := CellDevsEngine(self._space, options, plan)).check()
        return engine

    def _sweeper(self) -> "type[Sweeper]":
        from epicell._analysis.cell_devs.sweep import CellDevsSweeper

        return CellDevsSweeper

    def _summary(self, engine: str = DEFAULT_ENGINE) -> dict[str, Any]:
        _check_engine(engine)
        states = choose_states(survey_model(self._space), self._space.palette)
        described = summary.summarise_space(self._space) | self._state_summary(states)
        return described | {"until": self._until}

    def _state_summary(self, states: States) -> dict[str, Any]:
        """Describe some classes of values as its states, before any run."""
        initial = summary.initial_counts(self._space, states)
        return summary.summarise_states(self._space, states, range(len(initial)), initial)

    def _run_summary(self, runs: "Sequence[FinishedRuns]") -> dict[str, Any]:
        return results.summarise_runs(runs[0].engine, [outcome for _, outcome in runs])

    def _run_notes(self, runs: "Sequence[FinishedRuns]", varied: Collection[str]) -> list[Message]:
        return list(results.run_notes(runs[0].engine, [outcome for _, outcome in runs]))

    def __repr__(self) -> str:
        return f"<epicell.Model '{self.name}': {self._space.size:,} cells, Cell-DEVS>"


def _check_engine(name: str) -> None:
    """Accept its own engine, or the default that stands for it."""
    if name != DEFAULT_ENGINE and engine_class(name) is not CellDevsEngine:
        refuse(Message("runs.a-cell-devs-model"), engine=name)


class MacroFamily:
    """The variants of a Cell-DEVS model that differ in some macros. Each is read anew."""

    def __init__(self, model: CellDevsModel, typical: Mapping[str, float], beneath: bool) -> None:
        self._model, self._beneath, self.names = copy.copy(model), beneath, list(typical)
        self._model._cache = {}  # The files are read once, here.
        base = self._model._with_numbers(typical, beneath=beneath)
        self.base, self._until = base._space, base._until

    def space_at(self, sample: Reals, /) -> CellSpace:
        """Read the model with a value for each of `names`."""
        values = dict(zip(self.names, sample.tolist(), strict=True))
        variant = self._model._with_numbers(values, beneath=self._beneath)
        infected = variant._space.metadata.infected
        if variant._until != self._until or infected != self.base.metadata.infected:
            raise InputError(Message("api.macro-changes-table", self.base.file))
        return variant._space
