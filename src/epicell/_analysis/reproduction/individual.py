"""The R0 of every cell, and the numbers that sum it up. None of it needs a simulation."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from epicell._analysis.reproduction.background import ENDLESS, Background, Undefined, Way
from epicell._analysis.reproduction.risks import Risks
from epicell._analysis.reproduction.spread import Spread
from epicell._analysis.reproduction.stays import steps_in_states
from epicell._engines.equations.remarks import Remark
from epicell._model import tree
from epicell._space.cells import attributes_in
from epicell._space.layers import Stencil
from epicell._space.space import Space
from epicell._space.sums import Reals

_INFINITE = math.sqrt(ENDLESS)
_MOST_DENSE = 300
_MOST_PEELS = 2000


def _plain(values: Any) -> Any:
    return np.where(values > _INFINITE, np.inf, values)


class Individual:
    """`numbers` has each way's R0 for the cells that exist. `lead` has the highest mean."""

    def __init__(
        self, space: Space, *, settles: bool = True, rest: Callable[[], Any] | None = None
    ) -> None:
        self._work_out(Background(space, settles=settles, rest=rest))

    @classmethod
    def of(cls, background: Background) -> Self:
        """Return the numbers against a background that is known."""
        individual = cls.__new__(cls)
        individual._work_out(background)
        return individual

    def _work_out(self, background: Background) -> None:
        self.background = background
        self.risks = Risks(self.background)
        self.cells = self.background.cells
        self._stays, self.spread = steps_in_states(self.risks), Spread(self.risks)
        self.terms = {
            state: self.spread.terms(state)
            for state in sorted({s for own in self._stays for s in own})
        }
        self.ways, self.stays, self.numbers, self.means = [], [], [], []
        kept = slice(None) if self.cells.exists is None else self.cells.existing
        rows = self._offspring([1.0] * len(self._stays))
        for shares in self._diseases(kept):
            self.ways.append(Way.joined([self.background.ways[k] for k in shares]))
            stays: dict[int, Any] = {}
            for k, share in shares.items():
                stays |= {s: stays.get(s, 0) + share * x for s, x in self._stays[k].items()}
            self.stays.append(stays)
            row = np.maximum(sum(share * rows[k][kept] for k, share in shares.items()), 0)
            if np.isnan(row).any():
                raise Undefined("not_a_number")
            weights = np.broadcast_to(1 / np.maximum(sum(stays.values()), 1), self.cells.size)[kept]
            self.means.append(float(_plain((row * weights).sum() / weights.sum())))
            self.numbers.append(_plain(row))
        self.lead = int(np.argmax(self.means))

    def _diseases(self, kept: Any) -> Iterator[dict[int, float]]:
        """Yield the ways that make each other's cases, with their long-run shares of them."""
        count = len(self._stays)
        if count == 1:
            yield {0: 1.0}
            return
        from scipy.sparse.csgraph import connected_components

        made = np.array([[r[kept].mean() for r in self._offspring(way)] for way in np.eye(count)])
        made = np.clip(np.nan_to_num(made), 0, _INFINITE)
        labels = connected_components(made > 1e-12, connection="strong")[1]
        for label in dict.fromkeys(labels.tolist()):
            own = np.flatnonzero(labels == label)
            values, vectors = np.linalg.eig(made[np.ix_(own, own)])
            shares = np.abs(vectors[:, values.real.argmax()])
            yield dict(zip(own.tolist(), (shares / shares.sum()).tolist(), strict=True))

    def _offspring(self, values: Any) -> list[Reals]:
        """Sum a value, given for each way and cell, over the cases that each case makes."""
        per_step = {
            state: sum(
                term(value) for value, terms in zip(values, by_way, strict=True) for term in terms
            )
            for state, by_way in self.terms.items()
        }
        zeros = np.zeros(self.cells.size)
        return [
            sum((steps * per_step[state] for state, steps in stays.items()), zeros)
            for stays in self._stays
        ]

    def summary(self, way: int) -> dict[str, float]:
        numbers = self.numbers[way]
        return {
            "population": self.means[way],
            "share_above_one": float((numbers > 1 + 1e-9).mean()),
            "min": float(numbers.min()),
            "max": float(numbers.max()),
        }

    @functools.cached_property
    def spectral(self) -> float:
        """The largest eigenvalue of the next-generation matrix, from case to case."""
        from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

        def apply(values: Reals) -> Reals:
            return np.concatenate(self._offspring(np.reshape(values, (len(self._stays), -1))))

        # Cases from which every chain of infection ends add nothing, and mislead the solver.
        alive = np.tile(
            self.cells.exists
            if self.cells.exists is not None
            else np.ones(self.cells.size, np.bool_),
            len(self._stays),
        )
        for _ in range(_MOST_PEELS):
            sums = apply(alive * 1.0) * alive
            onward = sums > 1e-13 * min(sums.max(), 1e6)
            if (onward == alive).all():
                break
            alive = onward
        else:
            raise Undefined("no_convergence")
        if not alive.any() or np.ptp(sums[alive]) <= 1e-10 * sums.max():
            return float(_plain(sums.max()))
        scale, size = sums.max(), int(alive.sum())

        def within(values: Reals) -> Reals:
            whole = np.zeros(len(alive))
            whole[alive] = values.ravel()
            return np.asarray(apply(whole)[alive] / scale)

        if size <= _MOST_DENSE:
            largest = np.linalg.eigvals(
                np.array([within(unit) for unit in np.eye(size)])
            ).real.max()
        else:
            try:
                operator = LinearOperator((size, size), within, dtype=np.float64)
                options = {
                    "v0": (sums * np.tile(self._hump(), len(self._stays)))[alive] / scale,
                    "tol": 1e-10 if size < 100_000 else 1e-4,
                    "maxiter": 500,
                }
                largest = eigs(operator, 1, which="LR", return_eigenvectors=False, **options)[
                    0
                ].real
            except ArpackError:
                raise Undefined("no_convergence") from None
        return float(_plain(largest * scale))

    def _hump(self) -> Reals:
        """Guess the eigenvector's shape on a closed grid, where the solver is slowest."""
        hump, roster = np.ones(1), self.cells.roster
        borders = {layer.border for layer in self.spread.listed if isinstance(layer, Stencil)}
        if roster.kind != "grid" or borders != {"closed"}:
            return np.ones(self.cells.size)
        for size in roster.shape:
            hump = np.outer(hump, np.sin(np.pi * np.arange(1, size + 1) / (size + 1))).ravel()
        return hump

    def remarks(self) -> Iterator[Remark]:
        """Say what keeps the numbers from being exact."""
        definition, cells = self.cells.definition, self.cells
        nodes = [node for rule in definition.rules for node in rule.chance_trees]
        nodes += [node for c in definition.contacts.values() for node in (c.size, c.weight) if node]
        used = attributes_in(*nodes) | {
            contact.attribute for contact in definition.contacts.values()
        }
        counted = tree.find(tree.Around, *nodes)
        chances = [self.risks.chance(node.states) for node in counted]
        found = {
            "exact_at_start": any(node.needs & tree.Needs.TIME for node in nodes)
            or bool(definition.interventions),
            "mean_neighbours": any(
                np.any((chance > 1e-9) & (chance < 1 - 1e-9)) for chance in chances
            ),
            "drawn": bool(used & cells.drawn),
            "first_values": bool(used & cells.changing),
            "binned": self.spread.is_binned,
        }
        return ({"key": key, "names": ""} for key, applies in found.items() if applies)
