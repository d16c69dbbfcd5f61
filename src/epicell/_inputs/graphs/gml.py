"""GML, the Graph Modelling Language."""

import re
from dataclasses import dataclass, field

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.graphs.graph import Attributes, Edge, Graph, build_graph
from epicell._messages import Message, file_line

_TOKEN = re.compile(r'#.*|"[^"]*"|[\[\]]|[^\s\[\]"]+|"')
_KEY = re.compile(r"[^\W\d][\w.-]*")
_STRUCTURAL_KEYS = {"node": ("id",), "edge": ("source", "target")}


def read_gml(file: File) -> Graph:
    """Read the first graph of a GML file. Nodes go by their labels, if those tell them apart."""
    import networkx

    form = _PlainForm(file.name, file.text())
    parsed = networkx.parse_gml(form.lines(), label=None)
    nodes = {node: form.titled(data) for node, data in parsed.nodes(data=True)}
    edges = [
        Edge(source, target, form.is_directed, form.titled(data))
        for source, target, data in parsed.edges(data=True)
    ]
    return build_graph(file.name, nodes, edges, form.notes, ("label", "name"))


@dataclass
class _Member:
    """A node or an edge: where it starts in the text, and its plain values as they are spelled."""

    kind: str
    start: int
    values: dict[str, str] = field(default_factory=dict)


class _PlainForm:
    """A GML text as a directed multigraph, with only the values of its nodes and edges, in quotes.

    NetworkX refuses repeated edges, numbers such as 1e-05 or NaN and keys such as _pos. It reads
    the label 007 as 7, and its errors give no line.
    """

    def __init__(self, name: str, text: str) -> None:
        self._name, self._text = name, text
        self._members: list[_Member] = []
        self._aliases: dict[str, str] = {}
        self.is_directed = False
        self.notes: list[Message] = []
        self._scan()
        self._check_ids()
        self._titles = {alias: key for key, alias in self._aliases.items()}

    def lines(self) -> list[str]:
        """Return the lines for NetworkX to parse."""
        lines = ["graph [ directed 1 multigraph 1"]
        for member in self._members:
            own = _STRUCTURAL_KEYS[member.kind]
            pairs = (
                f'{key if key in own else self._aliases[key]} "{value}"'
                for key, value in member.values.items()
            )
            lines.append(f"{member.kind} [ {' '.join(pairs)} ]")
        return [*lines, "]"]

    def titled(self, data: Attributes) -> Attributes:
        """Return what NetworkX read of a node or an edge, under the file's own keys."""
        return {self._titles[alias]: value for alias, value in data.items()}

    def _error(self, start: int, message: Message) -> InputError:
        return InputError(message.at(file_line(self._name, self._text.count("\n", 0, start) + 1)))

    def _scan(self) -> None:
        path: list[str] = []
        key, is_past_graph = "", False
        for match in _TOKEN.finditer(self._text):
            token = match[0]
            if token.startswith("#") and not (key and re.fullmatch(r"#[0-9a-fA-F]{6}\s*", token)):
                continue
            if not key and token == "]" and path:
                is_past_graph |= path == ["graph"]
                path.pop()
            elif not key and _KEY.fullmatch(token):
                key = token
            elif not key or token in ('"', "]"):
                raise self._error(match.start(), Message("graphs.gml-syntax", text=token[:40]))
            elif token == "[":
                path.append(key)
                if is_past_graph and path == ["graph"]:
                    self.notes.append(Message("graphs.first-graph", self._name))
                    return
                if len(path) == 2 and path[0] == "graph" and key in _STRUCTURAL_KEYS:
                    self._members.append(_Member(key, match.start()))
                key = ""
            else:
                self._add_value(path, key, token.strip('"').replace("\n", " "))
                key = ""
        if path or key:
            raise self._error(len(self._text.rstrip()), Message("graphs.cut-short"))

    def _add_value(self, path: list[str], key: str, value: str) -> None:
        if path == ["graph"] and key == "directed":
            self.is_directed = value.lower() not in ("0", "false")
        elif len(path) == 2 and path[0] == "graph" and path[1] in _STRUCTURAL_KEYS:
            values = self._members[-1].values
            # A key that comes again makes a list.
            values[key] = f"{values[key]}; {value}" if key in values else value
            self._aliases.setdefault(key, f"a{len(self._aliases)}")

    def _check_ids(self) -> None:
        ids = set[str]()
        for number, node in enumerate((m for m in self._members if m.kind == "node"), 1):
            if not (node_id := node.values.get("id")):
                raise self._error(node.start, Message("graphs.node-without-id", number=number))
            if node_id in ids:
                raise self._error(node.start, Message("graphs.repeated-node", id=node_id))
            ids.add(node_id)
        for number, edge in enumerate((m for m in self._members if m.kind == "edge"), 1):
            for end in map(edge.values.get, _STRUCTURAL_KEYS["edge"]):
                if not end:
                    raise self._error(edge.start, Message("graphs.edge-without-end", number=number))
                if end not in ids:
                    raise self._error(edge.start, Message("graphs.unknown-node", id=end))
