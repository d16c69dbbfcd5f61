"""Whatever is in the cache of compiled code, a function gives its own answer."""

import ctypes
import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest

from epicell._engines.native import cache, compiler, linker, machine_code, precompile
from epicell._engines.native.compiler import compile_function
from epicell._engines.native.machine_code import compile_cached
from epicell._results import cache_files

SIGNATURE = ("int64", "int64")


def double(x):
    return 2 * x


def triple(x):
    return 3 * x


def answer(folder, function=double):
    """Return what the machine code makes of 7, and whether it came from the cache."""
    with mock.patch.object(compiler, "compile_function", wraps=compile_function) as spy:
        address = linker.load(compile_cached(function, SIGNATURE, folder))
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(address)(7), not spy.called


def stepped(x):
    return len(range(0, 9, x - 7))


def test_an_exception_in_compiled_code_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "unraisablehook", (reported := []).append)
    answer(tmp_path, stepped)
    assert [type(each.exc_value) for each in reported] == [RuntimeError]


def zeroed(content):
    """Zero the start of the machine code, which leaves the symbols before it readable."""
    start = content.index(b"\x7fELF") + 64 if b"\x7fELF" in content else len(content) // 4
    return content[:start] + bytes(512) + content[start + 512 :]


@pytest.mark.parametrize(
    "damage",
    [zeroed, lambda content: content[:-1], lambda _: b"", lambda content: content + b"x"],
    ids=["zeroed", "cut", "empty", "longer"],
)
def test_a_damaged_file_is_compiled_again_and_mended(damage, tmp_path):
    assert answer(tmp_path) == (14, False)
    (path,) = tmp_path.iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [answer(tmp_path), answer(tmp_path)] == [(14, False), (14, True)]


def test_a_whole_file_of_another_function_or_folder_is_not_loaded(tmp_path):
    answer(tmp_path / "a"), answer(tmp_path / "a", triple)
    assert answer(shutil.copytree(tmp_path / "a", tmp_path / "b")) == (14, False)
    shutil.copy(*sorted((tmp_path / "a").iterdir()))
    assert answer(tmp_path / "a", triple) == (21, False)


def test_each_signature_has_its_own_file(tmp_path):
    answer(tmp_path)
    address = linker.load(compile_cached(double, ("float64", "float64"), tmp_path))
    assert ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(address)(0.25) == 0.5
    assert answer(tmp_path) == (14, True)


def test_a_read_only_cache_is_read(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EROFS, "Read-only file system")

    answer(tmp_path)
    monkeypatch.setattr(machine_code, "file_lock", refuse)
    monkeypatch.setattr(cache_files, "write_atomically", refuse)
    assert [answer(tmp_path), answer(tmp_path, triple)] == [(14, True), (21, False)]


def test_who_waits_for_the_lock_takes_what_its_holder_compiled(tmp_path, monkeypatch):
    real = machine_code.file_lock

    def lock_after_another(*arguments):
        monkeypatch.setattr(machine_code, "file_lock", real)
        assert answer(tmp_path) == (14, False)
        return real(*arguments)

    monkeypatch.setattr(machine_code, "file_lock", lock_after_another)
    assert answer(tmp_path) == (14, True)


def test_a_second_process_compiles_what_is_missing_under_the_same_names(tmp_path, monkeypatch):
    def link(name):
        return f"_{name} = link('epicell._engines.native.timing', '{name}')  # 0\n"

    started, start = [], subprocess.Popen
    monkeypatch.setattr(
        subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[0]
    )
    monkeypatch.setattr(precompile, "_MIN_MISSING", 1)
    monkeypatch.setattr(precompile, "_can_start_python", lambda: True)
    cache.compiled("timing", "due_step")
    monkeypatch.setenv("EPICELL_CACHE", str(tmp_path))
    for _ in range(2):
        precompile.precompile(link("due_step"), folder := tmp_path / cache.folder().name, [])
        assert [process.wait() for process in started] == [0]
    (path,) = folder.iterdir()
    assert (cache.folder() / path.name).exists()


def test_each_kind_of_processor_has_its_own_folder():
    def folder(**settings):
        script = "from epicell._engines.native import cache; print(cache.folder())"
        command = [sys.executable, "-c", script]
        return subprocess.check_output(command, env=os.environ | settings, text=True).strip()

    others = folder(NUMBA_CPU_NAME="generic"), folder(NUMBA_CPU_FEATURES="+sse2")
    assert {Path(other).parent for other in others} == {cache.folder().parent}
    assert len({str(cache.folder()), *others}) == 3


def test_editing_a_routine_outside_the_package_recompiles_it(tmp_path):
    script = "import ctypes\nfrom epicell._engines.native import cache\n"
    script += "address = cache._compile_routine('plugin', 'answer').address\n"
    script += "print(ctypes.CFUNCTYPE(ctypes.c_int64)(address)())"
    for number in (1, 22):
        (tmp_path / "plugin.py").write_text(f"def answer() -> int:\n    return {number}\n")
        assert int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path)) == number
