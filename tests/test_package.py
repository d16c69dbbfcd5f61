"""The package works when installed away from its source."""

import os
import shutil
import subprocess
import sys

import pytest
from conftest import ROOT

import epicell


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
    run(sys.executable, site / "bin" / "epicell", "run", "network", "--lang", "es", **options)
    assert "Qué ocurrió" in (tmp_path / "out" / "report.html").read_text()


def test_the_public_names():
    assert all(getattr(epicell, name).__doc__ for name in epicell.__all__)
    assert dir(epicell) == sorted(epicell.__all__)
