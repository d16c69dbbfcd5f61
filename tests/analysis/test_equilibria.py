"""Equilibria, their eigenvalues, and bifurcations."""

import json

import numpy as np
import pandas as pd
import pytest
from builders import crowd, sir
from scipy import optimize

import epicell


def shares(found):
    return list(found["shares"].values())


def test_sis_with_vital_dynamics():
    free, endemic = epicell.equilibria("sis-vital").equilibria
    assert (shares(free), free["stable"]) == ([1, 0], False)
    assert shares(endemic) == pytest.approx([0.24007306, 0.75992694], abs=1e-8)
    assert (endemic["eigenvalues"], endemic["stable"]) == (
        [[pytest.approx(-0.37996347, abs=1e-8), 0]],
        True,
    )


def test_sir_with_vital_dynamics():
    _, endemic = epicell.equilibria("sir-vital").equilibria
    assert shares(endemic) == pytest.approx([0.40007306, 0.00018257, 0.59974437], abs=1e-8)
    assert np.ravel(endemic["eigenvalues"]) == pytest.approx(
        [-6.3907e-5, 0.00330961, -6.3907e-5, -0.00330961], rel=1e-5
    )
    assert len(epicell.equilibria("sir-vital", set={"beta": 0.1}).equilibria) == 1


def endemic_levels(beta, out=1.01, phi=0.5, back=0.02, sigma=0.1):
    """Solve the vaccination model's quadratic, from the balance of S and V."""
    i = np.polynomial.Polynomial([0, 1])
    stay = sigma * beta * i + back
    roots = (beta * (1 - i) * (stay + sigma * phi) - out * (stay + phi)).roots()
    return sorted(root.real for root in roots if not root.imag and root.real > 0)


def test_two_stable_equilibria_below_an_r0_of_one():
    found = epicell.equilibria("backward")
    assert [one["stable"] for one in found.equilibria] == [True, False, True]
    assert [one["shares"]["I"] for one in found.equilibria] == pytest.approx(
        [0, *endemic_levels(6)]
    )
    assert epicell.r0("backward").ode == pytest.approx(6 / 1.01 * 0.07 / 0.52)
    assert "depends on where it starts" in found.describe()


def test_a_bifurcation_has_every_branch(cli):
    printed = json.loads(cli("equilibria", "backward", "--vary", "beta=2:10:17", "--json").stdout)
    assert printed["equilibria"] == epicell.open_result("out").equilibria
    table = pd.read_csv("out/bifurcation.csv")
    assert list(table) == ["beta", "S", "I", "V", "stable"] and table["beta"].nunique() == 17
    for beta, rows in table.groupby("beta"):
        assert rows["I"].tolist() == pytest.approx([0, *endemic_levels(beta)]), beta
    assert len(epicell.open_result("out").plot().collections) == 2


def test_the_two_diseases_rest_in_three_ways():
    found = epicell.equilibria("std-equations").equilibria
    assert np.array([*map(shares, found)]) == pytest.approx(
        np.array([[1, 0, 0, 0], [0.0004, 0.9996, 0, 0], [0, 0, 1, 0]])
    )
    assert [one["stable"] for one in found] == [False, False, True]


def test_an_equilibrium_of_less_than_one_cell():
    """Hernández's example 2.1, whose extra recovery keeps the infected below one."""
    rules = (
        {"from": "S", "to": "I", "rate": "0.001 * total(I)"},
        {"from": "I", "to": "S", "rate": "0.2 + 0.001 * total(S) * total(I)"},
    )
    _, endemic = epicell.equilibria(crowd(*rules, size=1000, initial={"I": 1})).equilibria
    assert 1000 * endemic["shares"]["I"] == pytest.approx(min(np.roots([1, -1001, 800])))


def test_a_continuum_is_named_as_one():
    found = epicell.equilibria("sir")
    assert [(one["isolated"], one["stable"], one["shares"]["I"]) for one in found.equilibria] == [
        (False, False, 0)
    ] * 2
    assert "not all isolated" in found.describe()


@pytest.mark.parametrize("vary", ["beta=a:b", "beta", "betta=1:2", "beta=1:2:1"])
def test_a_bad_range(vary, cli):
    done = cli("equilibria", "backward", "--vary", vary)
    assert (done.returncode, done.stdout) == (2, "")


@pytest.mark.parametrize("astray", [np.nan, np.inf, 1e30])
def test_a_search_that_goes_astray_does_not_end_the_others(astray, monkeypatch):
    rules = [
        {"from": "S", "to": "I", "probability": 0.5, "when": "count(I) > 1"},
        {"from": "I", "to": "S", "probability": 0.2},
    ]
    model, root = sir(states=["S", "I"], rules=rules), optimize.root
    expected = epicell.equilibria(model).to_dict()["equilibria"]

    def straying(residual, start, **options):
        residual(np.full_like(start, astray))
        return root(residual, start, **options)

    monkeypatch.setattr(optimize, "root", straying)
    assert len(expected) == 3 and epicell.equilibria(model).to_dict()["equilibria"] == expected
