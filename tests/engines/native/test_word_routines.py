"""Routines that go through words and lists, against plain NumPy."""

import ctypes
import itertools

import numpy as np
import pytest

from epicell._engines.native import cache
from epicell._engines.native.draws import GOLDEN_GAMMA
from epicell._space.layers import patterns
from epicell._space.layers.pairs import Adjacency


def run(module, name, *arguments, **variant):
    function = cache._compile_routine(f"epicell._engines.native.{module}", name, **variant)
    values = [a.ctypes.data if isinstance(a, np.ndarray) else int(a) for a in arguments]
    ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * len(values))(function.address)(*values)


def padded(values, dtype="uint8"):
    return np.concatenate([np.ravel(values), np.full(128, 9)]).astype(dtype)


def draws_of(key, size):
    z = np.arange(1, size // 2 + 1, dtype=np.uint64) * np.uint64(GOLDEN_GAMMA) + np.uint64(key)
    for bits, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        z = (z ^ z >> np.uint64(bits)) * np.uint64(factor)
    return z.view(np.uint32)


@pytest.mark.parametrize(("size", "share"), [(64, 0.5), (6400, 0.02), (6400, 1), (1_600_000, 0.9)])
def test_a_sample_is_the_cells_with_the_lowest_draws(size, share):
    is_in = np.random.default_rng(0).random(size) < share
    cells = np.flatnonzero(is_in)
    draws = draws_of(5, size)[cells]
    order = np.argsort(draws, kind="stable")
    between_equals = 1 + np.flatnonzero(np.diff(draws[order]) == 0)
    assert len(between_equals) > 5 or size < 10**6
    total = len(cells)
    for count in [0, 1, total // 3, total // 2, total - 1, total + 1, *between_equals[::20]]:
        mask = np.packbits(is_in, bitorder="little")
        run("selection", "sample_cells", mask, size // 64, 5, count)
        kept = np.flatnonzero(np.unpackbits(mask, bitorder="little"))
        assert np.array_equal(kept, np.sort(cells[order[:count]])), count


@pytest.mark.parametrize("shape", [(3, 3), (3, 200), (200, 3), (17, 64), (9, 131)])
def test_nearest_neighbours_in_any_stretch_of_a_plane(shape):
    states = np.random.default_rng(0).integers(0, 4, (1, *shape))
    for border, metric in itertools.product(patterns.BORDERS, ("moore", "von_neumann")):
        ball = patterns.ball(shape, metric, border, 1)
        expected = patterns.correlate((states == 1) | (states == 2), ball, border).ravel()
        grid = np.array([1, *shape, patterns.BORDERS.index(border), 0])
        for length in (64, 192, 4096):
            for first in range(0, states.size, length):
                last, out = min(first + length, states.size), np.zeros(length + 128, "uint8")
                sites = metric == "moore", first, last, out
                run("grids", "count_nearest", padded(states), 1, 2, grid, *sites)
                assert out[: last - first].tolist() == expected[first:last].tolist()


@pytest.fixture(scope="module")
def network():
    """Weighted, with lone cells, and with hubs whose rows are longer than a list."""
    random, size = np.random.default_rng(0), 6000
    rows = np.concatenate([random.integers(0, size, 20_000), np.repeat([7, size - 1], 5000)])
    matrix = Adjacency.of(size, rows, random.integers(0, size, len(rows)), random.random(len(rows)))
    assert matrix.max_degree > 2048
    return size, matrix


def test_counts_in_a_network_follow_the_changes(network):
    size, matrix = network
    old, new = np.random.default_rng(1).integers(0, 3, (2, size))
    old[[7, -1]], new[[7, -1]] = (1, 0), (2, 1)
    counts = np.full(size, 9, "uint16")
    for before, after, from_scratch in ((new, old, 1), (old, new, 0)):
        change = padded(before), padded(after), size, 1, 1, from_scratch
        lists = matrix.starts, matrix.cells, counts
        run("tallies", "count_in_network", *change, *lists, counts="uint16")
        assert np.array_equal(counts, np.bincount(matrix.cells, after[matrix.rows] == 1, size))


@pytest.mark.parametrize("is_weighted", [0, 1])
def test_sums_in_a_network_add_their_sources_in_order(network, is_weighted):
    size, matrix = network
    random = np.random.default_rng(1)
    sums, reached = np.zeros(size + 128), np.zeros(size // 64 + 1, np.int64)
    for cells in (np.arange(1, size, 2), np.array([3, 50]), np.array([7]), np.array([], int)):
        by_cell = np.zeros(size)
        by_cell[cells] = random.random(len(cells))
        sources = cells.astype("uint32"), by_cell[cells], np.array([len(cells)])
        lists = matrix.starts, matrix.cells, matrix.values, is_weighted
        run("sources", "sum_in_network", *sources, *lists, size, sums, reached)
        terms = by_cell[matrix.rows] * matrix.values**is_weighted
        assert np.array_equal(sums[:size], np.bincount(matrix.cells, terms, size))
        assert np.unpackbits(reached.view("uint8"), bitorder="little")[np.flatnonzero(sums)].all()


@pytest.mark.parametrize("d", [2 / 3, 0.7, 1, 5, 100, 1e6])
def test_the_squeeze_of_the_gamma_draw_accepts_nothing_that_the_full_test_rejects(d):
    x = np.linspace(-2.345, 2.345, 200_001)  # Beyond these, the squeeze is negative.
    v = (1 + x / np.sqrt(9 * d)) ** 3
    squeeze = 1 - 0.0331 * x**4 - 1e-12 * d
    assert (squeeze < np.exp(x * x / 2 + d * (1 - v + np.log(v)))).all()
