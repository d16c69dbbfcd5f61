"""A kernel jumps over the rules that cannot hold, but over no fault."""

import pytest
from builders import refusal
from cdpp_builders import KEEP, changes, ma

from epicell._engines.native import cache

pytestmark = pytest.mark.usefixtures("here")
LONG = " + ".join(f"(0,1) * {k}" for k in range(2, 9))


def test_rules_that_share_a_conjunct_are_skipped_together(monkeypatch):
    sources, load = [], cache.load
    monkeypatch.setattr(cache, "load", lambda text: (sources.append(text), load(text))[1])
    model = ma(*(f"{k} 1 {{ {LONG} = {k - 2} and cellpos(1) = 0 }}" for k in (1, 2)), KEEP)
    assert changes(model, until=1) == [(1, "0 0", 2)]
    before, guarded = sources[0].split("!= FALSE:")
    assert "coordinate(" in before
    assert " * " not in before
    assert guarded.count("frame[RULE] = ") == 3


def test_a_false_conjunct_hides_no_unlisted_neighbour():
    model = ma(f"1 1 {{ cellpos(1) = 5 and {LONG} = (1,1) }}", KEEP)
    assert "(1,1)" in refusal(model, until=1)
