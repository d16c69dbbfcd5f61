"""The draws of how many cells move, against SciPy's distributions."""

import numba
import numpy as np
import pytest
from scipy import stats

from epicell._engines.native import compiler, sampling
from epicell._engines.native.draws import branch

compiler.register_routines()

DRAWS = [200_000, pytest.param(20_000_000, marks=pytest.mark.slow)]


@numba.njit
def binomials(size, n, p, hazard):
    return np.array([sampling.binomial(branch(n, k), n, p, hazard) for k in range(size)])


@numba.njit
def hypergeometrics(size, marked, total, drawn):
    keys = [branch(total, k) for k in range(size)]
    return np.array([sampling.hypergeometric(key, marked, total, drawn) for key in keys])


def assert_follows(drawn, law):
    """A chi-squared test in bins of about equal chance, and in each tail."""
    levels = np.concatenate([[50 / len(drawn), 1 - 50 / len(drawn)], np.arange(1, 60) / 60])
    edges = np.unique(law.ppf(levels))
    edges = edges[law.sf(edges) * len(drawn) > 5]
    expected = len(drawn) * np.diff(law.cdf(edges), prepend=0, append=1)
    observed = np.bincount(np.searchsorted(edges, drawn), minlength=len(expected))
    assert len(expected) > 1 and stats.chisquare(observed, expected).pvalue > 1e-5


@pytest.mark.parametrize("size", DRAWS)
@pytest.mark.parametrize(
    ("n", "p"),
    [
        *[(1, 0.3), (7, 0.9), (47, 0.5), (48, 0.5), (239, 0.1), (241, 0.1), (1000, 0.97)],
        *[(5000, 0.39), (10**6, 1e-8), (8 * 10**9, 1e-9), (8 * 10**9, 4e-9), (10**12, 0.22)],
    ],
)
def test_binomial(n, p, size):
    drawn = binomials(size, n, p, 0.0)
    assert_follows(drawn, stats.binom(n, p))
    assert (binomials(1000, n, p, -np.log1p(-p)) == drawn[:1000]).all()


@pytest.mark.parametrize("size", DRAWS)
@pytest.mark.parametrize(
    "urn",
    [
        *[(3, 10, 4), (8, 10, 7), (11, 22, 11), (40, 60, 50), (500, 2000, 1500), (12, 10**5, 900)],
        (90_000, 10**5, 40),
    ],
)
def test_hypergeometric(urn, size):
    marked, total, drawn = urn
    assert_follows(hypergeometrics(size, *urn), stats.hypergeom(total, marked, drawn))


@pytest.mark.parametrize("size", DRAWS)
def test_hypergeometric_among_billions(size):
    """With one cell in a million drawn, or half of each, its limits hold to a millionth."""
    total = 8 * 10**11
    assert_follows(hypergeometrics(size, total // 4, total, 8000), stats.binom(8000, 0.25))
    halves = hypergeometrics(size, total // 2, total, total // 2)
    assert_follows(halves, stats.norm(total / 4, np.sqrt(total) / 4))


def test_a_higher_chance_draws_no_fewer_and_nearly_so_under_rejection():
    assert (binomials(9999, 50, 0.21, 0.0) >= binomials(9999, 50, 0.2, 0.0)).all()
    low, high = (binomials(9999, 10**6, p, 0.0) for p in (0.2, 0.21))
    assert np.corrcoef(low, high)[0, 1] > 0.99


def test_the_chance_of_a_hazard_and_ratios_of_factorials_keep_their_digits():
    hazards = np.geomspace(1e-300, 50, 4000)
    chances = [sampling.chance_of_hazard(h) for h in hazards]
    assert chances == pytest.approx(-np.expm1(-hazards), rel=4e-16, abs=0)
    for b in (0, 29, 30, 1000, 8e9):
        exact = np.log(np.arange(1, 51) + b).sum()
        assert sampling._log_factorial_ratio(b + 50, b) == pytest.approx(exact, rel=1e-13)
