"""Errors and warnings come out in the reader's language, and name what the reader typed."""

import copy
import json
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
from builders import STORED, sir

import epicell
from epicell._messages import Message, catalogues, listing, option, storage, suggest

FLU = """\
until: 5
states: [S, I, R]
infected: [I]
parameters: {beta: 0.05, gamma: 0.2}
cells: {grid: [5, 5]}
contacts: {near: {moore: 1}}
rules:
  - {from: S, to: I, rate: contagion(beta)}
  - {from: I, to: R, rate: gamma}
initial: {I: 1}
"""
SPARE = FLU.replace("gamma: 0.2", "gamma: 0.2, spare: 1")


def spanish(message):
    return epicell.translate(message, "es")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        (
            "(beta)",
            "(betta)",
            "flu.yaml:8: la regla S -> I usa 'betta', que no es un parámetro. ¿Quiso decir 'beta'?",
        ),
        (
            "until: 5",
            "until: 5\nuntill: 6",
            "flu.yaml:2: 'untill' no es una clave válida aquí. ¿Quiso decir 'until'?",
        ),
        (
            "[5, 5]",
            "[5, five]",
            "flu.yaml:5: el elemento 2 de 'grid' necesita un número entero, no 'five'.",
        ),
        (
            "[S, I, R]",
            "[S, I, R",
            "flu.yaml:2: esto no es YAML válido (se esperaba ',' o ']', pero se encontró ':'). "
            "Cierre todos los corchetes, llaves y comillas, y separe los elementos con comas.",
        ),
        (
            "gamma: 0.2",
            "gamma: 0.2, S: 1",
            "flu.yaml:4: 'S' es un parámetro y también un estado. Cambie uno de los nombres.",
        ),
    ],
)
def test_a_mistake_in_a_model_file(cli, here, old, new, expected):
    (here / "flu.yaml").write_text(FLU.replace(old, new))
    done = cli("check", "flu.yaml", "--lang", "es")
    assert (done.returncode, done.stderr) == (2, f"{expected}\n")


def refused(**options):
    with pytest.raises(epicell.InputError) as error:
        epicell.simulate(sir(), **options)
    return error.value


def test_python_names_an_argument_where_a_terminal_names_a_flag(cli):
    assert str(refused(first_run=-1)).startswith("first_run: -1 will not do.")
    assert str(refused(method="rk4")).endswith('Add engine="ode".')
    assert spanish(refused(method="rk4")).endswith('Agregue engine="ode".')
    assert cli("run", "sir", "--first-run", -1).stderr.startswith("--first-run: -1 will not do.")
    assert cli("run", "sir", "--method", "rk4").stderr.endswith("Add --engine ode.\n")


@pytest.mark.parametrize(
    "kept",
    [
        lambda error: error,
        str,
        lambda error: error.args[0]._for_python(),
        lambda error: pickle.loads(pickle.dumps(error)),
        lambda error: copy.deepcopy(str(error)),
        lambda error: json.loads(json.dumps(str(error))),
    ],
)
def test_an_error_is_translated_however_it_was_kept(kept):
    assert spanish(kept(refused(runs=0))) == (
        "runs: 0 no es un valor válido. Indique un número entero de 1 a 2\xa0147\xa0483\xa0648."
    )


def test_an_unknown_language_is_refused_and_unknown_text_is_kept():
    with pytest.raises(epicell.InputError, match="there is no language 'fr'"):
        epicell.translate("Correct it.", "fr")
    for text in ("", "m.yaml:2: the moon is full.", "{x} `--runs`"):
        assert (spanish(text), str(epicell.InputError(text))) == (text, text)


def test_a_users_text_is_never_read_as_markup_or_translated():
    for name in ("{name}", "`--runs`", "no cell uses the rules of [b].", "1,000"):
        note = Message("model.unused-parameter", Path("a: b.yaml"), name=name)
        assert spanish(note) == f"a: b.yaml: el parámetro '{name}' no se usa."
        assert note._for_python() == note


def test_a_plural_follows_the_count():
    one, many = (
        Message("inputs.skipped-lines", text="x", count=count) for count in (np.int64(1), 2)
    )
    assert ("the next line" in one, "2 more lines" in many) == (True, True)
    assert ("la línea siguiente" in spanish(one), "2 líneas más" in spanish(many)) == (True, True)


def test_json_keeps_the_english_and_the_codes():
    hint = suggest("zzz", listing(map(str, range(20))).split(", "))
    note = Message("model.unknown-value", option("set", "beta"), word="zzz", hint=hint)
    text = storage.dumps({"fit": {"notes": [note, "plain"]}})
    assert json.loads(text)["fit"]["notes"] == [note, "plain"]
    (again, plain) = storage.loads(text)["fit"]["notes"]
    assert (again.code, spanish(again), plain) == (note.code, spanish(note), "plain")
    assert storage.dumps({"notes": []}) == '{"notes": []}'


@pytest.mark.parametrize("code", ["model.from-the-future", "future.thing", "../es/x.y"])
def test_a_stored_code_that_is_not_known_leaves_its_english(code):
    record = {"code": code, "place": None, "arguments": {}}
    text = json.dumps({"notes": ["Something new."], "message_codes": {"Something new.": record}})
    assert spanish(*storage.loads(text)["notes"]) == "Something new."


