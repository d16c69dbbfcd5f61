"""Compilation, the cache and threads."""

import os
import signal
import subprocess
import sys
import threading

import people_models
import pytest
from builders import sir

import epicell
from epicell._engines.automaton import job
from epicell._engines.automaton.generate.program import generate
from epicell._results.recorders.options import RecordOptions

SCRIPT = """
import epicell, sys
from numba.core import event
with event.install_recorder("numba:compile") as compilations:
    results = [epicell.simulate(name, seed=1, until=9) for name in sys.argv[1:]]
print([result.counts.values[0, -1].tolist() for result in results], bool(compilations.buffer))
"""


def elsewhere(*names, **environment):
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, *names],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.strip()


def counts(*names):
    return [epicell.simulate(name, seed=1, until=9).counts.values[0, -1].tolist() for name in names]


def test_a_second_process_compiles_nothing_and_a_damaged_cache_costs_only_time(tmp_path):
    assert elsewhere("sis", EPICELL_CACHE=str(tmp_path)) == f"{counts('sis')} True"
    assert elsewhere("sis", EPICELL_CACHE=str(tmp_path)) == f"{counts('sis')} False"
    for path in tmp_path.rglob("*.*"):
        if path.is_file():
            path.write_bytes(path.read_bytes()[:50])
    assert elsewhere("sis", EPICELL_CACHE=str(tmp_path)) == f"{counts('sis')} True"


def test_a_processor_with_no_wide_vectors_gives_the_same_numbers():
    names = "sir", "seir", "town"
    assert elsewhere(*names, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="").startswith(
        str(counts(*names))
    )


def test_parameters_sizes_and_times_do_not_change_the_kernel():
    def kernel(model):
        epicell.simulate(model := epicell.load(model))
        return next(iter(model._space.programs.values())).text

    by_radius = epicell.load(
        sir(parameters={"beta": 0.1, "c": 0.2, "r": 1}, contacts={"near": {"moore": "r"}})
    )
    assert kernel(by_radius) == kernel(by_radius.set(r=0))
    assert kernel(sir()) == kernel(
        epicell.load(sir(cells={"grid": [7, 90]}, until=3)).set(beta="1 / 3", c=0)
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"cells": {"grid": [517, 601]}},
        {"cells": {"count": 300_001}, "contacts": {"n": {"random": {"mean": 4}}}},
        {
            "cells": {
                "grid": [400, 777],
                "attributes": {"x": "uniform(0, 0.2)", "home": "id // 5"},
                "where": "row != col",
            },
            "contacts": {"n": {"moore": 1}, "h": {"groups": "home"}},
            "rules": [
                {
                    "from": "S",
                    "to": "I",
                    "probability": "contagion(source.x)",
                    "set": {"x": "x * 2"},
                },
                {"from": "I", "to": "R", "after": "gamma(2, 2)"},
            ],
        },
    ],
)
def test_threads_within_one_run_change_nothing(changes):
    model = epicell.load(sir(initial={"I": "1%"}, until=8, **changes))
    one, two, five = (
        epicell.simulate(model, seed=2, threads=n, cells=True).dataset for n in (1, 2, 5)
    )
    assert one.equals(two) and one.equals(five)
    assert one["flows"].sum() > 10_000


def test_threads_share_the_moves_sums_and_counts_of_a_town(monkeypatch):
    monkeypatch.setattr(job, "_CELLS_PER_THREAD", 1000)
    model = epicell.load(people_models.town(size=40_000, until=6))
    options = {"seed": 1, "cells": True, "by": "ward", "infections": True}
    one, two, five = (epicell.simulate(model, threads=n, **options).dataset for n in (1, 2, 5))
    assert one.equals(two) and one.equals(five)
    assert one["user_measures"].min() > 1000


def test_progress_counts_up_to_the_total():
    seen = []
    epicell.compare("sir", runs=40, until=10, progress=lambda *report: seen.append(report))
    assert seen == sorted(seen) and seen[-1] == (1200, 1200)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_stops_a_run_that_would_take_hours():
    script = "import epicell; epicell.simulate(%r, progress=lambda *_: print(flush=True))"
    model = sir(
        cells={"grid": [4000, 4000]},
        until=10**6,
        rules=[{"from": ["S", "I"], "to": "I", "probability": 0.5}],
    )
    with subprocess.Popen(
        [sys.executable, "-c", script % model], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in process.communicate(timeout=120)[1]


def test_the_command_line_starts_without_the_heavy_libraries():
    script = (
        "import sys, epicell._cli.main; print({'numpy', 'numba', 'pandas', 'pydantic'} & "
        "set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(
    ("shape", "layer"),
    [
        ([700, 330], {"moore": 2, "border": "periodic"}),
        ([200_000], {"offsets": [[-40_000], [1]], "border": "periodic"}),
        ([40, 70, 70], {"von_neumann": 1, "border": "reflecting"}),
    ],
)
def test_chunks_that_sleep_change_nothing(shape, layer):
    """A rule that reads the time keeps every chunk awake."""
    outcomes = []
    for wakeful in ("", " + 0 * t"):
        rules = [
            {"from": "S", "to": "I", "probability": f"contagion(0.4{wakeful})"},
            {"from": "I", "to": "R", "after": 9},
        ]
        seeding = {"at": 30, "move": {"from": "S", "to": "I", "count": 1}}
        corner = [[0] * len(shape)]
        model = sir(
            until=60,
            cells={"grid": shape},
            contacts={"near": layer},
            rules=rules,
            parameters={},
            initial={"I": {"cells": corner}},
            interventions={"seeding": seeding},
        )
        assert ("any_active" in generate(epicell.load(model)._space, RecordOptions()).text) == (
            not wakeful
        )
        outcomes.append(epicell.simulate(model, runs=3, seed=1, cells=True, threads=2).dataset)
    assert outcomes[0].equals(outcomes[1])
    assert outcomes[0]["counts"][:, -1, 2].min() > 50


def test_only_a_brief_job_runs_on_the_calling_thread(monkeypatch):
    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: started.append(start(thread)))
    brief = epicell.simulate(sir(), seed=1, threads=1)
    assert not started
    many = epicell.simulate(sir(), seed=1, threads=1, runs=200)
    assert started and brief.counts[0].equals(many.counts[0])
