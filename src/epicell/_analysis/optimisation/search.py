"""A search for the least cost under conditions, which needs no derivatives and few evaluations.

It covers the ranges evenly, and then refines each of the best few plans that beat their neighbours
(topographical multistart: Törn and Viitanen, 1992). A refinement draws many candidates in a box
round its best plan, and tries those that radial basis functions fitted to the cost and to the
conditions favour (Regis, 2011, Computers & Operations Research 38:837). It also tries some at
random, since no smooth fit sees a step. The box shrinks when nothing better turns up.

Only the order of the true scores decides which plan is best. A fit only proposes.
"""

import contextlib
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from epicell._analysis.optimisation.variables import Variables
from epicell._space.arrays import Reals

Plan = tuple[float, ...]

_POINTS_PER_VARIABLE = 32
_MAX_CORNERS = 32
_MAX_FEASIBLE_STARTS, _MAX_INFEASIBLE_STARTS = 3, 2
_CANDIDATES_PER_VARIABLE = 300
_MAX_RADIUS = 0.25
_MAX_ROUNDS = 60
_PROPOSALS = ((1.0, 0.0), (0.5, 0.02), (1.0, 0.05), (0.25, 0.0), (0.5, 0.1))
"""For each of a round's fitted proposals: its share of the box, and the room that it leaves.

The room is a share of the spread of each condition's margin. A proposal that leaves none lands on
the wrong side of the edge as often as not.
"""


@dataclass(frozen=True)
class Score:
    """How good a plan is. It is feasible if no margin is negative, and its cost may be NaN."""

    cost: float
    margins: Reals

    @property
    def violation(self) -> float:
        """By how much it misses the conditions in all."""
        return math.inf if math.isnan(self.cost) else float(np.maximum(-self.margins, 0).sum())

    @property
    def rank(self) -> tuple[float, float, float]:
        """Feasible plans come first, then the cheaper, then those with more room (Deb, 2000)."""
        cost = math.inf if math.isnan(self.cost) else self.cost
        return self.violation, cost, -float(self.margins.min(initial=math.inf))


def first_plans(variables: Variables, rng: np.random.Generator) -> Reals:
    """Return all the plans if they are few, and else the corners and an even cover of the rest."""
    from scipy.stats import qmc

    n, counts = _POINTS_PER_VARIABLE * len(variables), [v.count for v in variables.values()]
    if math.prod(counts) <= 2 * n or len(variables) == 1:
        axes = [np.linspace(0, 1, int(k if k <= 2 * n else n + 1)) for k in counts]
        return variables.plans_at(np.array(list(itertools.product(*axes))))
    corners = list(itertools.product((0.0, 1.0), repeat=len(variables)))
    if len(corners) > _MAX_CORNERS:
        corners = [corners[0], corners[-1]]
    # Each of a variable's few values gets an equal part of the cube, the two at its ends too.
    shares = qmc.Halton(len(variables), rng=rng).random(n)
    places = shares * (1 + variables.spacing) - variables.spacing / 2
    return variables.plans_at(np.vstack([corners, places]))


