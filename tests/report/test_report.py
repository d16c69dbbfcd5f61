"""The report, in a real browser."""

import numpy as np
import pandas as pd
import pytest
from builders import crowd, sir
from cdpp_builders import ma
from outbreaks import counts_of, mixed

import epicell

PIXEL = """([x, y]) => { const c = document.querySelector('#map canvas');
  return [...c.getContext('2d').getImageData(c.width * x, c.height * y, 1, 1).data]; }"""


def test_the_headlines_and_the_bands(show):
    result = epicell.simulate("network", runs=101, seed=1)
    page, infections = show(result), np.sort(result.measures["infections"])
    assert page.locator(".cards strong").first.inner_text() == str(infections[50])
    assert (
        f"Nine runs in ten have between {infections[5]} and {infections[95]}."
        in page.inner_text("#findings")
    )
    assert page.locator("#curves > svg polygon").count() == 2 * 3
    assert "New cases per day" in page.inner_text("#curves")
    assert page.locator(".diagram rect").count() == 3
    page.hover("#curves > svg")
    assert "Recovered: " in page.inner_text("#tip")


def test_the_map_follows_the_slider_and_plays(show):
    model = sir(cells={"grid": [10, 10]}, initial={"I": {"cells": [[0, 9]]}}, until=6)
    page = show(epicell.simulate(model, set={"beta": 1, "c": 1}))
    page.locator("#map input").fill("0")
    assert page.evaluate(PIXEL, [0.95, 0.05]) == [0xD5, 0x5E, 0, 255]
    assert page.evaluate(PIXEL, [0.05, 0.95]) == [0x56, 0xB4, 0xE9, 255]
    page.keyboard.press("ArrowRight")
    assert page.evaluate(PIXEL, [0.95, 0.05]) == [0, 0x9E, 0x73, 255]
    assert page.locator("#map .key li").all_inner_texts() == ["S: 91", "I (infected): 8", "R: 1"]
    page.click("#map button")
    page.locator("#map output", has_text="Day 6").wait_for()


def test_a_click_shows_a_cells_degrees(show):
    page = show(epicell.simulate("town", seed=1, cells=True, by="place"), lang="es")
    page.locator("#degrees canvas").click(position={"x": 5, "y": 5})
    page.locator("#degrees li", has_text="Grado 0, peso 1: 1").wait_for()
    assert page.input_value("#degrees select") == "0"
    assert page.locator("#groups h3").all_inner_texts() == [
        "hospital",
        "market",
        "offices",
        "school",
    ]
    assert "Tiempo en Dead, en días" in page.inner_text("#histories select")


@pytest.mark.parametrize(
    "model",
    [
        sir(cells={"grid": [30]}),
        sir(cells={"grid": [4, 5, 6]}),
        sir(cells={"grid": [700, 700]}, until=2),
        sir(cells={"population": np.arange(30).reshape(5, 6)}),
        sir(
            cells={"table": pd.DataFrame({"x": np.arange(9) / 2, "y": np.arange(9) ** 2})},
            contacts={"d": {"distance": {}}},
        ),
        sir(
            cells={"count": 3000},
            contacts={"all": {"everyone": True}},
            start="2024-12-25",
            step=0.25,
        ),
        crowd(size=1, until=0),
    ],
)
def test_every_kind_of_space_is_drawn(model, show):
    page = show(epicell.simulate(model, seed=1, runs=2, cells=True))
    painted = "c => c.getContext('2d').getImageData(0, 0, c.width, c.height).data.some(x => x)"
    assert [canvas.evaluate(painted) for canvas in page.locator("canvas").all()] == [True, True]
    assert "nan" not in page.inner_text("main").lower().split()


def test_a_comparison(show):
    page = show(epicell.compare("town", runs=50, seed=1))
    assert "“distancing” averts" in page.inner_text("#findings")
    assert "Entered Dead" in page.locator("#differences h3").all_inner_texts()
    assert page.locator("#measures tbody tr").count() == 3 + 3 * 4


