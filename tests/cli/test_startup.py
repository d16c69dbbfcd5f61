"""What keeps a command's wait short: the libraries that it leaves out, and its progress."""

import gc
import io
import json
import logging
import subprocess
import sys
import uuid
from types import SimpleNamespace
from unittest import mock

import jinja2
import pytest
from builders import sir

import epicell
from epicell._analysis import equation_cache
from epicell._cli.progress import progress_bar
from epicell._cli.startup import imports_without_collections
from epicell._engines.equations import typesetting
from epicell._engines.native import cache
from epicell._report.template_cache import TemplateCache

EVERYONE = {"all": {"everyone": True}}
SCRIPT = """
import atexit, sys
from epicell._cli.main import main
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
main()
"""


def imported_by(*arguments):
    command = [sys.executable, "-c", SCRIPT, *arguments]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_check_needs_no_library_of_tables_and_no_compiler():
    modules = imported_by("check", "sir")
    assert "numpy" in modules and not modules & {"pandas", "xarray", "scipy", "llvmlite"}


def test_a_compiled_model_runs_alike_without_numba(here):
    epicell.simulate("sir", seed=1).save("ours", report=False)
    modules = imported_by("run", "sir", "--seed", "1")
    assert "llvmlite" in modules and not modules & {"numba", "scipy.special", "matplotlib"}
    assert (here / "out/counts.csv").read_bytes() == (here / "ours/counts.csv").read_bytes()


def test_equations_are_typeset_once_for_each_text_change_and_file(here, monkeypatch):
    def equations(model, **options):
        """Check as a new process would, and tell whether the equations had to be typeset."""
        with (
            monkeypatch.context() as patch,
            mock.patch.object(typesetting, "describe_equations", wraps=describe) as spy,
        ):
            patch.setattr(equation_cache, "sys", SimpleNamespace(modules={}))
            summary = epicell.check(model, engines=False, **options)
        assert summary == epicell.check(model, engines=False, **options)
        return spy.called

    describe, model = typesetting.describe_equations, here / "model.yaml"
    monkeypatch.setenv("EPICELL_CACHE", str(here / "cache"))
    model.write_text(json.dumps(sir(cells={"table": "cells.csv"}, contacts=EVERYONE)))
    (here / "cells.csv").write_text("id\n" + "\n".join("abcdef"))
    assert [equations(model), equations(model)] == [True, False]
    assert equations(model, set={"c": "2 * beta"}) and equations(model, engine="mean-field")
    (here / "cells.csv").write_text("id\n" + "\n".join("abcdefg"))
    assert equations(model)
    model.write_text(model.read_text().replace("contagion(beta)", "contagion(c)"))
    assert [equations(model), equations(model)] == [True, False]


def test_no_module_of_routines_imports_numba():
    script = (
        "import pkgutil, sys, epicell._engines as engines\n"
        "for _, name, _ in pkgutil.walk_packages(engines.__path__, 'epicell._engines.'):\n"
        "    if not name.endswith(('.compiler', '.vector_types', '.symbolic', '.typesetting')):\n"
        "        __import__(name)\n"
        "        assert 'numba' not in sys.modules, name"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_garbage_is_collected_again_after_an_import_even_one_that_fails(tmp_path, monkeypatch):
    (tmp_path / "failing.py").write_text("import gc\nraise ValueError(gc.isenabled())")
    monkeypatch.syspath_prepend(tmp_path)
    with imports_without_collections():
        with pytest.raises(ValueError, match="False"):
            __import__("failing")
        assert gc.isenabled()


def test_a_kept_template_is_used_unless_it_is_edited_or_damaged(tmp_path, monkeypatch):
    def render(source):
        loader = jinja2.DictLoader({"page": source})
        templates, compiled = jinja2.Environment(loader=loader, bytecode_cache=TemplateCache()), []
        compile_source = templates.compile
        templates.compile = lambda *args: compiled.append(args) or compile_source(*args)
        return templates.get_template("page").render(), bool(compiled)

    monkeypatch.setenv("EPICELL_CACHE", str(tmp_path))
    assert [*map(render, ["old", "old", "new"])] == [("old", True), ("old", False), ("new", True)]
    (path,) = tmp_path.rglob("*.bin")
    path.write_bytes(path.read_bytes().replace(b"new", b"bad"))
    assert render("new") == ("new", True)


def new_kernel():
    phases = "".join(f"@phase\ndef {name}(frame, _):\n    pass\n" for name in "ab")
    return f"from {cache.__name__} import phase  # {uuid.uuid4()}\n{phases}"


def test_only_what_is_not_cached_reports_progress(caplog):
    caplog.set_level(logging.DEBUG, "epicell.compiling")
    del sys.modules[cache.load(source := new_kernel()).__name__]
    cache.load(source)
    assert [record.args for record in caplog.records] == [(0, 2), (1, 2), (2, 2)]


@pytest.mark.parametrize(("lang", "word"), [("en", "Compiling"), ("es", "Compilando")])
@pytest.mark.parametrize("is_terminal", [True, False])
def test_compiling_is_shown_on_a_terminal_only(lang, word, is_terminal, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with progress_bar(lang):
        cache.load(new_kernel())
    shown = screen.getvalue()
    assert (word in shown and "50%" in shown) if is_terminal else not shown
