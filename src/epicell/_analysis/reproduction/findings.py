"""Gather the reproduction numbers as plain data. One that does not exist is None, with a reason."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

from epicell._analysis.reproduction import over_time
from epicell._analysis.reproduction.background import Undefined, Way, ways_in
from epicell._analysis.reproduction.first_values import check_first_values
from epicell._analysis.reproduction.formula import formula
from epicell._analysis.reproduction.individual import Individual
from epicell._analysis.reproduction.next_generation import ode_r0
from epicell._analysis.reproduction.threshold import find_threshold
from epicell._analysis.steady import Steady
from epicell._engines.equations.remarks import Remark, remarks
from epicell._engines.equations.strata import NoEquations
from epicell._space.space import Space

_SUMMARY = ("population", "share_above_one", "min", "max")
_OF_THE_EQUATIONS = ("mixing", "mixing_in_groups", "mixed_groups", "after", "in_bins", "quantiles")


class Findings:
    """Each number is worked out when first asked for, as some take far longer than the map."""

    def __init__(self, known: dict[str, Any] | None = None) -> None:
        self.known = {"reasons": {}} if known is None else known
        self.pending: dict[str, Callable[[], Any]] = {}

    def __getitem__(self, key: str) -> Any:
        if key in self.pending:
            try:
                self.known[key] = self.pending[key]()
            except Undefined as reason:
                self.known[key], self.known["reasons"][key] = None, str(reason)
            del self.pending[key]
        return self.known.get(key)

    def complete(self) -> dict[str, Any]:
        for key in list(self.pending):
            self[key]
        return self.known


def _rounded(value: float) -> float:
    """Drop the digits that are only rounding, so that an R0 of 2 reads as 2."""
    if math.isnan(value):
        raise Undefined("not_a_number")
    return float(f"{value:.12g}")


class Study:
    """The numbers of one model."""

    def __init__(self, space: Space) -> None:
        self.space, self.findings = space, Findings()
        self._individual: Individual | None = None
        self.reason: str | None = None
        """Why the cells have no R0, if they have none."""
        try:
            self._individual = Individual(space)
            check_first_values(self._individual)
        except Undefined as reason:
            self.reason = str(reason)
        self.findings.pending |= {key: functools.partial(self._summary, key) for key in _SUMMARY}
        self.findings.pending |= {
            "spectral": lambda: _rounded(self.individual.spectral),
            "ode": self._ode,
            "formula": self._formula,
            "ways": self._ways,
            "settled": self._settled,
            "approximations": self._remarks,
        }

    @property
    def is_defined(self) -> bool:
        return self.reason is None

    @property
    def can_simulate(self) -> bool:
        """Tell whether an outbreak can be followed from one case, as it can with no R0."""
        return self._individual is not None

    @property
    def individual(self) -> Individual:
        if self.reason or not self._individual:
            raise Undefined(self.reason)
        return self._individual

    @functools.cached_property
    def _steady(self) -> Steady:
        ways_in(self.space.definition)
        try:
            if self._individual:
                return self._individual.background.equations("ode")
            return Steady(self.space, "ode")
        except NoEquations:
            raise Undefined("too_many_classes") from None

    @functools.cached_property
    def _unsettled(self) -> Individual:
        return Individual(self.space, settles=False)

    @property
    def simulated(self) -> Individual:
        """What simulations start from: the initial shares, if settling leaves nobody to infect."""
        individual = self._individual or self.individual
        is_spent = not individual.background.is_initial and max(individual.means) < 1e-9
        return self._unsettled if is_spent else individual

    def _settled(self) -> dict[str, Any] | None:
        if not self.is_defined or self.individual.background.is_initial:
            return None
        totals, states = self.individual.background.totals, self.space.definition.states
        return {
            "shares": {
                state.name: round(total / self.space.cells.population, 9)
                for state, total in zip(states, totals, strict=True)
            },
            "population_at_start": _rounded(max(self._unsettled.means)),
            "simulated_from_start": self.simulated is not self.individual,
        }

    def _remarks(self) -> list[Remark]:
        if not self.is_defined:
            return []
        try:
            steady = self._steady
        except Undefined:
            return list(self.individual.remarks())
        is_spontaneous = (steady.rates(steady.disease_free)[steady.infecting] > 0).any()
        return [
            *self.individual.remarks(),
            *[{"key": "spontaneous", "names": ""}] * bool(is_spontaneous),
            *(r for r in remarks(steady.system) if r["key"] in _OF_THE_EQUATIONS),
        ]

    def _summary(self, key: str) -> float:
        return _rounded(self.individual.summary(self.individual.lead)[key])

    def _ode(self, way: Way | None = None) -> float:
        """Where the cells have no R0, classes may still follow all that changes."""
        steady, system = self._steady, self._steady.system
        is_whole = steady.has_all_updates and not system.unfollowed and not system.pools.frozen
        is_changing = self.can_simulate and not self.is_defined
        if is_changing and (self.reason != "set_by_illness" or not is_whole):
            raise Undefined(self.reason)
        try:
            value = _rounded(ode_r0(steady, way))
        except NoEquations:
            raise Undefined("too_many_classes") from None
        if is_changing and not value:
            raise Undefined(self.reason)
        return value

    def _formula(self) -> dict[str, str]:
        if (value := self.findings["ode"]) is None:
            raise Undefined(self.findings.known["reasons"]["ode"])
        if (found := formula(self._steady, value)) is None:
            raise Undefined("no_formula")
        return found

    def _ways(self) -> dict[str, dict[str, float | None]]:
        if not self.is_defined:
            return {}
        individual, found = self.individual, {}
        for k in sorted(range(len(individual.ways)), key=lambda k: -individual.means[k]):
            own = individual.summary(k) | {"ode": math.nan}
            with contextlib.suppress(Undefined):
                own["ode"] = self._ode(individual.ways[k])
            found[individual.ways[k].name] = {
                key: None if math.isnan(x) else _rounded(x) for key, x in own.items()
            }
        return found

    def add_threshold(
        self,
        name: str,
        space_at: Callable[[float], Space],
        cell: int | None,
        trials: over_time.Trials | None,
    ) -> None:
        """Find where `population` is 1, exactly and, given `trials`, by simulation too."""
        findings = self.findings
        findings.known["threshold_parameter"] = name

        def individual_at(value: float) -> Individual:
            return Individual(space_at(value))

        def exact() -> float:
            start = self.individual.cells.definition.values[name]
            return _rounded(find_threshold(lambda value: max(individual_at(value).means), start))

        findings.pending["threshold"] = exact
        if trials:

            def simulated() -> dict[str, float]:
                if findings["threshold"] is None:
                    raise Undefined(findings.known["reasons"]["threshold"])
                return over_time.experimental_threshold(
                    individual_at, findings["threshold"], cell, trials
                )

            findings.pending["experimental_threshold"] = simulated
