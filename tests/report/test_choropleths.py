"""Maps of places, in a real browser."""

import base64
import zlib

import numpy as np
import pytest
from regions import box, feature, region, towns, write_geojson

import epicell
from epicell._report.choropleth import encoding
from epicell._report.choropleth import page as section

NONE = [250, 248, 242]
OPTIONS = {"engine": "compartments", "seed": 1, "threads": 1}


@pytest.fixture(autouse=True)
def files(here):
    write_geojson()


def painted(page, view, frame=None):
    state = f'^="{view} "' if frame is None else f'="{view} {frame}"'
    page.locator(f"#places[data-painted{state}]").wait_for()
    return page


def colours(page, number=0, shares=(1 / 8, 3 / 8, 5 / 8, 7 / 8)):
    """Return the colour at some points along the middle of a map."""
    read = """(canvas, shares) => shares.map((share) => [...canvas.getContext("2d")
        .getImageData(share * canvas.width, canvas.height / 2, 1, 1).data].slice(0, 3))"""
    return page.locator("#places canvas").nth(number).evaluate(read, list(shares))


def over(page, town):
    canvas = page.locator("#places canvas").first
    size = canvas.bounding_box()
    return canvas, {"x": size["width"] * (2 * town + 1) / 8, "y": size["height"] / 2}


def tip_over(page, town):
    canvas, position = over(page, town)
    canvas.hover(position=position)
    return page.inner_text("#tip")


def test_the_map_follows_the_slider_and_tells_each_places_rate(show):
    result = epicell.simulate(region(), **OPTIONS)
    page = painted(show(result), 0)
    page.fill("#places [type=range]", "0")
    first = colours(painted(page, 0, 0))
    assert first[0] != NONE and first[1:] == [NONE] * 3
    assert tip_over(page, 0) == "Peñón\nInfected now: 5 (1,250 per 100,000)"
    page.fill("#places [type=range]", "20")
    assert sum(colours(painted(page, 0, 20))[1]) < sum(first[0])
    count = int(result.dataset["place_counts"].sel(t=20, place="05002", state="I"))
    assert tip_over(page, 1) == f"São João\nInfected now: {count} ({count * 500:,} per 100,000)"
    page.click("#places .controls button")
    painted(page, 0, 22)


def test_the_arrival_and_a_places_curve_in_spanish(show):
    result = epicell.simulate(region(), **OPTIONS)
    page = painted(show(result, lang="es"), 0)
    page.get_by_role("button", name="Llegada").click()
    assert (
        tip_over(painted(page, 3), 2) == f"Río Seco\nLlegada: Día {result.places['arrival'][2]:.0f}"
    )
    assert tip_over(page, 3) == "La Isla\nLlegada: No llega"
    assert colours(page)[3] == NONE
    page.fill("#places [type=search]", "sao j")
    page.keyboard.press("Enter")
    assert page.inner_text("#places .chosen") == "São João 05002"
    assert f"Infecciones en total\t{result.places['infections'][1]:.0f}" in page.inner_text(
        ".figures"
    )
    curve = page.locator("#places .curve path").last.get_attribute("d")
    canvas, position = over(page, 0)
    canvas.click(position=position)
    assert page.inner_text("#places .chosen") == "Peñón 05001"
    assert page.locator("#places .curve path").last.get_attribute("d") != curve


def test_a_comparison_sets_two_maps_side_by_side(show):
    scenarios = {"same": {"beta": 0.6}, "stopped": {"beta": 0}}
    page = painted(show(epicell.compare(region(), scenarios=scenarios, runs=3, **OPTIONS)), 0)
    assert colours(page, 0) == colours(page, 1)
    page.select_option("#places select", "stopped")
    page.get_by_role("button", name="Infections so far").click()
    assert colours(painted(page, 2), 1) == [NONE] * 4 != colours(page, 0)


def test_r0_by_place(show):
    page = painted(show(epicell.r0(region(), runs=1, seed=1, threads=1)), 0)
    (red, _, blue), *_, (last_red, _, last_blue) = colours(page)
    assert red > blue and last_red < last_blue
    assert tip_over(page, 0).startswith("Peñón\nR0: 6.")


def test_cases_with_gaps_an_enclave_and_names_that_stay_text(show):
    name, features = '</script><img src=x onerror="alert(1)">', towns()
    features[0]["properties"]["name"] = name
    features[1]["geometry"]["coordinates"].append(hole := box(-74.6, 4.4, 0.2, 0.2))
    features.insert(0, feature([hole], code="05009", name="Enclave", population=10))
    table = {"date": ["2024-01-06", "2024-01-13", "2024-01-20"], "05001": [1, 2, 3]}
    table |= {"05002": [0, None, 0], "05009": [5, 4, 1]}
    page = painted(show(epicell.cases(table, map=write_geojson(features=features))), 0)
    page.fill("#places [type=range]", "1")
    assert tip_over(painted(page, 0, 1), 0) == f"{name}\nCases: 2 (500 per 100,000)"
    assert tip_over(page, 1) == "Enclave\nCases: 4 (40,000 per 100,000)"
    assert tip_over(page, 0.7) == "São João\nCases: No data"
    assert tip_over(page, 3) == "La Isla\nNo data"
    assert page.inner_text("#places output") == "13 Jan 2024"


def test_a_page_that_had_to_be_rounded_and_thinned_says_so(show, monkeypatch):
    model = region()
    model["cells"]["table"]["n"] = [40_000_000] * 4
    monkeypatch.setattr(section, "_BUDGET", 0)
    monkeypatch.setattr(section, "_LEAST_FOR_SERIES", 500)
    result = epicell.simulate(model, **OPTIONS)
    page = painted(show(result), 0)
    assert "rounded, by up to 1%" in (advice := page.inner_text("#places .advice"))
    assert "one time in every" in advice
    page.focus("#places [type=range]")
    page.keyboard.press("End")
    shown = float(tip_over(page, 0).split(": ")[1].split()[0].replace(",", ""))
    exact = float(result.dataset["place_counts"].sel(t=30, place="05001", state="I"))
    assert page.inner_text("#places output") == "Day 30"
    assert shown == pytest.approx(exact, rel=0.06)  # 1%, and then two digits.


def unpacked(packed):
    planes = np.frombuffer(zlib.decompress(base64.b64decode(packed["codes"])), np.uint8)
    words = planes.reshape(4, -1).T.copy().view("<u4").ravel()
    codes = np.cumsum((words >> 1).astype(np.int32) ^ -(words & 1).astype(np.int32), dtype=np.int32)
    size = codes * packed["step"]
    return packed["unit"] * np.where(size <= 1, codes, np.exp(size - 1) / packed["step"])


@pytest.mark.parametrize("budget", [2_000_000, 400_000, 60_000])
def test_series_fit_their_budget_and_keep_the_stated_precision(budget):
    rng = np.random.default_rng(1)
    values = rng.poisson(rng.lognormal(6, 3, 1200), (1, 366, 1200)).astype(float)
    precision, (packed,) = encoding.pack_within([values], budget)
    assert len(packed["codes"]) <= budget
    kept = values[0, precision.frames(366)].T.ravel()
    np.testing.assert_allclose(unpacked(packed), kept, rtol=np.expm1(precision.step / 2) * 1.001)
