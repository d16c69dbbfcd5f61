"""A model as plain data that remembers the line of every key, and the files that it names."""

import hashlib
import io
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from ruamel.yaml import YAML
from ruamel.yaml.error import MarkedYAMLError, YAMLError
from ruamel.yaml.nodes import MappingNode, Node, ScalarNode

from epicell._errors import InputError
from epicell._inputs.files import MOST_IN_MODEL, File, is_within, read_file, read_text
from epicell._inputs.matrices import is_picture, read_picture, table_as_matrix
from epicell._inputs.tables import Table, read_table, table_in_memory

Keys = tuple[str | int, ...]
"""The way to a value from the top of the model, such as ('rules', 0, 'probability')."""

_MOST_VALUES = 2_000_000
_MOST_DEPTH = 40
_LONG = 10
"""A text counts as one more value for so many characters."""


@dataclass(frozen=True)
class Document:
    """What the user wrote. `digests`, `files` and `notes` grow as its files are read."""

    name: str
    folder: Path
    text: str
    data: Any
    lines: Mapping[Keys, int]
    within: Path | None = None
    digests: dict[str, str] = field(default_factory=dict)
    files: dict[str, Path] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    _tables: dict[Keys, Table] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        return list(self.files.values())

    def place(self, keys: Keys) -> str:
        """Return 'file:line' for a file, and the way to the value for a dict."""
        if keys and keys[0] in ("--set", "--until", "--step", "--by"):
            return " ".join(map(str, keys[:2]))
        if not self.lines:
            steps = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in keys)
            return self.name + steps
        while keys not in self.lines:
            keys = keys[:-1]
        return f"{self.name}:{self.lines[keys]}"

    def error(self, keys: Keys, message: str) -> InputError:
        """Return an error that points at a value."""
        return InputError(f"{self.place(keys)}: {message}")

    def all_notes(self) -> list[str]:
        """Return what was skipped or assumed in reading the files."""
        return [*(note for table in self._tables.values() for note in table.notes), *self.notes]

    def table(self, source: Any, keys: Keys) -> Table:
        """Return the table that a file's name, or an object in its place, stands for."""
        if keys not in self._tables:
            if isinstance(source, str):
                table = self._marked(read_table(self._file(source, keys)))
            else:
                table = table_in_memory(source, self.place(keys))
                self.record(keys, repr((table.header, table.columns)).encode())
            self._tables[keys] = table
        return self._tables[keys]

    def matrix(self, source: Any, keys: Keys) -> NDArray[np.float64]:
        """Return the matrix that a file's name, or an array in its place, stands for."""
        if isinstance(source, str):
            file = self._file(source, keys)
            if is_picture(file):
                return read_picture(file)
            table = self._marked(read_table(file, is_matrix=True))
            return table_as_matrix(self._tables.setdefault(keys, table))
        try:
            matrix = np.array(source.toarray() if hasattr(source, "toarray") else source, float)
        except (TypeError, ValueError):
            raise self.error(keys, "give a file's name or an array of numbers.") from None
        self.record(keys, repr(matrix.shape).encode() + matrix.tobytes())
        return matrix

    def _marked(self, table: Table) -> Table:
        return replace(table, decimal=self.data.get("decimal") or "")

    def record(self, keys: Keys, content: bytes) -> None:
        """Keep the hash of an input that came from memory."""
        self.digests[".".join(map(str, keys))] = hashlib.sha256(content).hexdigest()

    def _file(self, name: str, keys: Keys) -> File:
        path = self.folder / os.path.expanduser(name)  # noqa: PTH111 (Path's version can raise)
        if "\\" in name and not (is_within(path, self.within) and os.path.lexists(path)):
            path = self.folder / name.replace("\\", "/")
        file = read_file(path, self.place(keys), within=self.within)
        self.digests[name] = file.digest
        self.files[name] = path.resolve()
        return file


def read_document(
    path: Path, name: str, text: str | None = None, within: Path | None = None
) -> Document:
    """Read a YAML or JSON model file. `name` is what messages call it."""
    text = read_text(path, MOST_IN_MODEL, text, within)
    reader = _Reader(name)
    if deep := re.search(
        rf"(?:[\[{{][ \t]*){{{_MOST_DEPTH + 1}}}", text
    ):  # The parser is slow to see it.
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{name}:{line}: the file is nested too deeply. Flatten it.")
    if text.count(",") + text.count("\n") > _MOST_VALUES:
        raise InputError(f"{name}:1: the model is too long. Put its lists in files of their own.")
    try:
        root = YAML(typ="safe", pure=True).compose(plain_spaces(text))
    except MarkedYAMLError as error:
        raise _syntax_error(error, name, text) from None
    except YAMLError as error:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        raise InputError(f"{name}:{line}: this line has a control character. Retype it.") from None
    except RecursionError:
        raise InputError(f"{name}:1: the file is nested too deeply. Flatten it.") from None
    except AssertionError:  # How the parser refuses a %YAML version that it does not know.
        raise InputError(f"{name}:1: only YAML 1.2 is read. Remove the %YAML line.") from None
    if root is None:
        raise InputError(f"{name}:1: the file is empty. Start with: epicell new sir my-model")
    reader.measure(root, 0)
    return Document(name, path.parent, text, reader.value(root, ()), reader.lines, within)


