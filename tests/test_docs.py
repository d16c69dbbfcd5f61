"""The commands, programs and models that the manual shows do work."""

import doctest
import json
import re
import runpy
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from conftest import ROOT
from studios import Studio
from typer.main import get_command

import epicell
from epicell._cli.main import app

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = {"en": ROOT / "docs" / "tutorial.md", "es": ROOT / "docs" / "tutorial.es.md"}
SCRIPT = str(ROOT / "docs" / "figures" / "tutorial.py")
NOTEBOOK = ROOT / "docs" / "tour.ipynb"


def fenced(language, page):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)


def run_commands(text, cli):
    """Run the lines of a console block, and return what they print."""
    printed = ""
    for line in text.replace("\\\n", "").splitlines():
        words = shlex.split(line, comments=True)[2:]
        if words[0] == "studio":
            running = Studio(Path.cwd(), *words[1:])
            status = running.send("GET", running.path).status
            assert (status, running.stop()) == (200, "")
            continue
        done = cli(*words)
        warns = bool(re.search("# (warns|avisa)", line))
        assert (done.returncode, bool(done.stderr)) == (0, warns), (line, done.stderr)
        check_output(words, done.stdout)
        printed += done.stdout
    return printed


def check_output(words, text):
    """A command names the files that it wrote, and says what its saved result says."""
    assert text.strip() and not re.search(r"\bnan\b|\bNone\b|\{\w+\}", text), (words, text)
    if words[0] in ("examples", "new", "check", "report"):
        return
    listed = re.split("^(?:Wrote|Archivos escritos):$", text, flags=re.M)[1]
    files = [Path(name.strip()) for name in listed.strip().splitlines()]
    assert all(file.stat().st_size for file in files)
    for file in files:
        if file.suffix == ".nc":
            assert epicell.open_result(file).describe(lang="es" if "es" in words else "en") in text


def blocks(language, but=()):
    found = [
        (page.stem, text)
        for page in PAGES
        if page not in TUTORIALS.values() and page.stem not in but
        for text in fenced(language, page)
    ]
    return pytest.mark.parametrize(
        "text", [text for _, text in found], ids=[name for name, _ in found]
    )


@blocks("console", but=["people"])
def test_commands(text, cli):
    run_commands(text, cli)


@pytest.mark.slow
@pytest.mark.parametrize("text", fenced("console", ROOT / "docs" / "people.md"), ids=lambda _: "")
def test_commands_of_the_page_on_people(text, cli):
    run_commands(text, cli)


@pytest.mark.parametrize("page", ["learned-rules", "forecasts"])
def test_commands_that_need_data_or_long(page, cli, here):
    """The other shell blocks are the two that run these tests, and the recipe for SLURM."""
    shown = {own.stem: fenced("sh", own) for own in PAGES if fenced("sh", own)}
    assert set(shown) == {"README", "large-runs", "learned-rules", "forecasts"}
    epicell.new("network", here).rename("school.yaml")
    pictures = epicell.simulate("school.yaml", seed=3).dataset
    states = pictures["state"].values[pictures["pictures"].values]
    table = pd.DataFrame(states, pictures["picture_t"].values, pictures["spot_id"].values)
    table.rename_axis(index="t", columns="id").stack().rename("state").to_csv("states.csv")
    (line,) = shown[page]
    done = cli(*shlex.split(line.replace("8000", "8").replace("40000", "2"))[1:])
    assert (done.returncode, len(list(here.rglob("*.safetensors")))) == (0, 1), done.stderr


def test_the_reference_pages_leave_nothing_out():
    def unmentioned(names, *pages):
        text = "".join(page.read_text("utf-8") for page in pages)
        return {name for name in names if not re.search(rf"`[^`\n]*(?<!\w){name}\b", text)}

    commands = get_command(app).commands
    flags = {own.opts[0] for command in commands.values() for own in command.params}
    assert unmentioned(commands, ROOT / "docs" / "commands.md") == set()
    assert unmentioned({flag for flag in flags if flag.startswith("--")}, *PAGES) == set()
    public = {name: getattr(epicell, name) for name in epicell.__all__ if name[0] != "_"}
    classes = [own for own in public.values() if isinstance(own, type)]
    members = {name for own in classes for name in dir(own) if name[0] != "_"} - {
        *dir(ValueError),
        *dir(str),
    }
    assert unmentioned({*public, *members}, ROOT / "docs" / "python.md") == set()


PROGRAMS = [
    pytest.param(program, shown, id=page.stem)
    for page in PAGES
    for program, shown in re.findall(
        r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", page.read_text("utf-8"), re.S
    )
]


