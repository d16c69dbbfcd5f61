"""Divide a model's cells into classes and patches, as finely as can be afforded."""

from collections.abc import Callable
from dataclasses import replace

from epicell._engines.compartments.class_layers import FeaturedContacts
from epicell._engines.compartments.conditions import inline_conditions, unconditional
from epicell._engines.compartments.distributions import mean_of_draws
from epicell._engines.compartments.features import (
    Feature,
    Features,
    discrete_features,
    with_factors_joined,
)
from epicell._engines.compartments.groups import Grouping, groupings_to_keep
from epicell._engines.compartments.limits import ClassLimits, NoEquations
from epicell._engines.compartments.patches import Patches
from epicell._engines.compartments.pools import Pools
from epicell._engines.compartments.schedule import times_held
from epicell._engines.compartments.strata import stratify
from epicell._messages import Message
from epicell._model import tree
from epicell._model.definition import Assignments, Intervention, Move, Rule, Selection
from epicell._model.dependencies import layers_read
from epicell._model.tree import Node
from epicell._space.cells import attributes_in
from epicell._space.hazards import Hazards
from epicell._space.space import Space

_EXACT_IN_PAIRS = 300
"""The work grows with the square of the classes if a contact depends on both of its ends."""
_EXACT_IN_NEIGHBOURHOODS = 32
"""A rule that is not linear is worked out for every neighbourhood of every class."""
_MAX_PATCHES_WITH_NEIGHBOURHOODS = 200
"""Each patch has its own distribution of neighbourhoods, which is worked out in Python."""


class FeaturedRules:
    """All that a compartment system reads of a model, with features in place of its attributes."""

    def __init__(self, space: Space, by: str | None, *, is_continuous: bool) -> None:
        """Rewrite a model's trees, with each draw at its mean. `by` becomes the first feature."""
        definition, self.features = space.definition, Features()
        if by:
            self.features.add(tree.Attribute(by))

        def featured(node: Node) -> Node:
            node = inline_conditions(node, definition, is_continuous=is_continuous)
            return self.features(with_factors_joined(mean_of_draws(node)))

        def featured_rule(rule: Rule) -> Rule:
            """What it sets stays as it is, since the classes follow that by themselves."""
            changed = replace(rule, assignments=()).changed(featured)
            return replace(changed, assignments=rule.assignments)

        self.rules = list(map(featured_rule, definition.rules))
        self.updates = [
            (update.when and featured(update.when), update.assignments)
            for update in definition.updates
            if times_held(space.cells, update.when)
        ]
        self.interventions = [plan_changed(plan, featured) for plan in definition.interventions]
        self.moves = [move for plan in self.interventions for move in plan.moves]
        self.impact_rates = list(map(featured, definition.impact_rates))
        self.class_layers = {
            name: FeaturedContacts.of(name, contacts, self.features, featured)
            for name in sorted(layers_read(definition, self.values + self.conditions))
            if (contacts := space.layers[name].class_contacts(space.cells))
        }

    @property
    def values(self) -> list[Node]:
        """The trees that give numbers."""
        of_rules = [node for rule in self.rules for node in (rule.value, *rule.split) if node]
        return of_rules + self.impact_rates

    @property
    def conditions(self) -> list[Node]:
        """The trees that give truths."""
        nodes = [*(rule.when for rule in self.rules), *(when for when, _ in self.updates)]
        nodes += [move.selection.where for move in self.moves]
        return [node for node in nodes if node]

    @property
    def of_interventions(self) -> list[Node]:
        """The trees that start and end interventions, and that size their moves."""
        nodes = [node for plan in self.interventions for node in (plan.when, plan.until)]
        nodes += [move.selection.count or move.selection.share for move in self.moves]
        return [node for node in nodes if node]

    @property
    def changes(self) -> list[Assignments]:
        """The `set` of each rule, each update and each move."""
        changes = [rule.assignments for rule in self.rules] + [change for _, change in self.updates]
        return changes + [move.assignments for move in self.moves if move.assignments]


