"""Who is whose neighbour."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from builders import pictures, refusal, sir, values_of
from scipy import ndimage

import epicell

MODES = {"closed": "constant", "absorbing": "constant", "periodic": "wrap", "reflecting": "reflect"}


def layer(spec, cells, **changes):
    return sir(**{"cells": cells, "contacts": {"n": spec}, "initial": None} | changes)


@pytest.mark.parametrize("border", MODES)
@pytest.mark.parametrize(
    ("kind", "shape", "radius"),
    [
        ("moore", (41,), 3),
        ("moore", (150, 333), 1),
        ("von_neumann", (31, 70), 4),
        ("moore", (7, 8, 9), 2),
        ("von_neumann", (9, 8, 7), 3),
        ("moore", (50, 45), 20),
        ("moore", (3, 40_000), 1),
    ],
)
def test_grid_counts_are_a_convolution(kind, shape, radius, border):
    steps = np.abs(np.indices((2 * radius + 1,) * len(shape)) - radius)
    reach = steps.max(axis=0) if kind == "moore" else steps.sum(axis=0)
    ill = np.random.default_rng(0).random(shape) < 0.4
    cells = {"grid": list(shape), "attributes": {"ill": {"file": ill}}}
    model = layer({kind: radius, "border": border}, cells, initial={"I": {"where": "ill"}})

    def expected(of):
        return ndimage.correlate(
            of.astype(int), ((reach <= radius) & (reach > 0)).astype(int), mode=MODES[border]
        )

    assert (values_of("count(I)", model) == expected(ill).ravel()).all()
    assert epicell.check(model)["contacts"]["n"]["total"] == expected(np.ones(shape)).sum()


def test_hernandezs_table_of_neighbours():
    model = layer({"moore": 2}, {"grid": [1000, 1000]})
    sizes = dict(zip(*np.unique(values_of("count(S)", model), return_counts=True), strict=True))
    assert sizes == {24: 992_016, 19: 3984, 14: 3984, 15: 4, 8: 4, 11: 8}
    assert epicell.check(model)["contacts"]["n"]["total"] == 23_940_036


def test_offsets_say_who_can_infect_the_cell():
    model = layer({"offsets": [[0, -1]]}, {"grid": [1, 5]}, initial={"I": {"cells": [[0, 2]]}})
    assert values_of("count(I)", model).tolist() == [0, 0, 0, 1, 0]


@pytest.mark.parametrize(
    ("reach", "counts"), [("target", [0, 1, 0, 1, 0, 0]), ("source", [1, 1, 0, 1, 1, 0])]
)
def test_whose_radius_counts(reach, counts):
    model = layer(
        {"moore": "2 if row == 2 else 1", "reach": reach},
        {"grid": [6]},
        initial={"I": {"cells": [2]}},
    )
    assert values_of("count(I)", model).tolist() == counts


@pytest.mark.parametrize("border", ["closed", "periodic"])
def test_a_radius_larger_than_the_grid(border):
    assert (
        values_of("count(S)", layer({"moore": 10**6, "border": border}, {"grid": [4, 5]})) == 19
    ).all()


def test_a_lone_cell_has_a_share_of_nothing():
    assert values_of(
        "share(S) + contagion(1, S)", layer({"moore": 1, "border": "periodic"}, {"grid": [1, 1]})
    ) == [0]


def test_a_hub_counts_past_any_small_integer():
    edges = np.column_stack([np.zeros(70_000, int), np.arange(1, 70_001)])
    assert values_of("count(S)", layer({"network": edges}, None))[:2].tolist() == [70_000, 1]


@pytest.mark.parametrize("blank", [["a", "a", "", "", "b", "a"], [1, 1, None, None, 2, 1]])
def test_an_empty_value_joins_no_group(blank):
    model = layer({"groups": "home"}, {"table": pd.DataFrame({"id": range(6), "home": blank})})
    assert values_of("count(S)", model).tolist() == [2, 2, 0, 0, 0, 2]
    assert epicell.check(model)["contacts"]["n"]["mean"] == 1


@pytest.mark.parametrize("size", [50, 3300])
def test_distances_weigh_every_other_cell(size):
    points = np.random.default_rng(0).random((size, 2)) * 100
    model = layer(
        {"distance": {"weight": "d ** -2"}}, {"table": pd.DataFrame(points, columns=["x", "y"])}
    )
    squares = ((points[:, None] - points) ** 2).sum(axis=2) + np.diag(np.full(size, np.inf))
    assert values_of("count(S)", model) == pytest.approx((1 / squares).sum(axis=1))


def test_two_cells_in_one_spot_cannot_have_an_infinite_weight():
    table = pd.DataFrame({"x": [0, 0, 1], "y": [0, 0, 1]})
    assert "weight inf at distance 0" in refusal(
        layer({"distance": {"weight": "1 / d"}}, {"table": table})
    )


def test_a_mixing_matrix_over_everyone_is_linear_in_people():
    matrix = {"child": {"child": 4, "adult": 1}, "adult": {"child": 2, "adult": 3}}
    model = layer(
        {"everyone": True},
        {"count": 500_000, "attributes": {"group": "'child' if id < 100000 else 'adult'"}},
        parameters={"mix": {"by": ["group", "source.group"], "values": matrix}},
    )
    found = values_of("exposure(mix, S)", model)
    assert (found[0], found[-1]) == (4 * 99_999 + 400_000, 2 * 100_000 + 3 * 399_999)


def test_a_sum_of_the_sources_own_values_is_linear_in_people():
    found = values_of("exposure(source.id, S)", layer({"everyone": True}, {"count": 300_000}))
    assert (found == 300_000 * 299_999 / 2 - np.arange(300_000)).all()


@pytest.mark.parametrize(("size", "mean"), [(1000, 10), (30, 20)])
def test_a_random_graph_has_its_mean_and_its_own_seed(size, mean):
    def degrees(seed):
        return values_of(
            "count(S)", layer({"random": {"mean": mean, "seed": seed}}, {"count": size})
        )

    assert degrees(0).mean() == mean
    assert (degrees(0) == degrees(0)).all() and (degrees(0) != degrees(1)).any()


@pytest.mark.parametrize(
    "spec",
    [
        {"moore": 2},
        {"von_neumann": "1 + (row > 2)", "reach": "source", "border": "reflecting"},
        {"moore": "col % 3", "border": "periodic"},
        {"offsets": [[0, 1], [2, -1]], "border": "periodic"},
        {"distance": {"within": "1 + row / 4"}},
        {"groups": "row"},
    ],
)
@pytest.mark.parametrize(
    "cells", [{"grid": [6, 7]}, {"population": np.arange(42).reshape(6, 7) % 4}]
)
def test_check_counts_what_the_engine_counts(spec, cells):
    model = layer(spec, cells | {"where": "row != col"})
    assert epicell.check(model)["contacts"]["n"]["total"] == values_of("count(S)", model).sum()


def test_at_sees_none_past_a_closed_border():
    model = layer({"moore": 1}, {"grid": [3]}, initial={"I": {"cells": [1]}})
    assert values_of(
        "(at(-1) == none) + 2 * (at(-1) == S) + 4 * (at(-1) == I)", model
    ).tolist() == [1, 2, 4]


def test_a_wall_stops_an_outbreak():
    model = layer(
        {"moore": 1}, {"grid": [5, 9], "where": "col != 4"}, initial={"I": {"cells": [[2, 0]]}}
    )
    assert (pictures(model, set={"beta": 1})[-1].reshape(5, 8) > 0).tolist() == [
        [True] * 4 + [False] * 4
    ] * 5


@pytest.mark.parametrize(
    ("border", "mode"), [("closed", "constant"), ("periodic", "wrap"), ("reflecting", "reflect")]
)
@pytest.mark.parametrize(("shape", "radius"), [([190, 211], 20), ([5, 20_000], 2), ([300, 130], 5)])
def test_wide_windows_across_chunks(shape, radius, border, mode):
    from scipy.ndimage import uniform_filter

    ill = np.random.default_rng(1).random(shape) < 0.5
    model = sir(
        cells={"grid": shape},
        contacts={"near": {"moore": radius, "border": border}},
        initial={"file": ill * 1},
    )
    side = 2 * radius + 1
    expected = np.rint(uniform_filter(ill * 1.0, side, mode=mode) * side**2) - ill
    assert np.array_equal(values_of("count(I)", model).reshape(shape), expected)


@pytest.mark.parametrize("border", ["closed", "periodic", "reflecting"])
@pytest.mark.parametrize("kind", ["moore", "von_neumann"])
@pytest.mark.parametrize("reach", [{}, {"reach": "source"}])
def test_sums_over_radii_that_differ_match_the_listed_contacts(border, kind, reach):
    layer = {kind: "(row * 7 + col * 3) % 11 / 2 - 0.5", "border": border} | reach
    model = epicell.load(
        sir(cells={"grid": [6, 9], "where": "id % 5 != 2"}, contacts={"near": layer})
    )
    cells, layer = model._space.cells, model._space.layers["near"]
    values = np.arange(cells.size) ** 2.0
    pairs = layer.pairs(cells, cells.existing)
    listed = np.bincount(pairs.cell, values[pairs.source], cells.size)
    assert layer.sum_around(cells, values).tolist() == listed.tolist()


def test_a_distance_with_no_limit_weighs_everyone_else():
    places = np.random.default_rng(1).uniform(0, 5, (30, 2))
    cells = {"table": pd.DataFrame(places, columns=["x", "y"])}
    model = layer({"distance": {"weight": "exp(-d) / 4"}}, cells)
    weights = np.exp(-np.linalg.norm(places[:, None] - places, axis=2)) / 4 * (1 - np.eye(30))
    assert len(epicell.load(model).contacts(3)["n"]) == 29
    assert values_of("count(S)", model) == pytest.approx(weights.sum(axis=1))
    assert epicell.r0(model).max == pytest.approx((1 - 0.9**weights).sum(axis=0).max() / 0.2)


@pytest.mark.parametrize(
    ("form", "weight"),
    [(lambda graph: graph, "hours"), (lambda g: nx.to_numpy_array(g, weight="hours"), "value")],
)
def test_a_graph_and_its_matrix_keep_their_weights(form, weight):
    graph = nx.path_graph(4)
    nx.set_edge_attributes(graph, {(0, 1): 0.5, (1, 2): 2, (2, 3): 4}, "hours")
    model = layer({"network": form(graph), "weight": weight}, {"count": 4})
    assert values_of("count(S)", model).tolist() == [0.5, 2.5, 6, 4]
