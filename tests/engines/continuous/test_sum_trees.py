"""The trees of sums, as plain Python, against running sums."""

import numpy as np
import pytest

from epicell._engines.continuous import sum_trees


@pytest.fixture(autouse=True)
def plain_instructions(monkeypatch):
    monkeypatch.setattr(sum_trees, "select", lambda condition, yes, no: yes if condition else no)
    monkeypatch.setattr(sum_trees, "to_int", int)
    monkeypatch.setattr(sum_trees, "prefetch", lambda nodes, node: None)
    monkeypatch.setattr(sum_trees, "_stack_reals", lambda: np.empty(8))


def tree_of(weights):
    base, length = sum_trees.layout(len(weights))
    nodes = np.zeros(length)
    nodes[base : base + len(weights)] = weights
    sum_trees.add_up(nodes, base)
    return nodes, base


@pytest.mark.parametrize("size", [1, 2, 8, 9, 15, 16, 64, 65, 130])
def test_any_range_is_summed_and_drawn_from_in_proportion(size):
    random = np.random.default_rng(size)
    weights, (base, length) = random.integers(0, 3, size), sum_trees.layout(size)
    nodes, (whole, _) = np.zeros(length), tree_of(weights)
    for place in random.permutation(size).tolist():
        sum_trees.set_weight(nodes, base, place, weights[place])
    assert np.array_equal(nodes, whole) and nodes[sum_trees.ROOT] == weights.sum()
    for first, last in [(0, size), *np.sort(random.integers(0, size + 1, (20, 2))).tolist()]:
        total = weights[first:last].sum()
        assert sum_trees.sum_between(nodes, base, first, last) == total
        fractions = (np.arange(total) + 0.5) / max(total, 1)
        chosen = [sum_trees.choose_between(nodes, base, first, last, u) for u in fractions]
        assert sorted(chosen) == list(np.repeat(np.arange(first, last), weights[first:last]))
        at_the_end = sum_trees.choose_between(nodes, base, first, last, 1.0)
        assert at_the_end in chosen if total else at_the_end == -1


@pytest.mark.parametrize("size", [1, 8, 9, 64, 65, 130, 513, 3000])
def test_sums_have_the_same_bits_however_they_were_brought_up_to_date(size):
    random = np.random.default_rng(size)
    weights = random.random(size)
    together, base = tree_of(weights)
    one_by_one, places = together.copy(), [size - 1, *random.integers(0, size, 6).tolist(), 0]
    for place in places:
        weights[place] = together[base + place] = random.random()
        sum_trees.set_weight(one_by_one, base, place, weights[place])
    sum_trees.add_up_above(together, base, [len(places), *places])
    assert together.tolist() == one_by_one.tolist() == tree_of(weights)[0].tolist()


@pytest.mark.parametrize("size", [1, 8, 9, 64, 65, 130, 513])
def test_a_guess_is_near_the_next_choice_and_changes_nothing(size):
    random, guess = np.random.default_rng(size), [-1]
    weights = random.random((2, size)) * (np.arange(size) % 3 == 0)
    (nodes, base), (next_nodes, _) = map(tree_of, weights)
    for fraction, following in [(1.0, 0.0), (0.0, 1.0), *random.random((50, 2))]:
        chosen = sum_trees.choose_and_guess(nodes, base, fraction, next_nodes, following, guess)
        assert chosen == sum_trees.choose(nodes, base, fraction) and weights[0, chosen] > 0
        assert guess[0] >= 0 and abs(guess[0] - sum_trees.choose(next_nodes, base, following)) <= 4
