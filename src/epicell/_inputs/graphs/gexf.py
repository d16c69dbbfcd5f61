"""GEXF, the format of Gephi, in any of its versions."""

import io
from xml.etree.ElementTree import Element, SubElement, tostring

from epicell._inputs.files import File
from epicell._inputs.graphs.graph import Attributes, Edge, Graph, build_graph
from epicell._inputs.graphs.xml_graphs import bare_copy, first_graph, members, read_root
from epicell._messages import Message

_NAMESPACE = "http://www.gexf.net/1.2draft"
_TIME_KEYS = frozenset({"start", "end", "startopen", "endopen", "timestamp", "timestamps"})
_PREFIX = "_"
"""NetworkX passes attributes as keywords, so their ids are kept apart from its own, such as key."""


def read_gexf(file: File) -> Graph:
    """Read a GEXF file. The times of a dynamic graph are left out, with a note."""
    import networkx

    notes = list[Message]()
    graph = first_graph(read_root(file), file.name, notes)
    nodes, edges = members(graph, file.name)
    if any(_is_timed(part) for member in (*nodes, *edges) for part in member.iter()):
        notes.append(Message("graphs.times-ignored", file.name))
    parsed = networkx.read_gexf(io.BytesIO(_plain_form(nodes, edges)))
    of_nodes, of_edges = _Declarations(graph, "node"), _Declarations(graph, "edge")
    default_type, rows = graph.get("defaultedgetype", ""), []
    for source, target, data in parsed.edges(data=True):
        edge = edges[int(data["id"])]
        own = {"weight": edge.get("weight", "1"), "label": edge.get("label")}
        is_directed = edge.get("type", default_type).lower() == "directed"
        rows.append(Edge(source, target, is_directed, {**own, **of_edges.titled(data)}))
    attributes = {
        node: {"label": data.get("label"), **of_nodes.titled(data)}
        for node, data in parsed.nodes(data=True)
    }
    return build_graph(file.name, attributes, rows, notes)


class _Declarations:
    """The titles and the defaults of the attributes of a graph's nodes, or of its edges."""

    def __init__(self, graph: Element, kind: str) -> None:
        declared = graph.findall(f"attributes[@class='{kind}']/attribute[@id]")
        self._titles = {a.attrib["id"]: a.get("title") or a.attrib["id"] for a in declared}
        self._defaults = {a.attrib["id"]: text for a in declared if (text := a.findtext("default"))}

    def titled(self, data: Attributes) -> Attributes:
        """Return the values that NetworkX read, and the defaults of the others, by title."""
        given = {k.removeprefix(_PREFIX): v for k, v in data.items() if k.startswith(_PREFIX)}
        return {self._titles.get(key, key): v for key, v in (self._defaults | given).items()}


def _is_timed(element: Element) -> bool:
    return "intervals" in element.attrib or not _TIME_KEYS.isdisjoint(element.attrib)


def _plain_form(nodes: list[Element], edges: list[Element]) -> bytes:
    """Return a flat, static, directed graph of version 1.2, whose values are all texts.

    NetworkX refuses mixed directions, most kinds of time, and versions and types that it lacks.
    """
    plain = Element("gexf", xmlns=_NAMESPACE)
    graph = SubElement(plain, "graph", defaultedgetype="directed")
    copies = {
        "node": [bare_copy(node, [_values(node)], label=node.get("label", "")) for node in nodes],
        "edge": [bare_copy(edge, [_values(edge)], id=str(k)) for k, edge in enumerate(edges)],
    }
    for kind, copied in copies.items():
        declared = SubElement(graph, "attributes", {"class": kind})
        for key in dict.fromkeys(value.attrib["for"] for copy in copied for value in copy[0]):
            SubElement(declared, "attribute", id=key, title=key, type="string")
        SubElement(graph, f"{kind}s").extend(copied)
    content: bytes = tostring(plain)
    return content


def _values(member: Element) -> Element:
    """Return a member's values. Those that change in time are joined, so none passes for all."""
    texts: dict[str, dict[str, None]] = {}
    for value in member.findall("attvalues/attvalue"):
        key = value.get("for") or value.get("id", "")  # Version 1.0 has the latter.
        texts.setdefault(key, {})[value.get("value", "")] = None
    values = Element("attvalues")
    for key, distinct in texts.items():
        SubElement(values, "attvalue", {"for": _PREFIX + key, "value": "; ".join(distinct)})
    return values