def plan_changed(plan: Intervention, change: Callable[[Node], Node]) -> Intervention:
    """Return an intervention with a function applied to its trees, but not to what it sets."""

    def changed_move(move: Move) -> Move:
        cells = move.selection
        trees = (node and change(node) for node in (cells.where, cells.count, cells.share))
        return replace(move, selection=Selection(cells.keys, *trees))

    when, until = (node and change(node) for node in (plan.when, plan.until))
    return replace(plan, when=when, until=until, moves=tuple(map(changed_move, plan.moves)))


def needs_neighbourhoods(pools: Pools, rules: list[Rule], *, is_continuous: bool) -> bool:
    """Tell whether the mean of some rules, taken together, needs more than the mean counts."""
    random = [node for rule in rules for node in rule.chance_trees if pools.is_random(node)]
    curved = [rule.value for rule in rules if rule.kind == "rate" and not is_continuous]
    conditions = [rule.when for rule in rules if not isinstance(rule.when, tree.At)]
    return bool(random) and (
        len(random) > 1 or not pools.is_linear(random[0]) or random[0] in curved + conditions
    )


def group_rules(rules: list[Rule], state: int, *, is_continuous: bool) -> list[list[Rule]]:
    """Return a state's rules, in the groups that are averaged together.

    Rates in continuous time add up, so each rule is a group. In a step the rules compete.
    """
    of_state = [rule for rule in rules if state in rule.origins]
    return [[rule] for rule in of_state] if is_continuous else [of_state] * bool(of_state)


def divide_population(
    space: Space,
    featured: FeaturedRules,
    limits: ClassLimits,
    *,
    by: str | None,
    is_continuous: bool,
) -> tuple[Pools, Patches, list[Grouping]]:
    """Return the pools and the patches, and the groups that had to be mixed together.

    Groups that never meet are kept apart, or else the model is refused.
    """
    candidates = groupings_to_keep(space, featured.values + featured.conditions)
    hazards = Hazards(unconditional(space), featured.impact_rates, is_continuous=is_continuous)
    kept = list(candidates)
    while True:
        pools = Pools(space, hazards, kept, featured.class_layers)
        try:
            patches = _patches(pools, featured, limits, by, is_continuous)
        except NoEquations:
            if not kept or kept[-1].closed:
                raise
            kept = kept[:-1]
        else:
            return pools, patches, candidates[len(kept) :]


def _patches(
    pools: Pools, featured: FeaturedRules, limits: ClassLimits, by: str | None, is_continuous: bool
) -> Patches:
    """Make the classes and the patches for the groups that the pools keep apart."""
    cells, first = pools.space.cells, len(featured.features.nodes)
    features = [*featured.features.nodes, *(grouping.feature for grouping in pools.kept)]
    numbers = {grouping.attribute: k for k, grouping in enumerate(pools.kept, first)}
    discrete = discrete_features(featured.values, featured.conditions + featured.of_interventions)
    discrete |= {*numbers.values(), *[0] * bool(by)}
    for layer in featured.class_layers.values():
        discrete |= layer.numbers | discrete_features([], [layer.away])
        limits = limits.with_room_for(layer.contacts.n_places * layer.contacts.n_bands)
        if layer.place is not None:  # So that other layers do not carry infection between places.
            numbers.setdefault(min(attributes_in(layer.contacts.place)), layer.place)
    has_neighbourhoods = any(
        needs_neighbourhoods(pools, rules, is_continuous=is_continuous)
        for state in cells.definition.all_states
        for rules in group_rules(featured.rules, state, is_continuous=is_continuous)
    )
    if has_neighbourhoods:
        limits = replace(limits, exact=min(limits.exact, _EXACT_IN_NEIGHBOURHOODS))
    for call in tree.find(tree.Contacts, *featured.values):
        read = tree.find(Feature, *call.args)
        has_smooth_source = any(f.source and f.number not in discrete for f in read)
        if has_smooth_source and not all(f.source for f in read):
            limits = replace(limits, exact=min(limits.exact, _EXACT_IN_PAIRS))
    patches = Patches(cells, stratify(cells, features, discrete, featured.changes, limits), numbers)
    if has_neighbourhoods and patches.count > _MAX_PATCHES_WITH_NEIGHBOURHOODS:
        details = {"most": _MAX_PATCHES_WITH_NEIGHBOURHOODS, "names": ", ".join(numbers)}
        raise NoEquations(Message("equations.too-many-groups", cells.document.name, **details))
    return patches
