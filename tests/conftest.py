import os
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("EPICELL_SHARED", ROOT.parent / "shared"))
os.environ.setdefault("MPLBACKEND", "Agg")
# Generated models would fill the user's own cache with kernels that are never used again.
os.environ.setdefault("EPICELL_CACHE", str(ROOT / ".pytest_cache" / "kernels"))


@pytest.fixture
def shared():
    """The folder of reference models and real data, which is not part of the project."""
    if not (SHARED / "models").is_dir():
        pytest.skip("the reference data is not here")
    return SHARED


@pytest.fixture
def here(tmp_path, monkeypatch):
    """Work in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def cli(here, monkeypatch, capsys):
    """Run a command in this process, and return its status and output."""
    from epicell._cli.main import main

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["epicell", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return subprocess.CompletedProcess(words, ending.value.code, *capsys.readouterr())

    return run
