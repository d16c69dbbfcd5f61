"""An argument of the wrong shape is refused by its name."""

import pytest

import epicell

COUNTS = {"t": [1, 2, 3], "ill": [5, 8, 11]}
FIT = {"estimate": {"beta": "0:1"}, "observe": {"ill": "I"}}
CALLS = [
    ("set", lambda value: epicell.simulate("town", set=value)),
    ("set", lambda value: epicell.simulate("std-devs", set=value)),
    ("set", lambda value: epicell.r0("town", set=value)),
    ("set", lambda value: epicell.load("town").set(value)),
    ("vary", lambda value: epicell.sweep("town", vary=value)),
    ("estimate", lambda value: epicell.fit("town", COUNTS, **FIT | {"estimate": value})),
    ("observe", lambda value: epicell.fit("town", COUNTS, **FIT | {"observe": value})),
    ("entered", lambda value: epicell.fit("town", COUNTS, **FIT, entered=value)),
]


@pytest.mark.parametrize("value", ["beta=1", ["beta=1"], 3])
@pytest.mark.parametrize(("name", "call"), CALLS)
def test_what_is_no_mapping_is_refused_with_an_example(name, call, value):
    with pytest.raises(epicell.InputError) as error:
        call(value)
    assert str(error.value).startswith(f"{name}: ")
    assert f'{name}={{"NAME": VALUE}}' in str(error.value)


@pytest.mark.parametrize(("model", "name"), [("town", "beta"), ("std-devs", "beta1")])
def test_pairs_serve_as_a_mapping(model, name):
    assert epicell.load(model).set([(name, 0.125)]).parameters[name] == 0.125


@pytest.mark.parametrize("where", [{"t": 2}, [("t", 2)], "t=2", ["t=2"]])
def test_where_in_any_shape(where):
    assert epicell.cases(COUNTS, where=where).to_dict()["total"] == 8


@pytest.mark.parametrize("model", ["town", "std-devs"])
@pytest.mark.parametrize("options", [{"scenario": ["a"]}, {"set": {1: 2}}])
def test_a_name_that_is_no_text_is_an_unknown_name(model, options):
    with pytest.raises(epicell.InputError, match=r"Choose from|Did you mean"):
        epicell.simulate(model, **options)
