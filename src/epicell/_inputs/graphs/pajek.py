"""Pajek's networks (.net) and projects (.paj).

NetworkX's reader is not used: it takes *Arcslist for *Arcs and a second section for more of the
first, and it joins vertices that share a label, all with no error.
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.graphs.graph import Edge, Graph, build_graph
from epicell._inputs.memory import require_memory
from epicell._inputs.numbers import is_number, parse_number
from epicell._messages import Message, file_line

_WORD = re.compile(r'"([^"]*)"|(\S+)')
_TIMES = re.compile(r"\s\[[\d\s,*-]+\]\s*$")
_SHAPES = ("ellipse", "box", "diamond", "triangle", "cross", "empty", "house", "man", "woman")
_EDGE_SECTIONS = ("arcs", "edges", "arcslist", "edgeslist")
_VALUE_SECTIONS = ("partition", "vector")
"""These give a number for each vertex."""
_SKIPPED_SECTIONS = ("network", "description", "permutation", "cluster", "hierarchy")
_BYTES_PER_VERTEX = 500


@dataclass
class _Section:
    """A line such as `*Vertices 34`, and the words of each line below it, by the line's number."""

    kind: str
    arguments: list[str]
    line: int
    rows: list[tuple[int, list[str]]] = field(default_factory=list)


def read_pajek(file: File) -> Graph:
    """Read the first network of a Pajek file, with its partitions and vectors as attributes."""
    return _Reader(file.name).read(file.text())


