"""Learn each transition by the simplest model that its examples support.

That is a constant, or else a model tree. Networks are tried only where the tree misfits, or
is a patchwork.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from epicell._neural.rules import feature_selection as selection
from epicell._neural.rules.distance_kernel import fit_kernel, select_kernel
from epicell._neural.rules.features import (
    DECAY,
    POOLED,
    Examples,
    Feature,
    Reals,
    candidate_features,
)
from epicell._neural.rules.model_tree import Leaf, columns_read
from epicell._neural.rules.regression import Binomials, penalty_of
from epicell._neural.rules.transition_model import TransitionModel
from epicell._neural.rules.tree_search import grow_tree, refit_tree

_SEARCH_ROWS = 100_000  # The examples on which a tree's shape is chosen,
_SEARCH_EVENTS = 5000  # or as many more as have this many of the rarer outcome.
_FEW_INPUTS = 2  # With no more, rows repeat so often that all the examples can be used.


def observed_transitions(examples: Examples) -> Iterator[tuple[int, int, Reals]]:
    """Yield each origin and target, with the rows at risk: those with no earlier transition."""
    candidates = candidate_features(examples.counts, examples.states)
    for origin in range(len(examples.states)):
        rows = np.flatnonzero(examples.state == origin)
        n_events = np.bincount(examples.next_state[rows], minlength=len(examples.states))
        rarest_first = np.argsort(n_events, kind="stable").tolist()
        targets = [state for state in rarest_first if n_events[state] and state != origin]
        for target in selection.simplest_order(examples[rows], candidates, targets):
            yield origin, target, rows
            rows = rows[examples.next_state[rows] != target]


def learn_transition(
    examples: Examples,
    origin: int,
    target: int,
    groups: Sequence[str],
    seed: int,
    tick: Callable[[], None],
) -> TransitionModel:
    """Return the model of one transition, from the examples at risk of it and some of their groups.

    `tick` is called now and then during training.
    """
    candidates = candidate_features(groups, examples.states)
    features = selection.select_features(examples, candidates, target)
    is_detailed = any(feature.is_detailed for feature in features)
    if is_detailed and any(feature.group == POOLED for feature in features):
        # The pooled counts are sums of the detailed ones, so it is one kind or the other.
        candidates = [feature for feature in candidates if feature.group != POOLED]
        features = selection.select_features(examples, candidates, target)
    if preconditions := selection.find_preconditions(examples, features, target):
        examples = examples[examples.satisfy(preconditions)]
        features = selection.select_features(examples, candidates, target)
    is_event, names = examples.next_state == target, examples.states
    constant, n_events = Leaf(np.array([is_event.mean()])), int(is_event.sum())
    model = TransitionModel(names[origin], names[target], [], preconditions, constant, n_events)
    if not features:
        return model
    model = _with_tree(model, examples, _tree_inputs(features, candidates), seed, tick)
    fitted = model.probabilities(examples)
    if not (model.is_patchwork or selection.misfits(examples, features, is_event, fitted)):
        return model
    from epicell._neural.rules.network_selection import network_or_rival  # JAX is slow to import.

    is_fallback = len(groups) < len(examples.counts)  # It stays simple.
    return network_or_rival(
        model, examples, features, [] if is_fallback else candidates, seed, tick
    )


def _tree_inputs(selected: Sequence[Feature], candidates: Sequence[Feature]) -> list[Feature]:
    """Return the selected features, and all the neighbours' features of the same detail.

    A table of bins can hold only a few, while a sum may have many terms.
    """
    details = {feature.is_detailed for feature in selected if feature.is_local}
    return [f for f in candidates if f in selected or (f.is_local and f.is_detailed in details)]


def _with_tree(
    model: TransitionModel,
    examples: Examples,
    features: Sequence[Feature],
    seed: int,
    tick: Callable[[], None],
) -> TransitionModel:
    """Give a transition the tree that is grown on a sample of its examples, and fitted to all."""
    is_event = examples.next_state == examples.states.index(model.target)
    n_rarer = max(min(model.n_events, len(examples) - model.n_events), 1)
    share = max(_SEARCH_ROWS / len(examples), _SEARCH_EVENTS / n_rarer)
    share = 1 if len(features) <= _FEW_INPUTS else share
    rows = np.random.default_rng([seed, 3]).random(len(examples)) < share
    sample = Binomials.of(examples[rows].matrix(features), is_event[rows])
    root, cost = grow_tree(sample, features, tick)
    penalty = penalty_of(sample)
    kernel, kernel_cost = select_kernel(sample, features, penalty)
    # A tree that reads one range has chosen how fast the hazard falls, just as a kernel has.
    if any(features[k].group.startswith(DECAY) for k in columns_read(root)):
        cost += penalty
    is_kernel = kernel_cost < cost
    columns = columns_read(kernel if is_kernel else root)
    features = [features[k] for k in columns]
    data = Binomials.of(examples.matrix(features), is_event)
    if is_kernel:
        root = fit_kernel(data, range(len(features)))[0]
    else:
        root = refit_tree(data, root.restricted(columns))
    return replace(model, features=features, chance=root).with_range_of(examples)
