"""The batched binomial draws have the exact law, and the vector functions are right."""

import numba
import numpy as np
import pytest
from scipy import stats

from epicell._engines.native import binomial_tables, cache, compiler, elementary
from epicell._engines.native import particle_filter as native

compiler.register_routines()


def drawn(keys, sizes, hazards):
    arrays = [np.array(keys), np.array(sizes, np.int64), np.array(hazards, np.float64)]
    arrays.append(np.zeros(len(keys), np.int64))
    lane = np.zeros(native.LANE_SLOTS, np.int64)
    lane[[native.KEYS, native.SIZES, native.HAZARDS, native.DRAWN]] = [
        a.ctypes.data for a in arrays
    ]
    lane[native.N_DRAWS] = 1
    cache.callable_routine("particle_filter", "draw_batch")(lane.ctypes.data, len(keys))
    assert not arrays[1].any()
    return arrays[-1]


@pytest.mark.parametrize(
    ("size", "hazard"),
    [
        (1, 0.5),
        (3, 0.3),
        (7, 3),
        (20, 0.28),
        (20_000, 0.0011),
        (20_000, 0.0013),
        (36, 0.69),
        (36, 0.70),
        (60, 1.5),
        (300, 1.5),
        (500, 0.28),
        (10**6, 12),
        (2 * 10**9, 1e-8),
        (2 * 10**9, 0.01),
    ],
)
def test_the_law(size, hazard):
    rng, n = np.random.default_rng(size), 400_000
    assert_binomial(drawn(rng.integers(2**63, size=n), [size] * n, [hazard] * n), size, hazard)


def assert_binomial(counts, size, hazard):
    rng, n = np.random.default_rng(0), len(counts)
    assert 0 <= counts.min() <= counts.max() <= size
    law = stats.binom(size, -np.expm1(-hazard))
    values, where = np.unique(counts, return_inverse=True)
    levels = law.cdf(values - 1)[where] + rng.random(n) * law.pmf(values)[where]
    assert stats.chisquare(np.histogram(levels, 200, (0, 1))[0]).pvalue > 1e-4


def test_certain_draws():
    assert drawn([1, 2, 3, 4], [0, 9, 9, 1], [2, 0, 1e300, 23]).tolist() == [0, 0, 9, 1]


def test_a_draw_does_not_depend_on_its_batch():
    rng = np.random.default_rng(1)
    batch = rng.integers(2**63, size=700), rng.integers(500, size=700), rng.exponential(0.3, 700)
    alone = [drawn(*(column[k : k + 1] for column in batch))[0] for k in range(700)]
    assert drawn(*batch).tolist() == alone


@pytest.mark.parametrize(
    ("name", "points"),
    [
        ("exp", np.linspace(-699, 699, 20_001)),
        ("expm1", np.outer([-1, 1], np.geomspace(1e-200, 699, 20_001)).ravel()),
        ("log", np.append(np.geomspace(1e-300, 1e300, 20_001), np.linspace(0.5, 2, 20_001))),
    ],
)
def test_elementary_functions(name, points):
    function = getattr(elementary, name)
    compiled = numba.njit(lambda x: function(x))
    np.testing.assert_allclose(list(map(compiled, points)), getattr(np, name)(points), rtol=1e-15)


@numba.njit
def from_tables(address, hazard, keys, size):
    binomial_tables.prepare(address, hazard)
    return [binomial_tables.tabled_binomial(address, key, size) for key in keys]


@pytest.mark.parametrize("hazard", [1e-9, 0.004, 2 / 7, 0.7, 3, 25])
def test_the_tables_of_a_constant_rate(hazard):
    block, rng = np.zeros(binomial_tables.BLOCK_SIZE, np.int64), np.random.default_rng(1)
    from_tables(block.ctypes.data, 0.1, np.ones(1, np.int64), 0)  # These must be replaced.
    assert from_tables(block.ctypes.data, hazard, np.arange(100), 0) == [0] * 100
    for size in (1, 31, 32, 517, block[binomial_tables.LIMIT] - 1):
        counts = from_tables(block.ctypes.data, hazard, rng.integers(2**63, size=200_000), size)
        assert_binomial(np.array(counts), size, hazard)