class _Reader:
    """The vertices and the edges of a Pajek file, as far as it has been read."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._nodes: dict[str, dict[str, str]] = {}
        self._edges: list[Edge] = []
        self._notes: list[Message] = []
        self._first_mode = 0
        """In a network of two modes, the number of vertices in the first."""

    def read(self, text: str) -> Graph:
        sections = self._sections(text)
        for before, section in itertools.pairwise([_Section("", [], 0), *sections]):
            if section.kind == "vertices" and before.kind in _VALUE_SECTIONS:
                self._add_values(" ".join(before.arguments) or before.kind, section)
            elif section.kind == "vertices" and before.kind in ("permutation", "cluster"):
                continue
            elif section.kind == "vertices" and self._nodes:
                self._notes.append(Message("graphs.first-graph", self._name))
                break
            elif section.kind == "vertices":
                self._add_vertices(section, sections)
            elif section.kind == "matrix":
                self._edges += self._matrix_edges(section)
            elif section.kind in _EDGE_SECTIONS:
                self._edges += self._listed_edges(section)
            elif section.kind not in _VALUE_SECTIONS + _SKIPPED_SECTIONS:
                raise self._error(section.line, Message("graphs.pajek-section", name=section.kind))
        return build_graph(self._name, self._nodes, self._edges, self._notes, ("label",))

    def _error(self, line: int, message: Message) -> InputError:
        return InputError(message.at(file_line(self._name, line)))

    def _sections(self, text: str) -> list[_Section]:
        sections: list[_Section] = []
        has_times = False
        for number, line in enumerate(map(str.strip, text.split("\n")), 1):
            if not line or line.startswith(("%", "#")):
                continue
            if line.endswith("]") and (times := _TIMES.search(line)):
                line, has_times = line[: times.start()], True
            words = [quoted or bare for quoted, bare in _WORD.findall(line)]
            if line.startswith("*"):
                sections.append(_Section(words[0][1:].lower().partition(":")[0], words[1:], number))
            elif sections:
                sections[-1].rows.append((number, words))
        if has_times:
            self._notes.append(Message("graphs.times-ignored", self._name))
        return sections

    def _whole(self, word: str, line: int) -> int:
        if not re.fullmatch(r"[0-9]{1,15}", word):
            raise self._error(line, Message("graphs.pajek-number", text=word))
        return int(word)

    def _add_vertices(self, section: _Section, sections: list[_Section]) -> None:
        """Add the vertices, of which any number may be listed with their labels."""
        size, *modes = (self._whole(word, section.line) for word in section.arguments[:2] or [""])
        subject = Message("graphs.this-graph", self._name)
        require_memory(size * _BYTES_PER_VERTEX, subject, Message("inputs.trim-file"))
        self._first_mode = sum(modes)
        listed: dict[str, dict[str, str]] = {}
        for line, (number, *words) in section.rows:
            if (vertex := str(self._whole(number, line))) in listed:
                raise self._error(line, Message("graphs.repeated-node", id=vertex))
            listed[vertex] = _vertex_attributes(words)
        if len(listed) < size:
            # Pajek counts from 1, but some programs that write its format count from 0.
            pairs = (row[:2] for s in sections if s.kind in _EDGE_SECTIONS for _, row in s.rows)
            used = {*listed, *itertools.chain.from_iterable(pairs)}
            start = int("0" not in used or str(size) in used)
            listed = {str(k): {} for k in range(start, start + size)} | listed
        if len(listed) > size:
            raise self._error(section.line, Message("graphs.pajek-vertices", size=size))
        if len({(vertex.get("x"), vertex.get("y")) for vertex in listed.values()}) == 1:
            for vertex_attributes in listed.values():  # NetworkX puts them all at 0, 0.
                vertex_attributes.pop("x", None)
                vertex_attributes.pop("y", None)
        self._nodes = listed

    def _add_values(self, title: str, section: _Section) -> None:
        values = [word for _, words in section.rows for word in words]
        if len(values) == len(self._nodes):  # Otherwise they belong to another network.
            name = PurePath(title).stem if title.lower().endswith((".clu", ".vec")) else title
            for vertex, value in zip(sorted(self._nodes, key=int), values, strict=True):
                self._nodes[vertex][name] = value

    def _vertex(self, word: str, line: int) -> str:
        vertex = word if word in self._nodes else str(self._whole(word, line))
        if vertex not in self._nodes:
            raise self._error(line, Message("graphs.unknown-node", id=word))
        return vertex

    def _listed_edges(self, section: _Section) -> Iterator[Edge]:
        is_directed, is_list = section.kind.startswith("arcs"), section.kind.endswith("list")
        for number, (line, row) in enumerate(section.rows, 1):
            words = row[1:] if row[0].endswith(":") else row  # The number of a relation.
            if len(words) < (1 if is_list else 2):
                raise self._error(line, Message("graphs.edge-without-end", number=number))
            source, rest = self._vertex(words[0], line), [] if is_list else words[2:]
            # Settings come in pairs, so a word that is left over is the weight, right or wrong.
            has_weight = bool(rest) and (is_number(rest[0]) or len(rest) % 2 == 1)
            attributes = {"weight": rest[0] if has_weight else "1"} | _pairs(rest[has_weight:])
            for target in words[1:] if is_list else words[1:2]:
                yield Edge(source, self._vertex(target, line), is_directed, attributes)

    def _matrix_edges(self, section: _Section) -> Iterator[Edge]:
        """Yield a matrix's arcs. One that is symmetric, or between two modes, has no direction."""
        vertices = sorted(self._nodes, key=int)
        rows, columns = vertices[: self._first_mode or None], vertices[self._first_mode :]
        values = []
        for line, words in section.rows:
            for word in words:
                if (value := parse_number(word)) is None:
                    raise self._error(line, Message("graphs.pajek-number", text=word))
                values.append(value)
        if len(values) == len(vertices) ** 2:
            rows = columns = vertices
        if len(values) != len(rows) * len(columns):
            sizes = {"found": len(values), "rows": len(rows), "columns": len(columns)}
            raise self._error(section.line, Message("graphs.pajek-matrix", **sizes))
        matrix, is_directed = np.reshape(values, (len(rows), len(columns))), False
        if rows == columns and not (is_directed := bool((matrix != matrix.T).any())):
            matrix = np.triu(matrix)
        for row, column in np.argwhere(matrix).tolist():
            weight = {"weight": str(matrix[row, column])}
            yield Edge(rows[row], columns[column], is_directed, weight)


def _vertex_attributes(words: list[str]) -> dict[str, str]:
    """Read a label, up to three coordinates, a shape and pairs of settings, all optional."""
    coordinates = list(itertools.takewhile(is_number, words[1:4]))
    rest = words[1 + len(coordinates) :]
    shape = rest[:1] if rest and rest[0].lower() in _SHAPES else []
    attributes = dict(zip(("label", "x", "y"), words[:1] + coordinates, strict=False))
    return attributes | _pairs(["shape", *shape]) | _pairs(rest[len(shape) :])


def _pairs(words: list[str]) -> dict[str, str]:
    return dict(zip(words[::2], words[1::2], strict=False))
