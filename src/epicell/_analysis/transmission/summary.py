"""The figures of a log of infections, from a few passes over its blocks."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from epicell._analysis.transmission import offspring
from epicell._analysis.transmission.cases import Cases
from epicell._analysis.transmission.offspring import Histogram
from epicell._analysis.transmission.ratios import RatioSums, share_interval
from epicell._analysis.transmission.rt import Cohorts
from epicell._results.datasets import summary_of
from epicell._results.measures import n_people
from epicell._results.recorders import infection_log as log
from epicell._results.recorders.infection_table import StoredLog

EARLY_SHARE = 0.01
"""A run is in its early phase until it has had new infections in this share of its people."""
_EARLY_CUT_SHORT = 0.001
"""The early cohort ends where more than this share is cut short. Those have the longest intervals,
so even a few would show. With no tolerance, one long case in a million would leave no cohort."""
_MOST_INFECTIONS = 0.8


def _added(histogram: Histogram, values: NDArray[Any]) -> Histogram:
    counts = np.bincount(values, minlength=len(histogram))
    counts[: len(histogram)] += histogram
    return counts


def _entry_states(summary: Mapping[str, Any]) -> NDArray[np.bool_]:
    """Tell for each state whether a rule leads to it from outside the infected states."""
    rules = (rule for rule in summary["rules"] if set(rule["from"]) - set(summary["infected"]))
    return np.isin(summary["states"], [state for rule in rules for state in rule["to"]])


class Cohort:
    """Some cases, as histograms of their offspring and of the steps from each to its offspring.

    In continuous time the histogram has the nearest whole steps, but the mean is not rounded.
    """

    def __init__(self, step: float) -> None:
        self.step, self.size, self._total_steps = step, 0, 0.0
        self.offspring: Histogram = np.zeros(1, np.int64)
        self.intervals: Histogram = np.zeros(1, np.int64)

    def add(self, offspring: NDArray[Any], intervals: NDArray[Any]) -> None:
        """Take some of its cases, and some of its intervals."""
        self.size += len(offspring)
        self.offspring = _added(self.offspring, offspring)
        self.intervals = _added(self.intervals, np.rint(intervals).astype(np.int64))
        self._total_steps += float(intervals.sum())

    def figures(self) -> dict[str, Any]:
        """Return its means and its dispersion, with None for what it has too few cases for."""
        n_intervals = int(self.intervals.sum())
        steps = self._total_steps / n_intervals if n_intervals else None
        return {
            "generation_interval": None if steps is None else steps * self.step,
            "offspring": offspring.mean(self.offspring),
            "dispersion": offspring.dispersion(self.offspring),
            "share_causing_80": offspring.share_causing(self.offspring, _MOST_INFECTIONS),
        }


class Transmission:
    """What a result's log says of the infections of people, pooled over its runs.

    Attributes:
        ended: The cases that could infect no more when their run ended.
        early: Those of each run's early phase, as far as they have ended. A first case that starts
            part of the way through its infection, as by skipping a latent state, is left out.
        n_early_times: The recorded times that are early enough for their cases to have ended.
        first_cases: How many were infected at the start.
        imported: How many came later with no source.
        by_layer: How many came by each of the log's layers.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        summary, self.log = summary_of(dataset), StoredLog(dataset)
        self.cases = Cases(self.log)
        self.cohorts = Cohorts(self.cases)
        self.rt = self.cohorts.table()
        self.ended, self.early = Cohort(summary["step"]), Cohort(summary["step"])
        self.n_early_times = self.cohorts.n_complete(_EARLY_CUT_SHORT)
        self._is_entry = _entry_states(summary)
        self._early_until = self._early_phases(EARLY_SHARE * n_people(summary))
        by_layer = np.zeros(len(self.log.layers) + 1, np.int64)
        for block in self.log.blocks():
            is_person = self.cases.is_person(block)
            by_layer = _added(by_layer, self.log.rows[block, log.LAYER][is_person] + 1)
            self._add_to_cohorts(block, is_person)
        self.first_cases = int(self.cohorts.sizes[0])
        self.imported, self.by_layer = int(by_layer[0]) - self.first_cases, by_layer[1:]
        self.attack_rates = {
            name: rate for k, name in enumerate(self.log.groups) if (rate := self._attack_rate(k))
        }

    def _early_phases(self, infections: float) -> NDArray[np.int64]:
        """Return for each run the last time of its early cohort, as an index."""
        n_runs, last = len(self.log.starts) - 1, self.n_early_times - 1
        until, seen = np.full(n_runs, last), np.zeros(n_runs, np.int64)
        for block in self.log.blocks():
            times = self.log.rows[block, log.TIME]
            is_new = (times > 0) & self.cases.is_person(block)
            runs, times = self.log.runs_of(block)[is_new], times[is_new]
            counts = np.bincount(runs, minlength=n_runs)
            wanted = int(np.ceil(infections)) - seen
            reach = np.flatnonzero((wanted > 0) & (wanted <= counts))
            rows = (counts.cumsum() - counts + wanted - 1)[reach]
            until[reach] = np.minimum(times[rows] - 1, last)
            seen += counts
        return until

    def _add_to_cohorts(self, block: slice, is_person: NDArray[np.bool_]) -> None:
        cases, times = self.cases, self.log.rows[block, log.TIME]
        until, counts = self._early_until[self.log.runs_of(block)], cases.offspring[block]
        is_linked = is_person & (cases.infector[block] >= 0)
        infectors = cases.infector[block][is_linked]
        their_times = self.log.rows[infectors, log.TIME]
        intervals = self.log.steps_to(block)[is_linked] - self.log.steps_to(infectors)
        has_ended = is_person & ~cases.is_cut_short[block]
        self.ended.add(counts[has_ended], intervals[~cases.is_cut_short[infectors]])
        is_early = is_person & (times <= until) & self._is_entry[self.log.rows[block, log.STATE]]
        of_early = np.flatnonzero(their_times <= until[is_linked])
        of_early = of_early[self._is_entry[self.log.rows[infectors[of_early], log.STATE]]]
        self.early.add(counts[is_early], intervals[of_early])

    def _attack_rate(self, group: int) -> dict[str, float] | None:
        """Return the share of their susceptible fellows whom the groups' first cases infected."""
        n_runs, by_case, by_run = len(self.log.starts) - 1, RatioSums(1), RatioSums(1)
        totals, n_groups = np.zeros((2, n_runs)), 0
        for block in self.log.blocks():
            members = self.log.rows[block, log.FIRST_GROUP + group]
            is_first = (members > 0) & ~self.cases.is_cut_short[block] & self.cases.is_person(block)
            members, runs = members[is_first], self.log.runs_of(block)[is_first]
            infected = np.minimum(self.cases.group_offspring[group][block][is_first], members)
            by_case.add(members[:, None], infected[:, None])
            totals += [np.bincount(runs, values, n_runs) for values in (members, infected)]
            n_groups += len(members)
        if not n_groups:
            return None
        by_run.add(totals[0, :, None], totals[1, :, None])
        variance = max(by_case.variance[0], by_run.variance[0])
        low, high = share_interval(by_case.y[0], by_case.x[0], variance)
        return {"rate": float(by_case.ratio[0]), "low": low, "high": high, "groups": n_groups}

    @property
    def n_cases(self) -> int:
        """All the infections of people, with the first cases."""
        return int(self.cohorts.sizes.sum())

    @property
    def n_cut_short(self) -> int:
        """The cases that could still infect at the end."""
        return self.n_cases - self.ended.size

    @property
    def imported_share(self) -> float | None:
        """The share of the infections after the start that have no source."""
        new_cases = self.n_cases - self.first_cases
        return self.imported / new_cases if new_cases else None

    @property
    def layers(self) -> dict[str, float | None]:
        """Each layer's share of the infections with a source, which the run's end cannot bias."""
        total, counts = int(self.by_layer.sum()), self.by_layer.tolist()
        shares = (count / total if total else None for count in counts)
        return dict(zip(self.log.layers, shares, strict=True))

    def figures(self) -> dict[str, Any]:
        """Return `transmission` of the JSON."""
        return {
            "layers": self.layers,
            **self.ended.figures(),
            "cases": self.n_cases,
            "cut_short": self.n_cut_short,
            "imported": self.imported_share,
            "secondary_attack_rates": self.attack_rates,
            "early": {"cases": self.early.size, **self.early.figures()},
            "through_vectors": bool(self.log.vectors),
        }
