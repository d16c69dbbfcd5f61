"""Write a model file again with some changes, keeping its comments and its layout."""

import contextlib
import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML

from epicell._model.define import Changes
from epicell._model.definition import Definition
from epicell._model.document import Document
from epicell._model.loading import plain_spaces


def _editor() -> YAML:
    editor = YAML(pure=True)
    editor.preserve_quotes, editor.width = True, 4096
    editor.indent(mapping=2, sequence=4, offset=2)
    return editor


def _text_of(data: Any) -> str:
    _editor().dump(data, stream := io.StringIO())
    return stream.getvalue()


def _number(value: float, digits: int) -> float | int:
    rounded = float(f"{value:.{digits}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < 1e15 else rounded


def with_changes(
    document: Document, changes: Changes, definition: Definition, estimates: Mapping[str, float]
) -> str:
    """Return the text of a model that needs no flag to be the changed one."""
    data, clock = _editor().load(plain_spaces(document.text)), definition.clock
    for name in dict.fromkeys(setting.name for setting in changes.settings):
        written = definition.parameters[name]
        if name in definition.values and not _names_another(written.value, name, data):
            data["parameters"][name] = _number(definition.values[name], 15)
        else:
            data["parameters"][name] = written.value or written.model_dump(exclude_defaults=True)
    data["parameters"].update({name: _number(value, 6) for name, value in estimates.items()})
    for scenario in changes.scenarios:
        if added := data["scenarios"].pop(scenario, {}).get("interventions"):
            data.setdefault("interventions", {}).update(added)
    if changes.until is not None:
        data["until"] = _number(clock.until, 12)
    if changes.step is not None:
        data["step"] = _number(clock.step, 15)
    if changes.start is not None:
        data["start"] = clock.calendar.start
    return _text_of(data)


def _names_another(text: str | None, name: str, data: Any) -> bool:
    """An expression of other parameters stays one, so that it follows their estimates."""
    words = {*re.findall(r"\w+", text or "")}
    return name not in words and not words.isdisjoint(data["parameters"])


def moved_to(text: str, files: Mapping[str, str], folder: Path) -> str:
    """Return a model's text for another folder. `files` has the full path of each that it names."""

    def seen_from_there(path: str) -> str:
        with contextlib.suppress(ValueError):  # On Windows, no path leads to another drive.
            if Path(os.path.commonpath([path, folder.resolve()])).parent.name:
                return Path(os.path.relpath(path, folder.resolve())).as_posix()
        return Path(path).as_posix()

    def visit(node: Any) -> None:
        for key, value in list(node.items() if isinstance(node, Mapping) else enumerate(node)):
            if isinstance(value, Mapping | list):
                visit(value)
            elif isinstance(value, str) and value in files and key != "name":
                node[key] = seen_from_there(files[value])

    visit(data := _editor().load(text))
    return _text_of(data)
