"""The trees of sums, as plain Python, against running sums."""

import numpy as np
import pytest

from epicell._engines.continuous import sum_trees


@pytest.fixture(autouse=True)
def plain_instructions(monkeypatch):
    monkeypatch.setattr(sum_trees, "select", lambda condition, yes, no: yes if condition else no)
    monkeypatch.setattr(sum_trees, "to_int", int)


@pytest.mark.parametrize("size", [1, 2, 8, 9, 15, 16, 64, 65, 130])
def test_any_range_is_summed_and_drawn_from_in_proportion(size):
    random = np.random.default_rng(size)
    weights, (base, length) = random.integers(0, 3, size), sum_trees.layout(size)
    nodes, whole = np.zeros((2, length))
    for place in random.permutation(size).tolist():
        sum_trees.set_weight(nodes, base, place, weights[place])
    whole[base : base + size] = weights
    sum_trees.add_up(whole, base)
    assert np.array_equal(nodes, whole) and nodes[sum_trees.ROOT] == weights.sum()
    for first, last in [(0, size), *np.sort(random.integers(0, size + 1, (20, 2))).tolist()]:
        total = weights[first:last].sum()
        assert sum_trees.sum_between(nodes, base, first, last) == total
        fractions = (np.arange(total) + 0.5) / max(total, 1)
        chosen = [sum_trees.choose_between(nodes, base, first, last, u) for u in fractions]
        assert sorted(chosen) == list(np.repeat(np.arange(first, last), weights[first:last]))
        at_the_end = sum_trees.choose_between(nodes, base, first, last, 1.0)
        assert at_the_end in chosen if total else at_the_end == -1
