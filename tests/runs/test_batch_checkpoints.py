"""Comparisons, sweeps and searches give the same bytes however they are run or broken off."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from builders import STORED, crowd

import epicell
from epicell._runs.executor import Executor

MODEL = crowd(
    {"from": "S", "to": "I", "rate": "beta * total(I) / N"},
    {"from": "I", "to": "R", "rate": "gamma"},
    size=200,
    until=15,
    initial={"I": 5},
    parameters={"beta": 0.6, "gamma": 0.2},
    measures={"beds": {"max": "total(I)"}},
    scenarios={"masks": {"parameters": {"beta": 0.3}}},
)
WORK = {
    "compare": ("compare", {"scenarios": {"masks": None, "care": {"gamma": "2 * gamma"}}}),
    "grid": ("sweep", {"vary": {"beta": [0.2, 0.4, 0.6]}}),
    "hypercube": ("sweep", {"vary": {"beta": "0:1"}, "samples": 5}),
    "sobol": ("sweep", {"vary": {"beta": "0:1", "gamma": "0:1"}, "sobol": 2}),
    "design": ("sweep", {"design": "points.csv"}),
    "optimise": ("optimise", {"vary": {"beta": "0:1:9"}, "maximise": "beta", "fresh_runs": 30}),
}
ENGINES = [name for name, traits in epicell.engines().items() if traits["is_stochastic"]]
ENGINES = [name for name in ENGINES if name not in ("cell-devs", "chain-binomial")]


@pytest.fixture(autouse=True)
def inputs(here):
    Path("m.yaml").write_text(json.dumps(MODEL))
    Path("points.csv").write_text("beta,gamma\n0.5,0.1\n0.3,0.2\n0.9,0.4\n")


def work(name, **options):
    function, own = WORK[name]
    if function == "optimise":
        own = own | {"such_that": "beds <= 40"}
    return getattr(epicell, function)("m.yaml", **{"runs": 12, "seed": 1} | own | options)


def contents(result, folder):
    return {path.name: path.read_bytes() for path in result.save(folder, report=False)}


class Crash(BaseException):
    """As with a kill, nothing is written on the way out."""


def count_runs(monkeypatch, most=10**9, error=Crash):
    """Make batches of five runs, and fail after so many runs. Return the list of their sizes."""
    made = []

    def batches(self, make, numbers, progress, before=0):
        for first in range(0, len(numbers), 5):
            if sum(made) >= most:
                raise error
            made.append(len(numbers[first : first + 5]))
            yield make(numbers[first : first + 5], self.threads)

    monkeypatch.setattr(Executor, "batches", batches)
    return made


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("name", WORK)
def test_threads_and_a_crash_change_nothing(name, engine, monkeypatch):
    expected = contents(work(name, engine=engine, threads=2), "whole")
    every_run = count_runs(monkeypatch)
    work(name, engine=engine, threads=1)
    most = sum(every_run) - 12
    count_runs(monkeypatch, most)
    with pytest.raises(Crash):
        work(name, engine=engine, threads=1, checkpoint="out", checkpoint_every=7)
    again = count_runs(monkeypatch)
    assert contents(epicell.resume("out", threads=1), "out") == expected
    assert 0 < sum(again) < 12 + 7
    assert [path.name for path in Path("out/checkpoint").iterdir()] == ["plan.json"]


@pytest.mark.parametrize("name", ["compare", "sobol", "optimise"])
def test_ctrl_c_keeps_all_and_a_damaged_part_is_made_again(name, monkeypatch):
    expected = contents(work(name), "whole")
    made = count_runs(monkeypatch, 20, KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt) as stop:
        work(name, checkpoint="out", checkpoint_every=8)
    assert f"{sum(made)} runs kept" in stop.value.__notes__[-1]
    Path("out/checkpoint/runs-10.npz").write_bytes(b"torn")
    count_runs(monkeypatch)
    assert contents(epicell.resume("out"), "out") == expected


@pytest.mark.parametrize(
    "options",
    [{"engine": "ode"}, {"posterior": "samples.csv"}, {"set": {"gamma": 0.3}, "until": 9}],
    ids=str,
)
@pytest.mark.parametrize("name", ["compare", "optimise"])
def test_other_options_are_kept(name, options, monkeypatch):
    Path("samples.csv").write_text("gamma\n0.1\n0.3\n")
    expected = contents(work(name, checkpoint="out", **options), "whole")
    made = count_runs(monkeypatch)
    assert contents(epicell.resume("out"), "out") == expected and not made


def test_cell_devs(monkeypatch):
    options = {"runs": 3, "until": 9, "seed": 1, "checkpoint": "out", "checkpoint_every": 1}
    with pytest.raises(epicell.InputError, match="a sweep of a Cell-DEVS model"):
        epicell.sweep("std-devs", vary={"beta1": [0.1]}, **options)
    first = epicell.compare("std-devs", scenarios={"care": {"beta1": 0.05}}, **options)
    made = count_runs(monkeypatch)
    assert contents(epicell.resume("out"), "out") == contents(first, "whole") and not made


def test_what_cannot_be_resumed_is_refused():
    work("design", checkpoint="out", checkpoint_every=1)
    for options in ({"until": 30}, {"partial": True}):
        with pytest.raises(epicell.InputError, match="the checkpoint of 'sweep'"):
            epicell.resume("out", **options)
    with pytest.raises(epicell.InputError, match="unfinished run"):
        work("compare", checkpoint="out")
    Path("points.csv").write_text("beta\n0.5\n")
    with pytest.raises(epicell.InputError, match=r"has changed: points\.csv"):
        epicell.resume("out")


def test_a_refused_command_leaves_no_checkpoint():
    with pytest.raises(epicell.InputError, match="points of vary"):
        work("grid", vary={"beta": [1, -1]}, checkpoint="out", checkpoint_every=1)
    assert epicell.checkpoint_info("out") is None


def test_the_stored_format_is_still_read(monkeypatch):
    shutil.copytree(STORED / "compare-checkpoint-2", "out/checkpoint")
    shutil.copy("out/checkpoint/model.yaml", "model.yaml")
    expected, made = epicell.compare("model.yaml", runs=12, seed=1), count_runs(monkeypatch)
    assert epicell.resume("out", model="model.yaml").dataset.identical(expected.dataset)
    assert sum(made) == 7


KILLER = """
import os, sys
from epicell._cli.main import main
from epicell._runs.checkpoints import Checkpoint
write = Checkpoint.write
Checkpoint.write = lambda *args: (write(*args), os.kill(os.getpid(), 9))
main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    "words",
    [
        "compare",
        "sweep --vary beta=0:1 --vary gamma=0:1 --sobol 16",
        "sweep --design points.csv",
        "optimise --vary beta=0:1 --maximise beta --such-that beds<=40 --chance 80%",
    ],
)
def test_a_killed_command_is_finished_by_workers(words, engine, cli):
    command, *flags = words.split()
    line = [command, "m.yaml", *flags, "--engine", engine, "--runs", "30", "--seed", "1"]
    line += ["--lang", "es"]
    whole = cli(*line, "-o", "whole", "--workers", 2)
    killed = subprocess.run([sys.executable, "-c", KILLER, *line, "--checkpoint-every", "1"])
    assert killed.returncode == -9
    assert cli("resume", "out", "--workers", 2).stdout == whole.stdout.replace("whole/", "out/")
    assert cli(*line, "-o", "alone", "--threads", 1).returncode == 0
    for path in Path("whole").iterdir():
        for folder in ("out", "alone"):
            assert Path(folder, path.name).read_bytes() == path.read_bytes()
