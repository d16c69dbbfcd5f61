"""The search for a model tree, on examples whose true chances are known."""

import numpy as np
import pytest

from epicell._neural.rules.distance_kernel import select_kernel
from epicell._neural.rules.feature_selection import misfits
from epicell._neural.rules.features import DECAY, POOLED, Examples, Feature, candidate_features
from epicell._neural.rules.model_tree import Leaf, Split, tree_from_arrays, tree_to_arrays
from epicell._neural.rules.regression import Binomials, penalty_of
from epicell._neural.rules.tree_search import grow_tree

FEATURES = candidate_features([POOLED], "SIR")[:-1]


def neighbourhoods(rng, rows, sizes):
    counts = rng.multinomial(rng.integers(*sizes, rows), rng.dirichlet([0.7] * 3, rows))
    return Examples("SIR", np.zeros(rows), np.zeros(rows), {POOLED: 1.0 * counts}, np.zeros(rows))


TRUTHS = {
    "constant": lambda s, i, r: 0.2 + 0 * i,
    "contagion": lambda s, i, r: 1 - 0.95**i,
    "share": lambda s, i, r: 0.7 * i / (s + i + r),
    "majority": lambda s, i, r: 0.3 * (i > r),
    "either": lambda s, i, r: 0.4 * ((i == 0) | (r >= 3)),
    "exactly": lambda s, i, r: 1.0 * (i == 3),
    "outweighed": lambda s, i, r: np.where(3 * i > s + 2 * r, 1, 0.5 * i / (s + i + r)),
}


@pytest.mark.parametrize("truth", TRUTHS.values(), ids=TRUTHS)
def test_a_tree_holds_far_past_the_counts_that_it_saw(truth):
    rng = np.random.default_rng(1)
    seen, beyond = neighbourhoods(rng, 100_000, (1, 13)), neighbourhoods(rng, 5000, (1, 300))
    is_event = rng.random(len(seen)) < truth(*seen.counts[POOLED].T)
    root, _ = grow_tree(Binomials.of(seen.matrix(FEATURES), is_event), FEATURES, lambda: None)
    assert root(beyond.matrix(FEATURES)) == pytest.approx(truth(*beyond.counts[POOLED].T), abs=0.02)


def test_a_few_events_that_all_come_at_one_stay_make_a_threshold():
    stays = np.repeat([0.0, 1, 2], [90, 40, 17])[:, None]
    root, _ = grow_tree(Binomials.of(stays, stays[:, 0] == 2), [Feature("stay")], lambda: None)
    assert root(np.arange(4.0)[:, None]).tolist() == [0, 0, 1, 1]


def test_a_wrong_curve_misfits_and_the_true_one_does_not():
    rng = np.random.default_rng(1)
    seen = neighbourhoods(rng, 100_000, (1, 13))
    true = 1 - 0.95 ** seen.column(FEATURES[1])
    is_event = rng.random(len(seen)) < true
    assert [misfits(seen, FEATURES[1:2], is_event, k * true) for k in (1, 0.95)] == [False, True]


def test_a_power_law_is_found_as_a_sum_of_exponentials():
    rng, reaches = np.random.default_rng(1), 2.0 ** np.arange(-1, 5)
    distances = np.geomspace(1, 16, 30)
    inputs = np.exp(-distances[:, None] / reaches)
    true = 1 - np.exp(-0.5 * distances**-1.5)
    events = rng.binomial(10**6, true)
    data = Binomials(np.column_stack([inputs, np.ones(30)]), events, 10**6 - events)
    features = [Feature("count", f"{DECAY}{reach}", "I") for reach in reaches]
    kernel, _ = select_kernel(data, features, penalty_of(data))
    assert kernel(inputs) == pytest.approx(true, rel=0.06)


def test_a_tree_is_stored_and_written_out():
    hazard, none = Leaf(np.array([0.25, 0, 0]), is_hazard=True), Leaf(np.zeros(3))
    inner = Split(np.array([0, 1, -2.5]), Leaf(np.array([0, -0.1, 0.9])), hazard)
    nodes = tree_to_arrays(Split(np.array([2, -1, -0.5]), inner, none))["nodes"]
    assert tree_from_arrays({"nodes": nodes}, 2).formula("ab") == (
        "(min(1, max(0, 0.9 - 0.1 * b)) if b > 2.5 else 1 - exp(-(0.25 * a))) "
        "if 2 * a - b > 0.5 else 0"
    )
    for damaged in (nodes[1:], nodes[:-1], nodes[:, :-1], nodes[:0], nodes[0]):
        with pytest.raises(ValueError, match=r"unpack|do not fit"):
            tree_from_arrays({"nodes": damaged}, 2)
