"""The package works when installed away from its source."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

import epicell
from epicell._runs.fingerprint import FINGERPRINT, fingerprint


def run(*command, **options):
    return subprocess.run(
        [*map(str, command)], check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.slow)])
def test_an_installed_copy_runs_its_examples(source, tmp_path):
    pip = sys.executable, "-m", "pip"
    if source == "wheel":
        run(*pip, "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, ROOT)
        (package,) = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists() and shutil.which("git"):
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is not a git checkout")
    site = tmp_path / "site"
    run(*pip, "install", "--no-deps", "--no-build-isolation", "--target", site, package)
    options = {
        "cwd": tmp_path,
        "env": os.environ | {"PYTHONPATH": str(site), "EPICELL_CACHE": str(tmp_path)},
    }
    assert run(
        sys.executable, "-c", "import epicell; print(epicell.__file__)", **options
    ).startswith(str(site))
    script = "from epicell._runs.fingerprint import FINGERPRINT; print(FINGERPRINT)"
    assert run(sys.executable, "-c", script, **options).strip() == FINGERPRINT
    run(sys.executable, site / "bin" / "epicell", "run", "network", "--lang", "es", **options)
    assert "Qué ocurrió" in (tmp_path / "out" / "report.html").read_text()


def test_the_public_names():
    assert all(getattr(epicell, name).__doc__ for name in epicell.__all__)
    assert dir(epicell) == sorted(epicell.__all__)


def test_the_fingerprint_follows_the_code_alone(tmp_path):
    copy = shutil.copytree(
        ROOT / "src" / "epicell", tmp_path / "copy", ignore=shutil.ignore_patterns("__pycache__")
    )
    for path in copy.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    (copy / "._errors.py").write_text("What macOS leaves on some disks.")
    assert fingerprint(copy) == FINGERPRINT
    (copy / "_space" / "cells.py").write_text("")
    assert fingerprint(copy) != FINGERPRINT


def test_a_command_sees_no_dask_as_if_it_were_not_installed():
    script = """
import importlib.util, sys
from epicell._cli.startup import dask_hidden_unless_wanted
with dask_hidden_unless_wanted():
    print("dask" in sys.modules, bool(importlib.util.find_spec("dask")))
print(bool(importlib.util.find_spec("dask")))
"""
    assert run(sys.executable, "-c", script).split() == ["False", "False", "True"]
    assert run(sys.executable, "-c", script, "--workers=2").split() == ["False", "True", "True"]
