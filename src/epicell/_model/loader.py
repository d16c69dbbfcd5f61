"""Make a `Document` of YAML text, or of data from Python."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from epicell._errors import InputError
from epicell._inputs.files import MAX_MODEL_BYTES, read_text
from epicell._messages import Message, file_line
from epicell._messages.matching import library_reason
from epicell._model.document import Document, Keys
from epicell._model.yaml_1_1 import respell

_MAX_VALUES = 2_000_000
"""The most values in a model once its aliases are written out, which may multiply them."""
_MAX_DEPTH = 40
_TAG = re.compile(r"tag:yaml.org,2002:(map|seq|str|int|float|bool|null|timestamp|value)")
_CHARACTERS_PER_VALUE = 10
"""A text counts as one more value for so many characters."""


def read_document(
    path: Path, name: str, text: str | None = None, within: Path | None = None
) -> Document:
    """Read a YAML or JSON model file. `name` is what messages call it."""
    text = read_text(path, MAX_MODEL_BYTES, text, within)
    parser = YAML(typ="safe", pure=True)
    # The parser is slow to see deep nesting.
    if deep := re.search(rf"(?:[\[{{][ \t]*){{{_MAX_DEPTH + 1}}}", text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(Message("model.nested-too-deeply", file_line(name, line)))
    if text.count(",") + text.count("\n") > _MAX_VALUES:
        raise InputError(Message("model.too-long", file_line(name, 1)))
    try:
        root = parser.compose(plain_spaces(text))
    except MarkedYAMLError as error:
        raise _syntax_error(error, name, text) from None
    except YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(Message("model.control-character", file_line(name, line))) from None
    except RecursionError:
        raise InputError(Message("model.nested-too-deeply", file_line(name, 1))) from None
    except AssertionError:  # How the parser refuses a %YAML version that it does not know.
        raise InputError(Message("model.yaml-version", file_line(name, 1))) from None
    if root is None:
        raise InputError(Message("model.empty-file", file_line(name, 1)))
    reader = _Reader(name, is_yaml_1_1=parser.version == (1, 1))
    reader.measure(root, 0)
    return Document(name, path.parent, text, reader.value(root, ()), reader.lines, within)


def document_from_dict(data: Mapping[Any, Any], within: Path | None = None) -> Document:
    """Take a model from Python. Paths in it are relative to the working folder."""
    data = plain_data(data)
    stream, writer = io.StringIO(), YAML(typ="safe", pure=True)
    writer.default_flow_style = None
    writer.representer.sort_base_mapping_type_on_output = False
    writer.representer.add_multi_representer(
        object, lambda to, value: to.represent_str(f"<{type(value).__name__} given in Python>")
    )
    writer.dump(data, stream)
    return Document("model", Path(), stream.getvalue(), data, {}, within)


def plain_data(value: Any, depth: int = 0) -> Any:
    """Copy Python data into the types that a file would give."""
    if depth > _MAX_DEPTH:
        raise InputError(Message("model.dict-nested-too-deeply", "model"))
    if isinstance(value, Mapping) and not hasattr(value, "tocoo"):
        return {str(key): plain_data(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_data(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def plain_spaces(text: str) -> str:
    """Undo what web pages and word processors do to spaces."""
    return re.sub("[\xa0\u2007\u202f]", " ", text).replace("\u200b", "")


def _syntax_error(error: MarkedYAMLError, name: str, text: str) -> InputError:
    """Return the error for invalid YAML, at the line to mend and with the likely fix."""
    mark = error.problem_mark or error.context_mark
    # Where something is left open, the parser stops far below it. Only the name of its context says
    # so: ruamel.yaml has no type or code for that.
    unclosed = error.context_mark and re.search("flow|quoted|simple key", error.context or "")
    line = (error.context_mark if unclosed else mark).line
    written = [*text.split("\n"), ""][line]
    if written.startswith("```"):
        fix = Message("model.fix-fence")
    elif "\t" in written:
        fix = Message("model.fix-tabs")
    elif "simple key" in (error.context or ""):
        fix = Message("model.fix-colon")
    elif unclosed:
        fix = Message("model.fix-unclosed")
    elif re.search(r":\s+['\"*&!%@`]", written):
        fix = Message("model.fix-quotes")
    else:
        fix = Message("model.fix-indentation")
    place, reason = file_line(name, line + 1), library_reason(error.problem or "", "yaml")
    return InputError(Message("model.yaml-invalid", place, reason=reason, fix=fix))


class _Reader:
    """Builds data from YAML nodes itself, so that no tag can build an object."""

    def __init__(self, name: str, *, is_yaml_1_1: bool) -> None:
        self.name, self.is_yaml_1_1 = name, is_yaml_1_1
        self.lines: dict[Keys, int] = {(): 1}
        self._sizes: dict[int, int] = {}

    def error(self, node: Node, code: str, **arguments: object) -> InputError:
        place = file_line(self.name, node.start_mark.line + 1)
        return InputError(Message(code, place, **arguments))

    def measure(self, node: Node, depth: int) -> int:
        """Count the values with the aliases written out, without writing them out."""
        if depth > _MAX_DEPTH:
            raise self.error(node, "model.aliases-too-large")
        if id(node) not in self._sizes:
            if isinstance(node, ScalarNode):
                size = 1 + len(node.value) // _CHARACTERS_PER_VALUE
            else:
                items = [v for _, v in node.value] if isinstance(node, MappingNode) else node.value
                size = 1 + sum(self.measure(item, depth + 1) for item in items)
            if size > _MAX_VALUES:
                raise self.error(node, "model.aliases-too-large")
            self._sizes[id(node)] = size
        return self._sizes[id(node)]

    def value(self, node: Node, keys: Keys) -> Any:
        """Return a node's data, and record the line of each key within it."""
        if len(keys) > _MAX_DEPTH:
            raise self.error(node, "model.aliases-too-large")
        if not _TAG.fullmatch(str(node.tag)):
            raise self.error(node, "model.unknown-tag", tag=node.tag)
        if isinstance(node, ScalarNode):
            return _scalar(node, self.is_yaml_1_1)
        if isinstance(node, MappingNode):
            return self._mapping(node, keys)
        for index, item in enumerate(node.value):
            self._check_uncut(item, node)
            self.lines[(*keys, index)] = item.start_mark.line + 1
        return [self.value(item, (*keys, index)) for index, item in enumerate(node.value)]

    def _mapping(self, node: MappingNode, keys: Keys) -> dict[str, Any]:
        """Return a map. Its own keys win over those that `<<` merges, and earlier merges win."""
        entries: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, ScalarNode):
                raise self.error(key, "model.key-not-a-name")
            if key.value == "<<":
                for other in [item] if isinstance(item, MappingNode) else item.value:
                    if not isinstance(other, MappingNode):
                        raise self.error(key, "model.bad-merge")
                    merged = self.value(other, (*keys, "<<")) | merged
                continue
            if key.value in entries:
                first = self.lines[(*keys, key.value)]
                raise self.error(key, "model.duplicate-key", key=key.value, line=first)
            self._check_uncut(item, node)
            if node.flow_style and entries and key.value.isdigit() and item.value == "":
                raise self.error(key, "model.decimal-comma")
            self.lines[(*keys, key.value)] = key.start_mark.line + 1
            entries[key.value] = self.value(item, (*keys, key.value))
        return merged | entries

    def _check_uncut(self, item: Node, parent: Any) -> None:
        """Refuse a call such as f(a, b) that the commas of {...} or [...] have cut in two."""
        is_bare = parent.flow_style and isinstance(item, ScalarNode) and not item.style
        if is_bare and item.value.count("(") > item.value.count(")"):
            raise self.error(item, "model.cut-at-comma", text=item.value)


def _scalar(node: ScalarNode, is_yaml_1_1: bool) -> Any:
    """Keep a number as text unless it prints as it was typed: the id 007 is not 7."""
    text, kind = str(node.value), str(node.tag).rpartition(":")[2]
    if kind == "null":
        return None
    if kind == "bool":
        return {"true": True, "false": False}.get(text.casefold(), respell(text))
    if is_yaml_1_1 and kind in ("int", "float") and (respelled := respell(text)) is not text:
        return respelled
    try:
        number = {"int": int, "float": float}[kind](text)
    except (KeyError, ValueError):
        return text
    return number if repr(number) == text else text
