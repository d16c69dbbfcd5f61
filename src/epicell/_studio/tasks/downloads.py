"""The files that the user takes away."""

import io
import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import epicell
from epicell._studio.limits import Refusal
from epicell._studio.tasks.work import Work


def _file(name: str, content: bytes) -> dict[str, Any]:
    return {"name": name, "content": memoryview(content)}


def _zip(name: str, files: Mapping[str, bytes]) -> dict[str, Any]:
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for path, content in files.items():
            archive.writestr(path, content)
    return _file(f"{name}.zip", stream.getvalue())


def _with_macros(path: Path, macros: Mapping[str, float]) -> bytes:
    """The sliders of a CD++ model are macros, whose numbers are in the files that it includes."""
    content = path.read_bytes()
    text = changed = epicell.model_text(path) if macros else ""
    for name, value in macros.items():
        start = rf"#[ \t]*beginmacro[ \t]*\(\s*{re.escape(name)}\s*\)"
        number, gap = r"[-+.\d][-+.\de]*", r"(?:\s|%.*\n)*"
        pattern = rf"({start}(?:.*\n)??{gap}){number}(?={gap}#[ \t]*endmacro)"
        changed = re.sub(pattern, rf"\g<1>{value!r}", changed, flags=re.I)
    return content if changed == text else changed.encode()


def model(work: Work) -> dict[str, Any]:
    """Return the model's file or, if it names others, an archive with them all in their places."""
    path, text = work.order.model, work.task.text.encode()
    named = {name: own for name, own in work.model.files.items() if not Path(name).is_absolute()}
    assert path
    name = path.name.removesuffix(".gz")
    if not named:
        return _file(name, text)
    files = {path.with_name(name): text}
    for given, own in named.items():
        place = Path(os.path.normpath(path.parent / given.replace("\\", "/")))
        files[place] = _with_macros(own, work.task.macros)
    top = os.path.commonpath([place.parent for place in files])
    return _zip(path.stem, {place.relative_to(top).as_posix(): own for place, own in files.items()})


def _kept(work: Work) -> Path:
    if not (work.order.kept and work.order.kept.is_dir()):
        raise Refusal("result_gone")
    return work.order.kept


def tables(work: Work) -> dict[str, Any]:
    files = {path.name: path.read_bytes() for path in sorted(_kept(work).iterdir())}
    files.pop("report.html", None)
    if "fitted.yaml" in files:  # As it was saved, its paths lead to the private folder.
        files["fitted.yaml"] = epicell.open_result(_kept(work)).dataset.attrs["fitted"].encode()
    if fit := work.order.posterior:  # The command that repeats the result reads these draws.
        files |= {name: (fit / name).read_bytes() for name in ("posterior.csv", "fit.json")}
    return _zip("tables", files)


def report(work: Work) -> dict[str, Any]:
    path = epicell.report(_kept(work), lang=work.task.lang)
    return _file(path.name, path.read_bytes())
