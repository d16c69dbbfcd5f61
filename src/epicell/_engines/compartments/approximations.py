"""What a compartment system leaves out or averages, for a result to report."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from epicell._engines.compartments.groups import small_groups
from epicell._engines.compartments.profiles import QUANTILES
from epicell._engines.compartments.system import CompartmentSystem
from epicell._model import tree
from epicell._space.arrays import Reals
from epicell._space.cohorts import rows_of

Approximation = dict[str, str]
"""A `key` that names an approximation, and what its sentence needs."""
_MIN_UNSEEDED = 0.05
"""The share of the cells in groups with no first case that is worth a mention."""


def approximations_of(system: CompartmentSystem) -> list[Approximation]:
    """Return the approximations that apply to a system."""
    strata, definition, pools = system.strata, system.definition, system.pools
    around = tree.find(tree.ContactTerm, *(n for rule in system.rules for n in rule.chance_trees))
    is_mixed, is_divided = any(map(pools.is_random, around)), system.patches.count > 1
    applying: dict[str, Any] = {
        "mixing": is_mixed and not is_divided,
        "mixing_in_groups": is_mixed and is_divided and list(system.patches.groups),
        "mixed_groups": [grouping.attribute for grouping in system.mixed_groups],
        "small_groups": small_groups(system.space.cells, pools.hazards.layers(around)),
        "continuous": system.is_continuous
        and any(rule.kind in ("probability", "") for rule in system.rules),
        "after": any(rule.kind == "after" for rule in system.rules),
        "sampled": system.was_sampled,
        "in_bins": strata.averaged,
        "quantiles": strata.are_draws_followed and [str(QUANTILES)],
        "cannot_follow": system.unfollowed,
        "frozen": sorted(pools.frozen),
        "drawn": (system.shape[0] > 1 or strata.averaged)
        and system.space.cells.weights is None
        and any(not definition.attributes[name].shares for name in system.space.cells.drawn),
    }
    # The first error of taking a mean is of the second order in the spread round it.
    sizes = {"in_bins": {"spread": _percent(strata.spread), "error": _percent(strata.spread**2)}}
    return [
        {"key": key, "names": ", ".join(value) if isinstance(value, list) else ""}
        | sizes.get(key, {})
        for key, value in applying.items()
        if value
    ]


def _percent(share: float) -> str:
    """Round up to a whole number, which reads the same in every language."""
    return str(max(1, int(np.ceil(100 * share))))


def unseeded_groups(system: CompartmentSystem, initial: Reals) -> Iterator[Approximation]:
    """Say if first cases that fall at random leave some closed groups free of disease in a run.

    The equations put a fraction of a case in each, and so give every one of them an outbreak.
    """
    patches, space, infected = system.patches, system.space, list(system.definition.infected)
    named = space.named[0][np.isin(space.named[1], infected)]
    if space.cells.weights is not None:  # A cohort of the named cell's row stands for it.
        named = np.searchsorted(rows_of(space.cells), named)
    for grouping in (grouping for grouping in system.pools.kept if grouping.closed):
        assert system.strata.of_cell is not None
        group = patches.groups[grouping.attribute][patches.of_class]
        classes = system.strata.of_cell[np.searchsorted(space.cells.existing, named)]
        certain = np.bincount(group[classes], minlength=group.max() + 1)
        random = np.bincount(group, initial[:, infected].sum(axis=1)) - certain
        is_open = (random > 1e-9) & (certain == 0) & (np.arange(len(random)) > 0)
        spared = (1 - random[is_open] / random.sum()) ** random.sum()
        sizes = np.bincount(group, system.strata.sizes)
        share = sizes[is_open] @ spared / (sizes[is_open | (certain > 0)].sum() or 1)
        if share > _MIN_UNSEEDED:
            yield {"key": "unseeded", "names": grouping.attribute, "share": f"{100 * share:.0f}"}
            return
