"""Input past a limit is refused before memory is taken."""

import gzip
import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from builders import crowd, finals, sir

import epicell
from epicell._examples import FOLDER
from epicell._inputs import memory

LIFE = (FOLDER / "life-devs.ma").read_text().partition("[epicell]")[0]


def with_rule(probability):
    return sir(rules=[{"from": "S", "to": "I", "probability": probability}])


def chain(count, uses):
    bodies = [f"#Macro(m{k + 1}) " * uses for k in range(count)] + ["1"]
    return "".join(f"#BeginMacro(m{k})\n{body}\n#EndMacro\n" for k, body in enumerate(bodies))


def past_the_limits():
    """Write a file past each limit, and return the words of its refusal."""
    with Path("huge.csv").open("wb") as stream:
        stream.truncate(2**31 + 1)
    Path("bomb.csv.gz").write_bytes(gzip.compress(b"0,1\n" * 2**22) * 200)
    with zipfile.ZipFile("bomb.xlsx", "w") as book:
        book.writestr("xl/workbook.xml", "x")
        book.infolist()[0].file_size = 2**31 - 2
    Path("deep.inc").write_text(chain(30, 1))
    Path("wide.inc").write_text(chain(15, 9))
    doubled = {f"p{k + 1}": f"p{k} + p{k}" for k in range(35)} | {"p0": "t"}
    aliases = "a0: &a0 [x, x]\n" + "".join(
        f"a{k + 1}: &a{k + 1} [*a{k}, *a{k}, *a{k}]\n" for k in range(30)
    )
    cases = {
        "file.yaml": (sir(cells={"table": "huge.csv"}), "more than 2,048 MiB"),
        "gzip.yaml": (sir(cells={"table": "bomb.csv.gz"}), "unpacked, holds more than 1,024 MiB"),
        "book.yaml": (sir(cells={"table": "bomb.xlsx"}), "unpacked, holds more than"),
        "long.yaml": ("# " + "x" * 2**23, "more than 8 MiB"),
        "values.yaml": ("a: [" + "1," * 2_500_000 + "1]", "too long"),
        "aliases.yaml": (aliases, "Check its aliases"),
        "nested.yaml": ("a: " + "[" * 10**5 + "]" * 10**5, "nested too deeply"),
        "sum.yaml": (with_rule("0+" * 200_000 + "0"), "too long"),
        "brackets.yaml": (with_rule("(" * 5000 + "0" + ")" * 5000), "100 deep"),
        "doubled.yaml": (
            with_rule("p35") | {"parameters": doubled},
            "written out",
        ),
        "states.yaml": (sir(states=["S", "I", "R", *(f"s{k}" for k in range(20_000))]), "250"),
        "cells.yaml": (sir(cells={"grid": [10**6, 10**6]}), "Keep from 1 to"),
        "steps.yaml": (sir(until=10**12), "steps"),
        "memory.yaml": (sir(cells={"grid": [40_000, 40_000]}), "GiB of memory"),
        "attributes.yaml": (
            sir(cells={"count": 10**8, "attributes": {"a": "id"}}, contacts=None, rules=[]),
            "GiB of memory",
        ),
        "contacts.yaml": (
            sir(cells={"count": 10**6}, contacts={"a": {"random": {"mean": 400}}}),
            "GiB of memory",
        ),
        "timers.yaml": (
            crowd({"from": "S", "to": "I", "after": 2}, size=3 * 10**8),
            "GiB of memory",
        ),
        "deep.ma": ("#include(deep.inc)\n" + LIFE + "rule : #Macro(m0) 1 { t }", "macros deep"),
        "wide.ma": ("#include(wide.inc)\n" + LIFE + "rule : #Macro(m0) 1 { t }", "macros add more"),
        "brackets.ma": (
            LIFE + "rule : { " + "(1+" * 50_000 + "1" + ")" * 50_000 + " } 1 { t }",
            "too long",
        ),
        "cells.ma": (LIFE.replace("(40,40)", "(30000,30000)"), "GiB of memory"),
    }
    for name, (text, _) in cases.items():
        Path(name).write_text(text if isinstance(text, str) else json.dumps(text))
    return {name: words for name, (_, words) in cases.items()}


UNDER_A_CAP = """
import json, resource, sys, time
import epicell
epicell.simulate("sis"), epicell.load("life-devs")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30,) * 2)
found = {}
for name in sys.argv[1:]:
    began = time.process_time()
    try:
        epicell.simulate(name, threads=1)
    except Exception as error:
        found[name] = type(error).__name__, str(error)[-300:], time.process_time() - began
print(json.dumps(found))
"""


def refusals(names):
    """Return each one's error, its message and its seconds, with a gibibyte to spare."""
    return json.loads(subprocess.check_output([sys.executable, "-c", UNDER_A_CAP, *names]))


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is Linux's")
def test_every_limit_is_a_refusal_under_a_memory_cap(here):
    expected = past_the_limits()
    found = refusals(expected)
    wrong = {
        name: found.get(name)
        for name, words in expected.items()
        if name not in found
        or found[name][0] != "InputError"
        or not re.search(words, found[name][1])
    }
    assert wrong == {}


@pytest.mark.parametrize("chance", [0, 1])
@pytest.mark.parametrize("form", ["{}", "contagion({})", "{} * share(I) / share(I)"])
def test_chances_of_0_and_1_are_exact_round_a_hub_of_100_000(chance, form):
    edges = np.column_stack([np.zeros(100_000, int), np.arange(1, 100_001)])
    model = with_rule(form.format(chance)) | {"contacts": {"star": {"network": edges}}, "until": 1}
    model |= {"cells": {"count": 100_001}, "initial": {"I": {"cells": [0]}}}
    assert finals(model)["I"] == 1 + 100_000 * chance


@pytest.mark.parametrize(
    "changes",
    [{"contacts": {"near": {"moore": ""}}}, {"rules": [{"from": "S", "to": "I", "when": ""}]}],
)
def test_an_empty_expression_is_not_taken_for_none(changes):
    with pytest.raises(epicell.InputError, match="needs a number or an expression"):
        epicell.load(sir(**changes))


def test_memory_is_bounded_on_windows(monkeypatch):
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(memory, "_installed", memory._installed.__wrapped__)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=2**30))
    monkeypatch.setitem(sys.modules, "resource", None)
    with pytest.raises(epicell.InputError, match=r"GiB of memory, and there are 1\.0"):
        epicell.simulate(sir(cells={"grid": [40_000, 40_000]}))