def document_from_dict(data: Mapping[Any, Any], within: Path | None = None) -> Document:
    """Take a model from Python. Paths in it are relative to the working folder."""
    data = plain(data)
    stream, writer = io.StringIO(), YAML(typ="safe", pure=True)
    writer.default_flow_style = None
    writer.representer.sort_base_mapping_type_on_output = False
    writer.representer.add_multi_representer(
        object, lambda to, value: to.represent_str(f"<{type(value).__name__} given in Python>")
    )
    writer.dump(data, stream)
    return Document("model", Path(), stream.getvalue(), data, {}, within)


def plain(value: Any, depth: int = 0) -> Any:
    """Copy Python data into the types that a file would give."""
    if depth > _MOST_DEPTH:
        raise InputError("model: the dict is nested too deeply, or holds itself. Flatten it.")
    if isinstance(value, Mapping) and not hasattr(value, "tocoo"):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.item() if isinstance(value, np.generic) else value


def plain_spaces(text: str) -> str:
    """Undo what web pages and word processors do to spaces."""
    return re.sub("[\xa0\u2007\u202f]", " ", text).replace("\u200b", "")


def _syntax_error(error: MarkedYAMLError, name: str, text: str) -> InputError:
    mark = error.problem_mark or error.context_mark
    unclosed = error.context_mark and re.search("flow|quoted|simple key", error.context or "")
    line = (error.context_mark if unclosed else mark).line
    written = [*text.split("\n"), ""][line]
    if "\t" in written:
        fix = "Use spaces in place of tabs."
    elif "simple key" in (error.context or ""):
        fix = "Write 'key: value', with a space after the colon."
    elif unclosed:
        fix = "Close each bracket and quote, and put a comma between items."
    elif re.search(r":\s+['\"*&!%@`]", written):
        fix = 'Put double quotes round the whole value: "..."'
    else:
        fix = "Check the indentation, and put quotes round a value that holds ': '."
    return InputError(f"{name}:{line + 1}: this is not valid YAML ({error.problem}). {fix}")


class _Reader:
    """Builds data from YAML nodes itself, so that no tag can build an object."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.lines: dict[Keys, int] = {(): 1}
        self._sizes: dict[int, int] = {}

    def error(self, node: Node, message: str) -> InputError:
        return InputError(f"{self.name}:{node.start_mark.line + 1}: {message}")

    def _refuse(self, node: Node) -> InputError:
        return self.error(node, "the model is too long or too deeply nested. Check its aliases.")

    def measure(self, node: Node, depth: int) -> int:
        """Count the values with the aliases written out, without writing them out."""
        if depth > _MOST_DEPTH:
            raise self._refuse(node)
        if id(node) not in self._sizes:
            items = (
                [item for _, item in node.value] if isinstance(node, MappingNode) else node.value
            )
            inner = () if isinstance(node, ScalarNode) else items
            size = 1 + sum(self.measure(item, depth + 1) for item in inner)
            self._sizes[id(node)] = size + len(node.value) // _LONG * isinstance(node, ScalarNode)
            if self._sizes[id(node)] > _MOST_VALUES:
                raise self._refuse(node)
        return self._sizes[id(node)]

    def value(self, node: Node, keys: Keys) -> Any:
        if len(keys) > _MOST_DEPTH:
            raise self._refuse(node)
        if not re.fullmatch(
            r"tag:yaml.org,2002:(map|seq|str|int|float|bool|null|timestamp|value)", str(node.tag)
        ):
            raise self.error(node, f"the tag '{node.tag}' has no meaning here. Remove it.")
        if isinstance(node, ScalarNode):
            return _scalar(node)
        if isinstance(node, MappingNode):
            return self._mapping(node, keys)
        for index, item in enumerate(node.value):
            self._check_whole(item, node)
            self.lines[(*keys, index)] = item.start_mark.line + 1
        return [self.value(item, (*keys, index)) for index, item in enumerate(node.value)]

    def _mapping(self, node: MappingNode, keys: Keys) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        for key, item in node.value:
            if not isinstance(key, ScalarNode):
                raise self.error(key, "a key must be a name. Check the brackets on this line.")
            if key.value == "<<":
                for other in [item] if isinstance(item, MappingNode) else item.value:
                    if not isinstance(other, MappingNode):
                        raise self.error(key, "'<<' merges maps. Give it the alias of one.")
                    merged = self.value(other, (*keys, "<<")) | merged
                continue
            if key.value in own:
                first = self.lines[(*keys, key.value)]
                raise self.error(key, f"'{key.value}' is on line {first} already. Keep only one.")
            self._check_whole(item, node)
            if node.flow_style and own and key.value.isdigit() and item.value == "":
                raise self.error(key, "a comma cuts this number. Write decimals with a point.")
            self.lines[(*keys, key.value)] = key.start_mark.line + 1
            own[key.value] = self.value(item, (*keys, key.value))
        return merged | own

    def _check_whole(self, item: Node, parent: Any) -> None:
        is_bare = parent.flow_style and isinstance(item, ScalarNode) and not item.style
        if is_bare and item.value.count("(") > item.value.count(")"):
            raise self.error(
                item,
                f"YAML cut '{item.value}' at the comma, as it does inside {{...}} and [...]. "
                "Put quotes round the whole expression.",
            )


def _scalar(node: ScalarNode) -> Any:
    """Keep a number as text unless it prints as it was typed: the id 007 is not 7."""
    text, kind = str(node.value), str(node.tag).rpartition(":")[2]
    if kind == "null":
        return None
    if kind == "bool":
        return text.casefold() == "true"
    try:
        number = {"int": int, "float": float}[kind](text)
    except (KeyError, ValueError):
        return text
    return number if repr(number) == text else text