class Search:
    """The plans that were tried, with their scores. `score` takes several plans, a row each."""

    def __init__(
        self, variables: Variables, score: Callable[[Reals], list[Score]], rng: np.random.Generator
    ) -> None:
        self._variables, self._score, self._rng = variables, score, rng
        self.scores: dict[Plan, Score] = {}

    def try_plans(self, plans: Reals) -> list[Plan]:
        """Score those that are new, and return them."""
        new = [p for p in dict.fromkeys(map(tuple, plans.tolist())) if p not in self.scores]
        if new:
            self.scores |= zip(new, self._score(np.array(new)), strict=True)
        return new

    def ranked(self) -> list[Plan]:
        """Return the plans, with the best first."""
        return sorted(self.scores, key=lambda plan: self.scores[plan].rank)

    def starts(self) -> list[Plan]:
        """Return the best few of the plans that beat their nearest neighbours.

        Some are infeasible, since a cheap plan that just misses may lie beside one that does not.
        """
        ranked = self.ranked()
        places = self._variables.places_of(np.array(ranked))
        distances = np.linalg.norm(places[:, None] - places, axis=-1)
        nearest = np.argsort(distances, kind="stable")[:, : 1 + 2 * len(self._variables)]
        minima = [plan for k, plan in enumerate(ranked) if nearest[k].min() == k]
        feasible = [plan for plan in minima if not self.scores[plan].violation]
        to_beat = self.scores[feasible[0]].cost if feasible else math.inf
        others = [plan for plan in minima[len(feasible) :] if self.scores[plan].cost < to_beat]
        return feasible[:_MAX_FEASIBLE_STARTS] + others[:_MAX_INFEASIBLE_STARTS] or ranked[:1]

    def ladder(self) -> list[Plan]:
        """Return a few feasible plans, from the cheapest to that with the most room to spare."""
        safer = list[Plan]()
        for plan in self.ranked():
            violation, _, tightness = self.scores[plan].rank
            if not violation and (not safer or tightness < self.scores[safer[-1]].rank[2]):
                safer.append(plan)
        return [safer[2**k - 1] for k in range(len(safer).bit_length())] + safer[-1:]

    def refine(self, best: Plan, radius: float, least_radius: float) -> Plan:
        """Return the best plan that is found from one, in boxes that shrink to some half-width."""
        for _ in range(_MAX_ROUNDS):
            if radius < least_radius:
                break
            centre = self._variables.places_of(np.array([best]))[0]
            # However small the box, it holds the next value of a variable that has few.
            box = np.maximum(radius, 1.49 * self._variables.spacing)
            new = self.try_plans(self._proposals(centre, box))
            winner = min([best, *new], key=lambda plan: self.scores[plan].rank)
            moved = np.abs(self._variables.places_of(np.array([winner]))[0] - centre) / box
            is_gain = self.scores[winner].rank[:2] < self.scores[best].rank[:2]
            if not is_gain:
                radius *= 0.5 ** (1 / math.sqrt(len(centre)))
            elif moved.max() > 0.75:
                radius = min(1.5 * radius, _MAX_RADIUS)
            elif moved.max() < 0.4:
                radius *= 0.7
            best = winner
        return best

    def _proposals(self, centre: Reals, box: Reals) -> Reals:
        """Return a round's plans: some that the fit favours, and some at random."""
        n_variables, chosen = len(centre), list[Plan]()
        n_random = 2 * n_variables + 1
        if fit := self._fit(centre, box):
            n_random = (n_variables + 1) // 2
            for share, room in _PROPOSALS[: n_variables + 1]:
                plans = self._candidates(centre, np.maximum(share * box, self._variables.spacing))
                predicted = fit((self._variables.places_of(plans) - centre) / box)
                violation = np.maximum(room - predicted[:, 1:], 0).sum(axis=1)
                chosen += self._first_new(
                    plans[np.lexsort((predicted[:, 0], violation))], 1, chosen
                )
        chosen += self._first_new(self._candidates(centre, box), n_random, chosen)
        return np.reshape(chosen, (-1, n_variables))

    def _first_new(self, plans: Reals, count: int, chosen: list[Plan]) -> list[Plan]:
        distinct = dict.fromkeys(map(tuple, plans.tolist()))
        return [p for p in distinct if p not in self.scores and p not in chosen][:count]

    def _candidates(self, centre: Reals, box: Reals) -> Reals:
        """Draw plans in a box. Half of them leave some variables as they are, to slide by steps."""
        shape = _CANDIDATES_PER_VARIABLE * len(centre), len(centre)
        offsets = self._rng.uniform(-1, 1, shape)
        offsets[::2] *= self._rng.random(shape)[::2] < 0.5
        return self._variables.plans_at(np.clip(centre + box * offsets, 0, 1))

    def _fit(self, centre: Reals, box: Reals) -> Callable[[Reals], Reals] | None:
        """Fit the cost and the margins of the nearest plans, each in units of its own spread."""
        from scipy.interpolate import RBFInterpolator

        places = (self._variables.places_of(np.array(list(self.scores))) - centre) / box
        values = np.array([[score.cost, *score.margins] for score in self.scores.values()])
        usable = np.flatnonzero((np.abs(values) < 1e50).all(axis=1))
        order = np.argsort(np.linalg.norm(places[usable], axis=1), kind="stable")
        nearest = usable[order[: (len(centre) + 1) * (len(centre) + 2)]]
        varies = np.ptp(places[nearest], axis=0) > 0 if len(nearest) else np.zeros(0, bool)
        if 0 < varies.sum() < len(nearest):
            spread = np.ptp(values[nearest], axis=0)
            scaled = values[nearest] / np.where(spread > 0, spread, 1)
            with contextlib.suppress(np.linalg.LinAlgError):  # The plans lie in a plane.
                fit = RBFInterpolator(
                    places[nearest][:, varies], scaled, kernel="cubic", smoothing=1e-6
                )
                return lambda at: fit(at[:, varies])
        return None
