"""The commands, programs and models that the manual shows do work."""

import re
import shlex

import pytest
from conftest import ROOT

import epicell

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = [
        (page.stem, text)
        for page in PAGES
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)
    ]
    return pytest.mark.parametrize(
        "text", [text for _, text in found], ids=[name for name, _ in found]
    )


@blocks("console")
def test_commands(text, cli):
    for line in text.splitlines():
        done = cli(*shlex.split(line, comments=True)[2:])
        assert (done.returncode, bool(done.stderr)) == (0, "# warns" in line), (line, done.stderr)


@blocks("python")
def test_programs(text, here, capsys):
    exec(text, {})
    assert capsys.readouterr().out or list(here.iterdir())


@blocks("yaml")
def test_models(text, here):
    """A fragment takes the place of the same keys in a model that has all that it may name."""
    whole = {
        "until": "9",
        "states": "[S, I, R]",
        "infected": "I",
        "parameters": "{beta: 0.1, alpha: 0.2}",
        "cells": "{count: 9, attributes: {age: id, group: {shares: {child: 0.5, adult: 0.5}}}}",
        "contacts": "{home: {groups: age}, work: {groups: group}, town: {everyone: true}}",
        "impact": "{degrees: [home], rates: [1]}",
    }
    rest = [
        f"{key}: {value}\n" for key, value in whole.items() if not re.search(f"^{key}:", text, re.M)
    ]
    (here / "m.yaml").write_text(text + "".join(rest) * ("\nstates:" not in text), "utf-8")
    assert epicell.check("m.yaml")["cells"] > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
