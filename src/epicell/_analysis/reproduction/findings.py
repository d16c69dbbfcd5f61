"""Gather the reproduction numbers as plain data. One that does not exist is None, with a reason."""

import functools
import math
from collections.abc import Callable
from typing import Any

from epicell._analysis.reproduction import over_time
from epicell._analysis.reproduction.background import Undefined, ways_in
from epicell._analysis.reproduction.individual import Individual
from epicell._analysis.reproduction.next_generation import formula, ode_r0
from epicell._analysis.reproduction.threshold import find_threshold
from epicell._analysis.steady import Steady
from epicell._engines.equations.system import Remark
from epicell._space.space import Space

_SUMMARY = ("population", "share_above_one", "min", "max")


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
        self._individual: Individual | Undefined
        try:
            self._individual = Individual(space)
        except Undefined as reason:
            self._individual = reason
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
        return isinstance(self._individual, Individual)

    @property
    def individual(self) -> Individual:
        if isinstance(self._individual, Undefined):
            raise self._individual
        return self._individual

    @functools.cached_property
    def _steady(self) -> Steady:
        ways_in(self.space.definition)
        return Steady(self.space, "ode")

    @functools.cached_property
    def _unsettled(self) -> Individual:
        return Individual(self.space, settles=False)

    @property
    def simulated(self) -> Individual:
        """What simulations start from: the initial shares, if settling leaves nobody to infect."""
        individual = self.individual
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
        steady = self._steady
        is_spontaneous = (steady.rates(steady.disease_free)[steady.infecting] > 0).any()
        return [
            *self.individual.remarks(),
            *[{"key": "spontaneous", "names": ""}] * bool(is_spontaneous),
            *(r for r in steady.system.remarks() if r["key"] in ("mixing", "after", "averaged")),
        ]

    def _summary(self, key: str) -> float:
        return _rounded(self.individual.summary(self.individual.lead)[key])

    def _ode(self) -> float:
        return _rounded(ode_r0(self._steady))

    def _formula(self) -> dict[str, str]:
        if (found := formula(self._steady, self._ode())) is None:
            raise Undefined("no_formula")
        return found

    def _ways(self) -> dict[str, dict[str, float | None]]:
        if not self.is_defined:
            return {}
        individual, found = self.individual, {}
        for k in sorted(range(len(individual.ways)), key=lambda k: -individual.means[k]):
            own = individual.summary(k) | {"ode": ode_r0(self._steady, individual.ways[k])}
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
