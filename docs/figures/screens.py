"""Take the manual's pictures of the studio and of a report, in Chromium."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import epicell

HERE = Path(__file__).parent


def keep(page: Page, name: str) -> None:
    page.wait_for_timeout(1000)
    page.screenshot(path=HERE / f"{name}.png")


with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
    browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
    page = browser.new_page(viewport={"width": 1440, "height": 700}, locale="en")
    page.set_default_timeout(120_000)
    words = [sys.executable, "-m", "epicell", "studio", "sir", "--no-browser", "--port", "0"]
    with subprocess.Popen(words, cwd=folder, stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(server.stdout.readline().split()[-1])
            page.locator(".findings p").first.wait_for()
            keep(page, "studio")
            page.get_by_role("link", name="Scenarios").click()
            page.locator("tbody tr").first.wait_for()
            keep(page, "studio-scenarios")
        finally:
            server.terminate()
    epicell.simulate("sir", runs=200, seed=1).save(folder)
    page.set_viewport_size({"width": 1200, "height": 900})
    page.goto(Path(folder, "report.html").as_uri())
    keep(page, "report")
