"""What reports say: their catalogue entries, their messages, and their words for any engine."""

import json
import re
from pathlib import Path

import pytest
from builders import sir
from outbreaks import counts_of, mixed

import epicell
from epicell._messages import Message, catalogues
from epicell._report import cards, description
from epicell._report.language import Localizer
from epicell._report.pages import report_page

SOURCE = Path(epicell.__file__).parent
STORED = Path(__file__).parents[1] / "stored"


def page_of(result, folder, lang="en"):
    result.save(folder, lang=lang)
    return (folder / "report.html").read_text("utf-8")


def with_engine(result, name):
    """Return a result as if an engine that keeps no cells, and is not registered, had made it."""
    dataset = result.dataset.drop_dims(["spot", "picture_t"], errors="ignore")
    summary = json.dumps(json.loads(dataset.attrs["summary"]) | {"engine": name})
    return result._opened(dataset.assign_attrs(engine=name, summary=summary))


def test_every_phrase_exists_and_is_used():
    paths = [path for path in SOURCE.rglob("*") if path.suffix in (".py", ".html")]
    sources = [
        text
        for path in paths
        if re.search('l10n|Localizer|"report\\.', text := path.read_text("utf-8"))
    ]
    source, known = "\n".join(sources).replace("_", "-"), set(catalogues.entries("report", "en"))
    assert set(re.findall(r"""l10n\(\s*["']([\w-]+)["'](?! \+)""", source)) <= known
    prefixes = tuple(re.findall(r"""f["']([\w-]+-)\{|l10n\("([\w-]+-)" \+""", source))
    prefixes = tuple(filter(None, sum(prefixes, ())))
    named = set(re.findall(r"""(?=["'](?:report\.)?([\w-]+)["'])""", source))
    assert {name for name in known - named if not name.startswith(prefixes)} == set()


def test_a_fits_warnings_and_what_rests_on_it_are_messages(tmp_path):
    data, options = counts_of(mixed()), {"observe": {"new": "new:I"}, "seed": 1, "runs": 3000}
    fit = epicell.fit(mixed(initial={"I": 300}), data, estimate={"gamma": (0.2, 0.4)}, **options)
    fit.save(tmp_path, report=False)
    projection = epicell.simulate(mixed(), posterior=tmp_path, runs=2, engine="ode")
    texts = [*epicell.open_result(tmp_path).warnings, *projection.approximations]
    assert all(isinstance(text, Message) for text in texts)
    spanish = {text.code: epicell.translate(text, "es") for text in texts}
    assert (
        "(new: nuevos en I). Los conteos llegan a su máximo el día"
        in spanish["warnings.misses-peak"]
    )
    assert "(primera: día 1; última: día 30)" in spanish["report.projection-data"]
    assert re.search(r"de las \d\xa0\d{3} muestras", spanish["report.posterior"])


def test_the_reasons_of_r0_are_messages():
    reason = epicell.r0("life", runs=1).reasons["population"]
    assert reason.code == "reasons.no-infected"
    assert epicell.translate(reason, "es") == "El modelo no tiene estados 'infected'."


def test_advice_has_flags_in_a_report_and_arguments_in_python():
    advice = Localizer("en")("advice-runs")
    assert "Add --runs 200" in advice and "Add runs=200" in epicell.translate(
        advice, "en", interface="python"
    )
    l10n = Localizer("es")
    assert "Añada --runs 200" in l10n("advice-runs")
    l10n.interface = "python"
    assert "Añada runs=200" in l10n("advice-runs")


def test_a_warning_that_was_stored_as_text_is_translated():
    text = Message("warnings.few-draws", value="12").encode().decode()
    assert type(text) is str
    assert "solo 12 muestras efectivas" in Localizer("es").translate(text)


def test_an_unknown_language_is_refused():
    with pytest.raises(epicell.InputError, match="lang: there is no language 'fr'"):
        Localizer("fr")


def test_one_run_of_an_unknown_engine_is_one_of_many_outcomes(tmp_path):
    page = page_of(with_engine(epicell.simulate("sir", seed=1), "lottery"), tmp_path)
    for text in ("one simulated run", "This run has", "Add --runs 200", "with seed 1"):
        assert text in page
    assert not re.search(r"The equations give \d", page)


def test_a_comparison_by_an_unknown_engine_has_chance_in_it(tmp_path):
    model = sir(scenarios={"mild": {"parameters": {"beta": 0.01}}})
    page = page_of(with_engine(epicell.compare(model, runs=3, seed=1), "lottery"), tmp_path)
    assert "has the same luck" in page and "leave chance out" not in page
    solved = page_of(epicell.compare(model, engine="ode"), tmp_path)
    assert "has the same luck" not in solved and "leave chance out" in solved


def test_a_comparison_with_no_infected_states_speaks_of_the_final_counts(tmp_path):
    scenarios = {"fast": {"parameters": {"c": 1}}, "same": {"parameters": {"c": 0}}}
    rules = [{"from": "I", "to": "R", "probability": "c"}]
    model = sir(infected=None, rules=rules, parameters={"c": 0}, initial={"I": 5})
    comparison = epicell.compare(model | {"scenarios": scenarios}, runs=3, seed=1)
    baseline, fast, same = comparison.describe().split("\n")
    assert baseline.endswith("I 5; R 0.")
    assert fast.endswith("I ends lower by 5. R ends higher by 5.")
    assert same == "“same” makes no clear difference to the numbers at the end."
    page = page_of(comparison, tmp_path)
    assert "New infections" not in page and page.count("data-readout='") == 3


def test_a_page_says_when_its_equations_are_left_out():
    dataset = epicell.simulate("sir", seed=1).dataset
    omitted = {"equations": [], "equations_omitted": True, "approximations": [{"key": "after"}]}
    summary = json.dumps(json.loads(dataset.attrs["summary"]) | omitted)
    page = report_page(dataset.assign_attrs(summary=summary), "en")
    assert "are not shown here" in page and "an exponential one" in page and "As text" not in page


def test_a_layer_from_outside_the_package_is_called_by_its_kind():
    summary = epicell.check("sir") | {"contacts": {"home": {"kind": "ring", "mean": 2}}}
    assert description.facts(Localizer("es", summary))["Contactos"]["home"].startswith("ring, ")


def test_a_date_in_a_message_is_translated_with_it():
    calendar = {"unit": "day", "start": "2024-01-14"}
    english, spanish = Localizer("en", calendar), Localizer("es", calendar)
    for day in range(0, 360, 30):
        assert english.date_or_time(day) == english.date(day)
        assert spanish.date_or_time(day) == spanish.date(day)
        assert epicell.translate(english.on(day), "es") == spanish.on(day)


def test_the_studio_calls_a_run_cut_short_when_a_report_does():
    script = (SOURCE / "_studio/static/views/reproduction.js").read_text("utf-8")
    assert f"const MIN_UNFINISHED = {cards._MIN_UNFINISHED};" in script


def test_a_forecasts_page_has_its_notes_in_spanish(tmp_path):
    forecast = epicell.open_result(STORED / "forecast-1.nc")
    notes = {"notes": ["c.csv: negative counts were kept: 2."]}
    attrs = forecast.dataset.attrs
    attrs["summary"] = json.dumps(json.loads(attrs["summary"]) | notes)
    expected = "<li>c.csv: se conservaron los conteos negativos: 2.</li>"
    assert expected in page_of(forecast, tmp_path, "es")