def test_the_notes_that_the_first_release_stored_are_translated():
    """The file has what that release noted of many inputs, with the Spanish that it gave."""
    notes = json.loads((STORED / "notes-1.json").read_text("utf-8"))
    assert len(notes) > 50
    assert {note: spanish(note) for note in notes} == notes


@pytest.mark.parametrize("piece", ["a. ", "a: ", " '", "x has ", "not used: ", "\n"])
def test_long_text_loses_nothing(piece):
    for count in (4_000, 1_000_000):
        assert spanish(f"x.csv: skipped '{piece * count}'.") in (
            f"x.csv: se omitió '{piece * count}'.",
            f"x.csv: skipped '{piece * count}'.",
        )


def test_python_warns_of_each_note_once_and_at_the_callers_line(here):
    (here / "flu.yaml").write_text(SPARE + "scenarios: {less: {parameters: {beta: 0.01}}}")
    for call in (
        lambda: epicell.load("flu.yaml"),
        lambda: epicell.check("flu.yaml"),
        lambda: epicell.simulate("flu.yaml", seed=1),
        lambda: epicell.compare("flu.yaml", engine="ode"),
        lambda: epicell.sweep("flu.yaml", vary={"beta": [0.1]}, engine="ode"),
        lambda: epicell.r0("flu.yaml", engine="ode"),
        lambda: epicell.equilibria("flu.yaml"),
    ):
        with pytest.warns(epicell.ResultWarning) as caught:
            call()
        assert [(w.message.code, str(w.message), w.filename) for w in caught] == [
            ("model.unused-parameter", "flu.yaml:4: parameter 'spare' is unused.", __file__)
        ]
    with warnings.catch_warnings(action="error", category=epicell.EpicellWarning):
        assert epicell.simulate(sir(), seed=1).notes == []


def test_a_loop_warns_once_unless_a_filter_asks_for_more(here):
    (here / "flu.yaml").write_text(SPARE)
    script = "import epicell\nfor _ in range(3): epicell.simulate('flu.yaml', engine='ode').counts"
    for flags, times in (([], 1), (["-W", "always"], 3)):
        done = subprocess.run(
            [sys.executable, *flags, "-c", script], capture_output=True, text=True
        )
        assert (done.returncode, done.stderr.count("'spare' is unused")) == (0, times)


def test_a_saved_note_keeps_its_code(here):
    (here / "flu.yaml").write_text(SPARE)
    epicell.simulate("flu.yaml", engine="ode").save("out", report=False)
    (note,) = epicell.open_result("out").notes
    assert (note.code, note.arguments) == ("model.unused-parameter", {"name": "spare"})


def test_warnings_are_translated_but_stored_in_english(cli, here):
    (here / "flu.yaml").write_text(SPARE)
    english = "flu.yaml:4: parameter 'spare' is unused."
    done = cli("run", "flu.yaml", "--engine", "ode", "--lang", "es", "--json")
    assert done.stderr == "aviso: flu.yaml:4: el parámetro 'spare' no se usa.\n"
    assert json.loads(done.stdout)["notes"] == [english]
    page = here / "out" / "report.html"
    assert "<li>flu.yaml:4: el parámetro &#39;spare&#39; no se usa.</li>" in page.read_text("utf-8")
    cli("report", "out")
    assert "<li>flu.yaml:4: parameter &#39;spare&#39; is unused.</li>" in page.read_text("utf-8")


def test_a_table_of_cases(cli, here):
    (here / "c.csv").write_text("fecha,casos\n2024-01-01,3\n2024-01-02,-\n2024-01-03,5\n")
    assert cli("cases", "c.csv", "--lang", "es").stderr == (
        "aviso: c.csv: los guiones se leyeron como cero. Si no es así, agregue --dash missing.\n"
    )


def test_english_reads_no_spanish(monkeypatch):
    languages, entries = set(), catalogues.entries
    monkeypatch.setattr(catalogues, "entries", lambda *key: languages.add(key[1]) or entries(*key))
    epicell.translate(refused(runs=0), "en")
    assert languages == {"en"}


def test_a_run_is_resumed_in_its_own_language(cli, here):
    (here / "flu.yaml").write_text(FLU)
    cli("run", "flu.yaml", "--checkpoint-every", 2, "--lang", "es", "--no-report")
    assert cli("resume", "out", "--threads", 0).stderr.startswith("--threads: 0 no es un valor")


def test_a_note_that_was_stored_without_a_code_opens_as_a_message():
    english, translation = next(iter(json.loads((STORED / "notes-1.json").read_bytes()).items()))
    result = epicell.open_result(STORED / "run-1.nc")
    summary = json.loads(result.dataset.attrs["summary"]) | {"notes": [english]}
    result.dataset.attrs["summary"] = json.dumps(summary)
    (note,) = result.notes
    assert (note, note.code, spanish(note)) == (english, "common.uncoded", translation)


def test_a_warning_has_a_plain_text_and_keeps_its_code():
    """pytest-xdist, in a user's suite, can send only plain types from one process to another."""
    warning = epicell.EpicellWarning(epicell.Message("cli.stopped"))
    assert type(str(warning)) is str
    assert warning.code == "cli.stopped" and epicell.translate(warning, "es") != str(warning)
