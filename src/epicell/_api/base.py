"""What every model can do, whatever the kind of its file."""

import abc
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

if TYPE_CHECKING:
    import pandas as pd

Cell = str | int | Sequence[int]


class Model(abc.ABC):
    """A checked model, made by `load`. It never changes: `set` returns another."""

    __module__ = "epicell"

    @property
    @abc.abstractmethod
    def name(self) -> str: ...

    @property
    @abc.abstractmethod
    def states(self) -> list[str]: ...

    @property
    @abc.abstractmethod
    def parameters(self) -> dict[str, Any]:
        """Each parameter's number, or its expression or table if it varies."""

    @property
    @abc.abstractmethod
    def scenarios(self) -> list[str]: ...

    @property
    @abc.abstractmethod
    def notes(self) -> list[str]:
        """Warnings, and what was left out or assumed in reading the model's files."""

    @property
    @abc.abstractmethod
    def files(self) -> dict[str, Path]:
        """The other files that the model has read, by their names from its folder."""

    def set(self, values: Mapping[str, Any] | None = None, /, **named: Any) -> Self:
        """Return the model with other parameters: numbers, expressions or tables.

        A name that Python reserves goes in a dict: `model.set({"lambda": 0.2})`.
        """
        return self._variant(set={**(values or {}), **named})

    @abc.abstractmethod
    def contacts(self, cell: Cell) -> "dict[str, pd.Index[Any] | None]":
        """Return, by layer, the ids or positions of those who can infect a cell at time 0.

        A layer that rests on an attribute that each run draws anew has None.
        """

    @abc.abstractmethod
    def degrees(self, cell: Cell) -> "pd.Series[int]":
        """Return the impact degree of each cell that has one, as seen from a cell at time 0.

        A cell is an id, or a position such as `(3, 4)`. On a grid, `.unstack()` gives a matrix.
        """

    def neighbourhoods(self, cell: Cell) -> list[list[Any]]:
        """Return a cell's nested neighbourhoods: the g-th holds all cells of degree g or less."""
        degrees = self.degrees(cell)
        return [degrees.index[degrees <= g].tolist() for g in range(int(degrees.max()) + 1)]

    @abc.abstractmethod
    def _variant(
        self,
        *,
        scenario: str | None = None,
        set: Mapping[str, Any] | None = None,
        until: object = None,
        step: object = None,
    ) -> Self: ...

    @abc.abstractmethod
    def _summary(self, engine: str = "automaton") -> dict[str, Any]: ...

    def _repr_html_(self) -> str:
        from epicell._report.pages import model_page

        return model_page(self._summary())