def test_users_text_stays_text(show):
    odd = "</script><img src=x onerror=alert(1)>'\"&{x}"
    model = sir(
        name=odd,
        unit=odd,
        states={"S": {"label": odd}, "I": {}, "R": {}},
        cells={"table": pd.DataFrame({"id": [odd, "b"], "group": odd})},
        contacts={odd: {"everyone": True}},
        initial={"I": 1},
        interventions={odd: {"at": 1}},
    )
    page = show(epicell.simulate(model, by="group", cells=True))
    assert page.locator("img").count() == 0
    assert page.inner_text("h1") == odd
    assert page.locator("#map .key li").first.inner_text().startswith(odd)


def test_the_equations_are_typeset_and_laid_over_the_bands(show):
    page = show(epicell.simulate("sir", runs=5, seed=1, overlay="ode"))
    assert page.locator("#curves .dashed").count() == page.locator("#equations math").count() == 3
    assert "β" in page.locator("#equations math").first.text_content()
    assert page.locator("#equations mfrac").first.bounding_box()["height"] > 25


def test_the_equations_own_report_has_no_map(show):
    page = show(epicell.simulate("town", engine="mean-field"), lang="es")
    assert "Las ecuaciones dan" in page.inner_text("#findings")
    assert page.locator("canvas").count() == 0


def test_the_page_of_r0(show):
    page = show(epicell.r0("two-classes", over_time=True, runs=200, until=10, seed=1))
    assert page.locator(".cards strong").all_inner_texts()[:2] == ["0.99", "90%"]
    assert "neighbours get used up" in page.inner_text("#findings")
    careful, careless = (page.evaluate(PIXEL, [x, 0.5]) for x in (0.052, 0.552))
    assert careful[2] > careful[0] and careless[0] > careless[2]
    assert (page.locator("#map svg rect").count(), page.locator("#curves polyline").count()) == (
        2,
        4,
    )


def test_the_page_of_equilibria(show):
    page = show(epicell.equilibria("backward", vary={"beta": [2, 6, 10]}))
    fills = [dot.get_attribute("fill") for dot in page.locator("#bifurcation circle").all()]
    assert (len(fills), fills.count("#fff")) == (6, 2)


def test_a_stored_result_cannot_smuggle_markup(tmp_path):
    result = epicell.simulate(sir(until=1))
    result.dataset.attrs["summary"] = result.dataset.attrs["summary"].replace(
        "<mfrac>", "<img src=x>"
    )
    result.save(tmp_path)
    assert "<img" not in (tmp_path / "report.html").read_text()


def test_a_cell_space_has_its_palette_and_a_menu_of_slices(show, here):
    palette = {"m.pal": "[0;1] 10 20 30\n[1;2] 200 100 0"}
    keys = {"dim": "(3,3,2)", "neighbors": "(0,0,0)", "tail": "[epicell]\nname : <b>x</b>"}
    page = show(epicell.simulate(ma("{cellpos(2)} 1 {t}", files=palette, **keys)))
    assert page.evaluate(PIXEL, [0.5, 0.5]) == [10, 20, 30, 255]
    page.select_option("#map select", "Slice (·,·,1)")
    page.get_by_text("Value 1: 9", exact=True).wait_for()
    assert page.evaluate(PIXEL, [0.5, 0.5]) == [200, 100, 0, 255]
    assert page.inner_text("h1") == "<b>x</b>"


def test_a_fit_shows_the_data_over_its_bands_and_names_stay_text(show):
    name = "<b>camas</b>"
    table = counts_of(mixed()).rename(columns={"I": name})
    options = {"estimate": {"beta": (0, 0.7)}, "observe": {name: "I"}, "seed": 1, "runs": 5000}
    page = show(epicell.fit(mixed(), table, **options), lang="es")
    text = page.inner_text("body")
    assert f"{name}: I" in text and "R0" in text and "Atención: beta" in text
    assert page.locator("svg circle").count() >= len(table)
