"""What the report and the terminal say and draw of who infected whom."""

import re

import numpy as np
import pytest
from builders import sir

import epicell
from epicell._analysis.transmission import tree
from epicell._results import spool


def logged(model, **options):
    return epicell.simulate(model, **{"seed": 1, "infections": True} | options)


def section(result, folder, lang="en"):
    result.save(folder, lang=lang)
    page = (folder / "report.html").read_text("utf-8")
    return re.search('<section id="transmission">.*?</section>', page, re.DOTALL)[0]


def town(layer="home", **changes):
    model = sir(
        cells={"count": 3000, "attributes": {"house": "id // 4"}},
        contacts={layer: {"groups": "house"}, "street": {"random": {"mean": 6}}},
        until=150,
    )
    return model | changes


def test_the_page_has_every_part_with_the_results_own_figures(show):
    result = logged(town(), runs=3)
    page, figures = show(result), result.transmission
    assert page.locator("#transmission svg").count() == 4
    row = page.locator("#settings tbody tr", has_text="home").inner_text()
    assert f"{figures['layers']['home']:.0%}" in row
    rate = figures["secondary_attack_rates"]["home"]["rate"]
    assert f"{rate:.0%}" in page.locator("#attack-rates tbody").inner_text()
    early, ended = page.locator("#cohorts tbody tr").all_inner_texts()
    assert f"{figures['early']['offspring']:.3g}" in early and f"{figures['cases']:,}" in ended
    text = page.locator("#transmission").inner_text()
    assert "That is not R0" in text and "cut short" not in text


def test_an_early_end_is_marked_and_told(tmp_path):
    result = logged(town(until=25))
    text, last = section(result, tmp_path), result.rt["t"].iloc[-1]
    assert "cut short by the end" in text and f"on day {last + 1} or later" in text
    assert f"{result.transmission['cut_short']:,} cases (" in result.describe()
    assert "come out low" in result.describe() and "salen bajos" in result.describe(lang="es")


def test_a_handful_of_early_cases_is_not_the_headline():
    result = logged(sir(until=150))
    assert 0 < result.transmission["early"]["cases"] < 20
    assert "early cases" not in result.describe() and "dispersion k" in result.describe()


def test_a_stored_result_gives_the_same_section_in_spanish(tmp_path):
    made = section(logged(town()), tmp_path / "made", "es")
    assert "Quién infectó a quién" in made and not re.search(r"\b(the|of|cases)\b", made)
    assert made in epicell.report(tmp_path / "made", lang="es").read_text("utf-8")


@pytest.mark.parametrize("changes", [{"initial": None}, {"parameters": {"beta": 0, "c": 1}}])
def test_with_no_transmission_there_is_only_a_sentence(tmp_path, changes):
    text = section(logged(sir(**changes)), tmp_path)
    assert "no transmission to show" in text and "<svg" not in text


def test_ids_in_the_tree_stay_text(here):
    (here / "people.csv").write_text("id,house\n<b>,1\n<i>,1\n")
    model = town(cells={"table": "people.csv"}, contacts={"home": {"groups": "house"}})
    text = section(logged(model | {"initial": {"I": 1}}, set={"beta": 1}), here / "out")
    assert "&lt;b&gt;" in text and "<b>" not in text and "All 2 cases" in text


@pytest.mark.parametrize("block_bytes", [1000, 2**23])
@pytest.mark.parametrize(("beta", "first", "is_whole"), [(0.01, 400, True), (0.1, 5, False)])
def test_a_large_tree_is_drawn_in_whole_clusters_or_up_to_a_time(
    monkeypatch, block_bytes, beta, first, is_whole
):
    monkeypatch.setattr(spool, "_BLOCK_BYTES", block_bytes)
    result = logged(town(initial={"I": first}), set={"beta": beta})
    drawn, table = tree.tree_of(result._transmission.cases), result.infections
    shown = table.iloc[drawn.rows]
    assert tree.MAX_CASES / 2 < len(shown) <= tree.MAX_CASES and drawn.is_whole == is_whole
    sources = np.where(drawn.parents < 0, -1, shown["cell"].to_numpy()[drawn.parents])
    assert sources.tolist() == shown["source"].fillna(-1).tolist()
    left_out = table[table["source"].isin(shown["cell"])].drop(shown.index, errors="ignore")
    assert left_out.empty if is_whole else left_out["t"].min() > shown["t"].max()
