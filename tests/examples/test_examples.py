"""The examples explain themselves, in each language, and their numbers do not depend on it."""

import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from ruamel.yaml import YAML

import epicell
from epicell._examples import FOLDER, example_paths
from epicell._examples.translation import PATTERNS, translated

SPANISH = tomllib.loads((FOLDER / "es.toml").read_text("utf-8"))
IN_YAML = [name for name, path in example_paths().items() if path.suffix == ".yaml"]


def read(path):
    return YAML(typ="safe").load(path)


def in_spanish(model):
    """What a model should become, worked out from its structure and not from its text."""

    def rename(owner):
        for name, plan in list(owner.get("interventions", {}).items()):
            spanish = SPANISH["intervention"][name]
            assert spanish == name or "move" not in plan, "a move's draws are keyed by its name"
            owner["interventions"][spanish] = owner["interventions"].pop(name)
        return owner

    for key in {"name", "description"} | ({"unit"} & set(model)):
        model[key] = SPANISH[key][model[key]]
    for state in model["states"].values():
        state["label"] = SPANISH["label"][state["label"]]
    if "measures" in model:
        model["measures"] = {SPANISH["measure"][k]: own for k, own in model["measures"].items()}
    if "scenarios" in model:
        model["scenarios"] = {
            SPANISH["scenario"][name]: rename(own) for name, own in model["scenarios"].items()
        }
    return rename(model)


def test_the_catalogue_has_every_phrase_and_no_other():
    used = set()
    for file in FOLDER.iterdir():
        if file.suffix in PATTERNS:
            translated(file.read_text("utf-8"), file.suffix, lambda *key: used.add(key) or key[1])
    known = {(kind, phrase) for kind in SPANISH.keys() - {"command"} for phrase in SPANISH[kind]}
    assert used == known


@pytest.mark.parametrize("name", IN_YAML)
def test_only_the_words_change_and_every_parameter_is_explained(name, here):
    english, spanish = epicell.new(name, "en"), epicell.new(name, "es", lang="es")
    assert english.read_text("utf-8") == example_paths()[name].read_text("utf-8")
    assert read(spanish) == in_spanish(read(english))
    for path in english, spanish:
        model = read(path)
        assert len(re.findall(r"\.(?: |$)", model["description"])) in (1, 2)
        assert not re.search("epicell|--", model["description"])
        block = re.findall(r"^parameters:\n((?:  .*\n)+)", path.read_text("utf-8"), re.M)
        explained = re.findall(r"^  (\w+):.* # \w+ \w+", "".join(block), re.M)
        assert explained == list(model.get("parameters", {}))


@pytest.mark.parametrize("name", sorted(example_paths().keys() - set(IN_YAML)))
def test_cell_devs_examples_are_translated(name, here):
    english, spanish = epicell.check(name), epicell.check(epicell.new(name, ".", lang="es"))
    for key in "name", "description":
        assert spanish[key] == SPANISH[key][english[key]]
    assert spanish["labels"] == {k: SPANISH["label"][v] for k, v in english["labels"].items()}
    for key in "parameters", "cell_devs", "initial", "until", "notes":
        assert spanish[key] == english[key]


@pytest.mark.parametrize(
    ("name", "scenario"),
    [
        ("sir", "vaccination"),
        ("alert", None),
        ("std-devs", None),
        ("test-and-trace", "tracing"),
        ("closing-classes", "classes"),
        ("std-partners", "former"),
        ("dengue", "fewer_sites"),
        pytest.param("island", "each_place", marks=pytest.mark.slow),
    ],
)
def test_one_seed_gives_the_same_numbers(name, scenario, here):
    english = epicell.simulate(name, scenario=scenario, until=99, seed=1)
    copy = epicell.new(name, ".", lang="es")
    spanish = epicell.simulate(copy, scenario=SPANISH["scenario"].get(scenario), until=99, seed=1)
    assert spanish.counts.values.tolist() == english.counts.values.tolist()


def test_the_commands_speak_spanish(cli):
    listed = cli("examples", "--lang", "es").stdout
    assert all(words in listed for words in ("Ejecute", "Ejemplos", "Influenza en una cuadrícula"))
    found = json.loads(cli("examples", "--lang", "es", "--json").stdout)["examples"]
    assert {example["title"] for example in found} == set(SPANISH["name"].values())
    assert "Se creó" in cli("new", "std-devs", ".", "--lang", "es").stdout
    assert "la probabilidad semanal" in Path("std.inc").read_text("utf-8")
    assert cli("new", "std-devs-support", ".", "--lang", "es").returncode == 0


def test_an_unknown_language_is_refused(here):
    with pytest.raises(epicell.InputError, match="no language 'fr'"):
        epicell.examples(lang="fr")
    with pytest.raises(epicell.InputError, match="no language 'fr'"):
        epicell.new("sir", "copy", lang="fr")
    assert list(here.iterdir()) == []


def test_copying_imports_nothing_heavy(here):
    program = "import sys, epicell; epicell.new('sir', '.', lang='es'); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"numpy", "pydantic", "ruamel.yaml", "babel"} & set(loaded)


def test_the_island_locks_each_municipality_down_on_its_own(here):
    """In Spanish, from a copy. Local lockdowns do as much as one for all, in fewer days."""
    copy = epicell.new("island", ".", lang="es")
    result = epicell.compare(copy, engine="compartments", runs=10, seed=1)
    assert result.notes == []
    means = result.measures.groupby("scenario").mean()
    none, whole, each = (means.loc[name] for name in ("baseline", "toda_la_isla", "cada_municipio"))
    assert each["camas"] < whole["camas"] < none["camas"] / 10
    assert 0 == none["días_de_confinamiento"] < each["días_de_confinamiento"]
    assert each["días_de_confinamiento"] < 0.9 * whole["días_de_confinamiento"]
