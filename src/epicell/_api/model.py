"""What every model can do, whatever the kind of its file."""

import abc
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypedDict, Unpack

from epicell._api.options import mapping
from epicell._engines.base import Engine, RunOptions
from epicell._engines.registry import DEFAULT_ENGINE
from epicell._messages import Message

if TYPE_CHECKING:
    import pandas as pd

    from epicell._analysis.sweep import Sweeper
    from epicell._runs.ensembles import ModelFamily
    from epicell._runs.runner import FinishedRuns

Cell = str | int | Sequence[int]


class Origin(NamedTuple):
    """Where a model came from.

    Attributes:
        name: What messages call its file.
        path: That file, or None for a dict.
        digests: The SHA-256 of each of its other inputs.
        inputs: The files that no output may replace.
    """

    name: str
    path: Path | None
    text: str
    digests: Mapping[str, str]
    inputs: Collection[Path]


class Overrides(TypedDict, total=False):
    """The options that change a model from what its file says. None changes nothing."""

    scenario: str | None
    set: Mapping[str, Any] | None
    until: object
    step: object


class Model(abc.ABC):
    """A checked model, made by `load`. It never changes: `set` returns another.

    Example:
        >>> model = epicell.load("sir")
        >>> isinstance(model, epicell.Model)
        True
    """

    __module__ = "epicell"

    @property
    @abc.abstractmethod
    def name(self) -> str:
        """The title of its reports.

        Example:
            >>> epicell.load("life-devs").name
            "Conway's Game of Life in Cell-DEVS"
        """

    @property
    @abc.abstractmethod
    def states(self) -> list[str]:
        """The names of its states. For Cell-DEVS, those of the values that its files show.

        Example:
            >>> epicell.load("sir").states
            ['S', 'I', 'R']
        """

    @property
    @abc.abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Each parameter's number, or its expression or table if it varies.

        Example:
            >>> epicell.load("std-devs").parameters["beta1"]
            0.15
        """

    @property
    @abc.abstractmethod
    def scenarios(self) -> list[str]:
        """The names of the scenarios in its file.

        Example:
            >>> epicell.load("life").scenarios
            []
        """

    @property
    @abc.abstractmethod
    def notes(self) -> list[str]:
        """Warnings, and what was left out or assumed in reading the model's files.

        Example:
            >>> epicell.load("sir").notes
            []
        """

    @property
    @abc.abstractmethod
    def files(self) -> dict[str, Path]:
        """The other files that the model has read, by their names from its folder.

        Example:
            >>> list(epicell.load("town").files)
            ['town.csv']
        """

    @property
    def places(self) -> dict[str, str]:
        """The name of each place of its `map`, by its key. It is empty if there is no map.

        Example:
            >>> epicell.load("town").places
            {}
        """
        return {}

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Change some parameters, or for Cell-DEVS some macros.

        Args:
            values: Numbers, expressions or tables, by name. A name that Python reserves, such as
                "lambda", can only be given here.
            **named: The same, as keywords.

        Returns:
            Another model. This one stays as it is.

        Example:
            >>> epicell.load("sir").set(beta=0.04).parameters["beta"]
            0.04
        """
        return self._variant(set=mapping("set", values) | named)

    @abc.abstractmethod
    def contacts(self, cell: Cell) -> "dict[str, pd.Index[Any] | None]":
        """Find those who can infect a cell at time 0.

        Args:
            cell: An id, or a position such as `(3, 4)`.

        Returns:
            Their ids or positions, by layer. A layer that rests on an attribute that each run
            draws anew has None.

        Example:
            >>> len(epicell.load("life-devs").contacts((3, 4))["life"])
            8
        """

    @abc.abstractmethod
    def degrees(self, cell: Cell) -> "pd.Series[int]":
        """Find the impact degrees, as seen from a cell at time 0.

        Args:
            cell: An id, or a position such as `(3, 4)`.

        Returns:
            The degree of each cell that has one. On a grid, `.unstack()` gives a matrix.

        Example:
            >>> int(epicell.load("impact-sir").degrees((3, 4)).min())
            0
        """

    def neighbourhoods(self, cell: Cell) -> list[list[Any]]:
        """Find a cell's nested neighbourhoods.

        Args:
            cell: An id, or a position such as `(3, 4)`.

        Returns:
            Lists of cells, of which the g-th holds all those of impact degree g or less.

        Example:
            >>> (3, 4) in epicell.load("impact-sir").neighbourhoods((3, 4))[0]
            True
        """
        degrees = self.degrees(cell)
        return [degrees.index[degrees <= g].tolist() for g in range(int(degrees.max()) + 1)]

    # The rest is what the commands need of each kind of model.

    @property
    @abc.abstractmethod
    def _origin(self) -> Origin: ...

    @abc.abstractmethod
    def _variant(self, **overrides: Unpack[Overrides]) -> Self:
        """Return the model with some changes. `set` goes on top of the scenario."""

    def _with_stored_changes(self, changes: Mapping[str, Any]) -> Self:
        """Return the model with the changes that `_asked_changes` gave, but for its end."""
        model = self
        for scenario in changes.get("scenarios", ()):
            model = model._variant(scenario=scenario)
        return model._variant(set=changes.get("set"), step=changes.get("step"))

    @abc.abstractmethod
    def _with_numbers(self, values: Mapping[str, float], *, beneath: bool = False) -> Self:
        """Return the model with some parameters set over all other changes, or beneath them."""

    @abc.abstractmethod
    def _family(self, typical: Mapping[str, float], *, beneath: bool = False) -> "ModelFamily":
        """Return the models that differ from this one in some parameters."""

    @abc.abstractmethod
    def _asked_changes(self) -> dict[str, Any]:
        """Return the changes that were made to its file, as plain data."""

    @abc.abstractmethod
    def _settled_values(self) -> list[Any]:
        """Return the numbers that its changes come to, by which a checkpoint notices others."""

    @abc.abstractmethod
    def _scenario_place(self, name: str) -> str:
        """Return where a scenario of its file is written."""

    @abc.abstractmethod
    def _no_scenarios(self) -> Message:
        """Say that it has no scenario to compare, and how to give it one."""

    @abc.abstractmethod
    def _settings(self) -> dict[str, dict[str, Any]]:
        """Return what a scenario can change: its `parameters` and its `interventions`."""

    @abc.abstractmethod
    def _check_comparable(self, baseline: Self, name: str, place: str) -> None:
        """Refuse a scenario whose runs cannot share a table with the baseline's."""

    def _attribute(self, name: str) -> str:
        """Return the attribute that a user means by a name."""
        return name

    @abc.abstractmethod
    def _engine(self, name: str, options: RunOptions) -> Engine:
        """Return an engine that is bound to this model, and has accepted it."""

    @abc.abstractmethod
    def _sweeper(self) -> "type[Sweeper]": ...

    @abc.abstractmethod
    def _summary(self, engine: str = DEFAULT_ENGINE) -> dict[str, Any]:
        """Describe it as plain data. Equations that are still to be built have no key there."""

    def _equations(self, engine: str, *, if_small: bool = False) -> dict[str, Any]:
        """Return the keys of the equations that `_summary` leaves out."""
        return {}

    def _run_summary(self, runs: "Sequence[FinishedRuns]") -> dict[str, Any]:
        """Return what the runs of one or more variants add to the summary."""
        return {}

    @abc.abstractmethod
    def _run_notes(self, runs: "Sequence[FinishedRuns]", varied: Collection[str]) -> list[Message]:
        """Return the warnings that they give. `varied` are parameters that differ between runs."""

    def _provenance(self, seed: int, engine: str = DEFAULT_ENGINE, **added: Any) -> dict[str, Any]:
        """Return the attributes that say how a result was made. `added` goes into its summary."""
        from epicell._results.datasets import provenance

        origin, summary = self._origin, self._summary(engine)
        if "cell_devs" in added:
            added["cell_devs"] = summary["cell_devs"] | added["cell_devs"]
        return provenance(origin.text, origin.digests, seed, self._asked_changes(), summary | added)

    def _repr_html_(self) -> str:
        from epicell._report.pages import model_page

        return model_page(self._summary() | self._equations(DEFAULT_ENGINE, if_small=True))
