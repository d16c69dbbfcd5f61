"""Divide a model's cells into classes and patches, as finely as the equations can afford."""

from dataclasses import dataclass, replace

from epicell._engines.equations.distributions import mean_of_draws
from epicell._engines.equations.features import (
    Feature,
    Features,
    discrete_features,
    with_factors_joined,
)
from epicell._engines.equations.groups import Grouping, groupings
from epicell._engines.equations.patches import Patches
from epicell._engines.equations.pools import Pools
from epicell._engines.equations.profiles import times_held
from epicell._engines.equations.strata import ClassLimits, NoEquations, stratify
from epicell._model import tree
from epicell._model.definition import Assignments, Move, Rule
from epicell._model.tree import Node
from epicell._space.space import Space

_DETAIL_IN_PAIRS = 300
"""The work grows with the square of the classes if a contact depends on both of its ends."""
_DETAIL_IN_NEIGHBOURHOODS = 32
_MOST_PATCHES_WITH_NEIGHBOURHOODS = 200


@dataclass(frozen=True)
class Trees:
    """All that the equations read of a model, with features in place of its attributes."""

    features: Features
    rules: list[Rule]
    updates: list[tuple[Node | None, Assignments]]
    wheres: dict[Move, Node | None]
    impact_rates: list[Node]

    @staticmethod
    def of(space: Space, by: str | None) -> "Trees":
        """`by` becomes the first feature."""
        definition, features = space.definition, Features()
        if by:
            features.add(tree.Attribute(by))

        def featured(node: Node) -> Node:
            return features(with_factors_joined(mean_of_draws(node)))

        return Trees(
            features,
            [
                replace(
                    replace(rule, assignments=()).changed(featured), assignments=rule.assignments
                )
                for rule in definition.rules
            ],
            [
                (update.when and featured(update.when), update.assignments)
                for update in definition.updates
                if times_held(space.cells, update.when)
            ],
            {
                move: move.selection.where and featured(move.selection.where)
                for intervention in definition.interventions
                for move in intervention.moves
            },
            list(map(featured, definition.impact_rates)),
        )

    @property
    def values(self) -> list[Node]:
        own = [node for rule in self.rules for node in (rule.value, *rule.split) if node]
        return own + self.impact_rates

    @property
    def conditions(self) -> list[Node]:
        nodes = [*(rule.when for rule in self.rules), *(when for when, _ in self.updates)]
        return [node for node in (*nodes, *self.wheres.values()) if node]

    @property
    def changes(self) -> list[Assignments]:
        return [rule.assignments for rule in self.rules] + [change for _, change in self.updates]


def needs_neighbourhoods(pools: Pools, rules: list[Rule], *, is_continuous: bool) -> bool:
    """Tell whether the mean of some rules, taken together, needs more than the mean counts."""
    random = [node for rule in rules for node in rule.chance_trees if pools.is_random(node)]
    curved = [rule.value for rule in rules if rule.kind == "rate" and not is_continuous]
    conditions = [rule.when for rule in rules if not isinstance(rule.when, tree.At)]
    return bool(random) and (
        len(random) > 1 or not pools.is_linear(random[0]) or random[0] in curved + conditions
    )


def rule_sets(rules: list[Rule], state: int, *, is_continuous: bool) -> list[list[Rule]]:
    """Return a state's rules, in the sets that are averaged together."""
    own = [rule for rule in rules if state in rule.origins]
    return [[rule] for rule in own] if is_continuous else [own] * bool(own)


def divide(
    space: Space, trees: Trees, limits: ClassLimits, *, by: str | None, is_continuous: bool
) -> tuple[Pools, Patches, list[Grouping]]:
    """Return the pools and the patches, and the groups that had to be mixed together.

    Groups that never meet are kept apart, or else the model is refused.
    """
    wanted = groupings(space, trees.values + trees.conditions)
    kept = list(wanted)
    while True:
        pools = Pools(space, kept)
        try:
            patches = _patches(pools, trees, limits, by, is_continuous)
        except NoEquations:
            if not kept or kept[-1].closed:
                raise
            kept = kept[:-1]
        else:
            return pools, patches, wanted[len(kept) :]


def _patches(
    pools: Pools, trees: Trees, limits: ClassLimits, by: str | None, is_continuous: bool
) -> Patches:
    cells, first = pools.space.cells, len(trees.features.nodes)
    features = [*trees.features.nodes, *(grouping.feature for grouping in pools.kept)]
    numbers = {grouping.attribute: k for k, grouping in enumerate(pools.kept, first)}
    discrete = discrete_features(trees.values, trees.conditions)
    discrete |= {*numbers.values(), *[0] * bool(by)}
    has_neighbourhoods = any(
        needs_neighbourhoods(pools, rules, is_continuous=is_continuous)
        for state in cells.definition.every_state
        for rules in rule_sets(trees.rules, state, is_continuous=is_continuous)
    )
    if has_neighbourhoods:
        limits = replace(limits, detail=min(limits.detail, _DETAIL_IN_NEIGHBOURHOODS))
    for call in tree.find(tree.Contacts, *trees.values):
        read = tree.find(Feature, *call.args)
        if any(f.source and f.number not in discrete for f in read) and not all(
            f.source for f in read
        ):
            limits = replace(limits, detail=min(limits.detail, _DETAIL_IN_PAIRS))
    patches = Patches(cells, stratify(cells, features, discrete, trees.changes, limits), numbers)
    if has_neighbourhoods and patches.count > _MOST_PATCHES_WITH_NEIGHBOURHOODS:
        raise NoEquations(
            f"{cells.document.name}: the equations can keep at most "
            f"{_MOST_PATCHES_WITH_NEIGHBOURHOODS} groups of {', '.join(numbers)} apart when a rule "
            "is not linear in the counts. Use the automaton."
        )
    return patches
