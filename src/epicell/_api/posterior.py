"""Draws of parameters from a fit, for runs that carry its uncertainty."""

import functools
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.fitting.findings import interval
from epicell._analysis.fitting.modes import typical_of
from epicell._analysis.fitting.problem import REPORTING
from epicell._analysis.summary import long_steps
from epicell._api.fit_records import fit_record, record_in
from epicell._api.fits import Fit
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
    """Draws of a model's parameters. `reporting` has each draw's share, or one for all, if known.

    `fit` is the record of the fit that they come from, unless they are a bare table.
    """

    names: list[str]
    draws: NDArray[np.float64]
    source: dict[str, Any]
    is_of_equations: bool
    reporting: NDArray[np.float64] | None
    fit: dict[str, Any] | None

    @functools.cached_property
    def typical(self) -> dict[str, float]:
        """The values that stand for all the draws: as a rule, the medians of the largest mode."""
        if self.fit and self.fit["typical"]:
            return {name: self.fit["typical"][name] for name in self.names}
        return dict(zip(self.names, typical_of(self.draws).tolist(), strict=True))

    @property
    def notes(self) -> list[str]:
        if not (self.fit and self.fit["warning_codes"]):
            return []
        return ["--posterior: the fit has warnings, which hold for these results too."]

    def about(self, seed: int) -> dict[str, Any]:
        """Return what a result's summary keeps of the draws and of their fit."""
        about = self.source | {"parameters": self.names, "draws": len(self.draws), "fit": self.fit}
        if (shares := self.reporting) is not None:
            dealt = shares[self._order(seed)] if len(shares) > 1 else shares
            about["reporting"] = interval(shares)
            about["reporting_by_run"] = [float(f"{share:.4g}") for share in dealt]
        return about

    def for_runs(self, seed: int, numbers: range) -> NDArray[np.float64]:
        """Deal the draws out in an order that the seed fixes, so that run 7 can be made alone."""
        return np.asarray(self.draws[self._order(seed)[np.array(numbers) % len(self.draws)]])

    def _order(self, seed: int) -> NDArray[np.intp]:
        return np.argsort(np.random.PCG64(seed).random_raw(len(self.draws)), kind="stable")


def read_posterior(source: PosteriorSource, model: RuleModel) -> Posterior:
    about: dict[str, Any] = {}
    if isinstance(source, str | os.PathLike):
        path = Path(source) / "posterior.csv" if Path(source).is_dir() else Path(source)
        file = read_file(path, "--posterior")
        table, fit = read_table(file).with_header(), record_in(path.parent)
        about = {"file": Path(file.name).name, "sha256": file.digest}
    else:
        table = table_in_memory(getattr(source, "posterior", source), "posterior").with_header()
        fit = fit_record(source.to_dict()) if isinstance(source, Fit) else None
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
    fit, shares = fit and _matched(fit, names, draws), None
    if REPORTING in table.header and REPORTING not in known:
        shares = table.numbers(table.position(REPORTING, "--posterior"))
    elif fit:
        shares = np.array([fit["reporting"] or fit["parameters"][REPORTING]["median"]])
    return Posterior(names, draws, about, is_of_equations, shares, fit)


def _matched(
    fit: dict[str, Any], names: list[str], draws: NDArray[np.float64]
) -> dict[str, Any] | None:
    """Return a fit's record if these draws can be its own, with a warning if they were changed."""
    if not {*names} <= {*fit["parameters"]}:
        return None
    for name, column in zip(names, draws.T, strict=True):
        stored = fit["parameters"][name]
        if not all(np.isclose(value, stored[key]) for key, value in interval(column).items()):
            codes = [*fit["warning_codes"], {"key": "altered", "name": name}]
            return fit | {"typical": None, "warning_codes": codes}
    return fit


def engine_notes(space: Space) -> list[str]:
    """Warn that the automaton would not follow equations that were fitted."""
    if not any(long_steps(space)):
        return []
    return [
        f"{space.cells.document.name}: the equations were fitted, but on the automaton steps of "
        f"{space.definition.clock.step:g} lengthen the stays. To project the fit, run it with "
        "--engine ode or a shorter --step."
    ]
