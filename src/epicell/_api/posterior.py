"""Draws of parameters from a fit, for runs that carry its uncertainty."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.summary import long_steps
from epicell._api.rule_models import RuleModel
from epicell._errors import InputError, listing
from epicell._inputs.files import read_file
from epicell._inputs.tables import read_table, table_in_memory
from epicell._space.space import Space

PosteriorSource = str | os.PathLike[str] | Any
"""A `Fit`, its folder, or a table with a column for each parameter."""
_OF_THE_DATA = ("reporting", "dispersion")


@dataclass(frozen=True)
class Posterior:
    names: list[str]
    draws: NDArray[np.float64]
    about: dict[str, Any]
    is_of_equations: bool

    @property
    def medians(self) -> dict[str, float]:
        return dict(zip(self.names, np.median(self.draws, axis=0).tolist(), strict=True))

    def for_runs(self, seed: int, numbers: range) -> NDArray[np.float64]:
        """Deal the draws out in an order that the seed fixes, so that run 7 can be made alone."""
        order = np.argsort(np.random.PCG64(seed).random_raw(len(self.draws)), kind="stable")
        return np.asarray(self.draws[order[np.array(numbers) % len(order)]])


def read_posterior(source: PosteriorSource, model: RuleModel) -> Posterior:
    about: dict[str, Any] = {}
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        file = read_file(path / "posterior.csv" if path.is_dir() else path, "--posterior")
        table, about = (
            read_table(file).with_header(),
            {"file": Path(file.name).name, "sha256": file.digest},
        )
    else:
        table = table_in_memory(getattr(source, "posterior", source), "posterior").with_header()
    known = model._spec.parameters
    names = [name for name in table.header if name in known]
    strange = [n for n in table.header if n not in known and not n.startswith(_OF_THE_DATA)]
    if strange or not names or not len(table):
        raise InputError(
            f"--posterior: {table.name} has {listing(strange or table.header)}, which "
            f"{model._document.name} does not have as parameters, or no draws. Use a fit of this "
            "model."
        )
    draws = np.column_stack([table.numbers(table.position(name, "--posterior")) for name in names])
    is_of_equations = any(n.startswith("dispersion") for n in table.header if n not in known)
    about |= {"parameters": names, "draws": len(draws)}
    return Posterior(names, draws, about, is_of_equations)


def engine_notes(space: Space) -> list[str]:
    """Warn that the automaton would not follow equations that were fitted."""
    if not any(long_steps(space)):
        return []
    return [
        f"{space.cells.document.name}: the equations were fitted, but on the automaton steps of "
        f"{space.definition.clock.step:g} lengthen the stays. To project the fit, run it with "
        "--engine ode or a shorter --step."
    ]
