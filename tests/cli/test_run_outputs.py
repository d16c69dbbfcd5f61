"""The commands that run a model use the public interface, and a checkpoint keeps their options."""

import ast
import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from builders import ROOT, STORED

import epicell


@pytest.mark.parametrize(
    "path", sorted((ROOT / "src/epicell/_cli").glob("*.py")), ids=lambda p: p.stem
)
def test_the_command_line_imports_only_public_names(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [
        alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names
    ]
    private = {module.split(".")[1] for module in modules if module.startswith("epicell.")}
    assert private <= {"_cli"}


def test_listing_the_engines_loads_no_compiler_or_parser():
    script = "import epicell, sys; epicell.engines(); print({'numba', 'lark'} & {*sys.modules})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize("kept", ["checkpoint-1", "checkpoint-1-stamped"])
def test_an_earlier_checkpoint_resumes_with_its_output_options(kept, cli):
    shutil.copytree(STORED / kept, "out/checkpoint")
    shutil.copy(STORED / kept / "model.yaml", ".")
    plan = json.loads((path := Path("out/checkpoint/plan.json")).read_text())
    output = {"lang": "es", "report": False, "animate": "../a.gif"}
    path.write_text(json.dumps(plan | {"output": output}))
    assert "Semilla" in cli("resume", "out").stdout
    assert Path("a.gif").exists() and not Path("out/report.html").exists()


def test_the_metadata_of_a_checkpoint_from_python_is_left_alone(cli):
    metadata = {"job": 7}
    epicell.simulate("town", checkpoint="out", checkpoint_every=9, checkpoint_metadata=metadata)
    assert cli("resume", "out").returncode == 0
    assert epicell.checkpoint_info("out")["metadata"] == metadata


@pytest.mark.parametrize("flags", [["--cdpp-log", "run.log"], ["--changes"]])
def test_a_flag_for_cell_devs_is_refused_by_its_own_name(flags, cli):
    assert cli("run", "town", *flags).stderr.startswith(f"{flags[0]}: only a ")
