"""What a release offered is still there, and its seeds still give its runs."""

import json
from pathlib import Path

import pytest
from release import outputs, runs, surface

RECORDS = {
    path.stem: json.loads(path.read_bytes())
    for path in sorted(Path(runs.__file__).parent.glob("*.json"))
}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD", "VAR_POSITIONAL")


def entries(part, slow=()):
    return [
        pytest.param(name, then, id=f"{commit} {name}", marks=[pytest.mark.slow] * (name in slow))
        for commit, record in RECORDS.items()
        for name, then in record[part].items()
    ]


def is_same_default(name, then, now):
    """With no engine it is still the automaton, for all that a release could do.

    Only a kind of fit that is newer gives another. The seeded runs below have no engine named.
    Likewise the horizon is still 4, unless there is a reference date, which is newer.
    """
    default = name.strip("-"), str(then).strip("'")
    is_implied = default in (("engine", "automaton"), ("horizon", "4"))
    return then == now or (is_implied and str(now) == "None")


def broken_calls(then, now):
    """Return the arguments that would make a call that was valid fail, or mean something else."""
    places, named = {p["name"]: k for k, p in enumerate(now)}, {p["name"]: p for p in now}
    broken = []
    for k, old in enumerate(then):
        new = named.pop(old["name"], None)
        if (
            new is None
            or (old["kind"] in BY_POSITION and places[old["name"]] != k)
            or new["kind"] not in (old["kind"], "POSITIONAL_OR_KEYWORD")
            or (
                "default" in old
                and not is_same_default(old["name"], old["default"], new.get("default"))
            )
        ):
            broken.append(old["name"])
    return broken + [n for n, p in named.items() if "default" not in p and "VAR" not in p["kind"]]


@pytest.mark.parametrize(
    ("changed", "broken"),
    [
        (lambda a, b=1, *, c=2, d=3: 0, []),
        (lambda a=0, b=1, c=2: 0, []),
        (lambda a, b=1: 0, ["c"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b"]),
        (lambda a, *, b=1, c=2: 0, ["b"]),
        (lambda a, b=5, *, c=2: 0, ["b"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
    ],
)
def test_a_call_that_would_break_is_noticed(changed, broken):
    then = surface.arguments(lambda a, b=1, *, c=2: 0)
    assert broken_calls(then, surface.arguments(changed)) == broken


@pytest.mark.parametrize("commit", RECORDS)
def test_functions_classes_and_arguments(commit):
    then, now = RECORDS[commit]["python"], surface.python_names()
    assert then.keys() - now.keys() == set()
    assert [name for name in then if (then[name] is None) != (now[name] is None)] == []
    broken = {name: broken_calls(then[name] or [], now[name] or []) for name in then}
    assert {name: arguments for name, arguments in broken.items() if arguments} == {}


@pytest.mark.parametrize("commit", RECORDS)
def test_commands_and_flags(commit):
    commands = surface.command_line()
    for command, then in RECORDS[commit]["commands"].items():
        now = commands[command]
        for flag, old in then.items():
            new, place = now[flag], f"{command} {flag}"
            assert new["takes_value"] == old["takes_value"], place
            assert new["repeats"] >= old["repeats"], place
            assert old["required"] or is_same_default(flag, old["default"], new["default"]), place
        required = [{flag for flag in flags if flags[flag]["required"]} for flags in (now, then)]
        assert required[0] <= required[1], command


@pytest.mark.parametrize("commit", RECORDS)
def test_keys_of_the_model_file(commit):
    assert set(RECORDS[commit]["model"]["keys"]) - set(surface.model_keys()) == set()


@pytest.mark.parametrize(("name", "then"), entries("outputs", outputs.SLOW))
def test_files_keys_and_columns(name, then, here):
    now = outputs.written_by(name)
    assert set(then["keys"]) - set(now["keys"]) == set()
    for file, columns in then["columns"].items():
        assert [column for column in now["columns"][file] if column in columns] == columns


@pytest.mark.parametrize(("name", "then"), entries("seeded"))
def test_a_seed_gives_the_same_runs(name, then):
    assert runs.seeded(name) == then


@pytest.mark.parametrize(("name", "then"), entries("solved"))
def test_the_equations_give_the_same_counts(name, then):
    assert runs.solved(name) == pytest.approx(then, rel=1e-7)
