import gc
import os
import random
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

ROOT = Path(__file__).parents[1]
SHARED = Path(os.environ.get("EPICELL_SHARED", ROOT.parent / "shared"))
QUIET = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # The tests already fill the cores.
os.environ.setdefault("MPLBACKEND", "Agg")
# Generated models would fill the user's own cache with kernels that are never used again.
os.environ.setdefault("EPICELL_CACHE", str(ROOT / ".pytest_cache" / "kernels"))


def pytest_runtest_setup(item):
    """Draw a test's fresh seeds from its name, so that it passes or fails alike every time."""
    from epicell._api import options

    seeds = random.Random(item.nodeid + os.environ.get("EPICELL_SEEDS", ""))
    options.secrets = SimpleNamespace(randbelow=seeds.randrange)


def pytest_runtest_logfinish():
    """Kernels stay loaded, and the collector would go through them all again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture
def shared():
    """The folder of reference models and real data, which is not part of the project.

    Where it is there, a file that it lacks fails the test that wants it, and does not skip it.
    """
    if not SHARED.is_dir():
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


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    path = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET.split())


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report. It must raise no error and ask for no other file."""
    page, problems = browser.new_page(), []
    page.on("pageerror", problems.append)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on(
        "request",
        lambda request: request.url.endswith("report.html") or problems.append(request.url),
    )

    def open_report(result, **options):
        result.save(tmp_path, **options)
        page.goto((tmp_path / "report.html").as_uri())
        for viewer in page.locator(".viewer").all():
            viewer.locator(".key li").first.wait_for()
        return page

    yield open_report
    page.close()
    assert problems == []


@pytest.fixture(scope="session")
def studio(tmp_path_factory):
    """A studio in a folder that has a secret just outside it. It must print no traceback."""
    from studios import GRID, Studio

    folder = tmp_path_factory.mktemp("studio") / "work"
    folder.mkdir()
    (folder / "flu.yaml").write_text(GRID)
    (folder.parent / "secret.csv").write_text("id,age\nhidden,1\n")
    running = Studio(folder)
    yield running
    assert running.stop() == ""