@pytest.mark.parametrize(("program", "shown"), PROGRAMS)
def test_programs(program, shown, here, capsys):
    """A program prints what the page shows under it, in which ... stands for anything."""
    if "import epicell\n" not in program:  # A recipe is a part of a module that the tests run.
        assert any(program in path.read_text("utf-8") for path in ROOT.glob("tests/**/toy_*.py"))
        return
    exec(program, {})
    printed, flags = capsys.readouterr().out, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    assert doctest.OutputChecker().check_output(shown, printed, flags), printed
    assert shown or epicell.open_result("out").counts.sizes["run"] == 100


@blocks("yaml", but=["people"])  # Those are cut from examples, and tested with them.
def test_models(text, here):
    """A fragment takes the place of the same keys in a model that has all that it may name."""
    whole = {
        "until": "9",
        "states": "[S, I, R]",
        "infected": "I",
        "parameters": "{beta: 0.1, alpha: 0.2}",
        "cells": "{count: 9, attributes: {age: id, group: {shares: {child: 0.5, adult: 0.5}}}}",
        "contacts": "{home: {groups: age}, work: {groups: group}, town: {everyone: true}}",
        "impact": "{degrees: [home], rates: [1]}",
    }
    rest = [
        f"{key}: {value}\n" for key, value in whole.items() if not re.search(f"^{key}:", text, re.M)
    ]
    if "contacts:" in text:  # The degrees name a layer that is then gone.
        rest = [line for line in rest if not line.startswith("impact")]
    (here / "m.yaml").write_text(text + "".join(rest) * ("\nstates:" not in text), "utf-8")
    assert epicell.check("m.yaml")["cells"] > 0


@pytest.mark.parametrize("lang", TUTORIALS)
def test_tutorials(lang, cli, here):
    """Follow a tutorial from top to bottom, and check each file, output and figure it quotes."""
    script = runpy.run_path(SCRIPT)
    page, edition = TUTORIALS[lang], script["EDITIONS"][lang]
    shutil.copytree(script["FILES"], here, dirs_exist_ok=True)
    data = (here / edition.data).read_text("utf-8")
    assert data == script["case_file"](edition, script["reported"]())
    assert data.startswith(*fenced("csv", page))
    assert "".join(fenced("yaml", page)) == (here / edition.model).read_text("utf-8")

    printed = "".join(run_commands(text, cli) for text in fenced("console", page))
    for text in fenced("text", page):
        assert text in printed.replace("\xa0", " ")

    (fit,), (compared,) = here.glob("*/fit.json"), here.glob("*/compare.csv")
    fit, truth = json.loads(fit.read_text("utf-8")), script["TRUTH"]
    truths = [*truth.values(), truth["beta"] * 4]
    for value, found in zip(truths, [*[*fit["parameters"].values()][:2], fit["r0"]], strict=True):
        assert found["low"] < value < found["high"]

    prose = re.sub(r"```.*?```|`.*?`|\]\(.*?\)|\n## \d", "", page.read_text("utf-8"), flags=re.S)
    if lang == "es":
        prose = prose.translate(str.maketrans(".,", ",."))
    quoted = re.findall(r"\b\d+(?:\.\d+)?", prose.replace(",", ""))
    table, decision = compared_figures(pd.read_csv(compared))
    runs = epicell.open_result(compared.parent).counts.sizes["run"]
    assert [float(number) for number in quoted] == [
        *(10_000, *truths, 0.7, 42, 25),  # As in the model file and the script.
        *(runs, 95, *table, *decision),
    ]


def compared_figures(table):
    """The figures of a tutorial's table and of its decision, in the order in which they come."""
    rows, figures = table.set_index(["scenario", "measure"]), []
    for scenario in table["scenario"].unique():
        infections, peak = rows.loc[scenario, "infections"], rows.loc[scenario, "peak"]
        averted = list(-infections[["difference", "difference_high", "difference_low"]])
        figures += list(infections[["mean", "low", "high"]])
        figures += averted * (scenario != "baseline") + list(peak[["mean", "low", "high"]])
    decision = [averted[0], figures[0], *averted[1:]]
    return [round(x) for x in figures], [round(x, -2) for x in decision]


def test_the_notebook(here):
    cells, names = json.loads(NOTEBOOK.read_text("utf-8"))["cells"], {}
    for cell in cells:
        if cell["cell_type"] == "code":
            assert (cell["outputs"], cell["execution_count"]) == ([], None)
            exec("".join(cell["source"]), names)
    plt.close("all")
    beta = names["fit"].parameters["beta"]
    assert beta["low"] < 0.7 < beta["high"]
    assert (names["fit"].warnings, list(here.iterdir())) == ([], [])


@pytest.mark.parametrize("page", [*PAGES, NOTEBOOK], ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
