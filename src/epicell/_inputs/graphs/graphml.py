"""GraphML, as NetworkX, igraph, Gephi, Cytoscape and yEd write it."""

import re
from xml.etree.ElementTree import Element, SubElement, tostring

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.graphs.graph import Edge, Graph, build_graph
from epicell._inputs.graphs.xml_graphs import bare_copy, first_graph, members, read_root
from epicell._messages import Message

_NAMESPACE = "http://graphml.graphdrawing.org/xmlns"
_SERIAL_ID = re.compile(r"n\d+(::n\d+)*")
"""The ids that igraph and yEd make up, while a node's own name is among its data."""


def read_graphml(file: File) -> Graph:
    """Read the first graph of a GraphML file, with the graphs that are nested in it."""
    import networkx

    root, notes = read_root(file), list[Message]()
    graph = first_graph(root, file.name, notes)
    if graph.find(".//hyperedge") is not None:
        raise InputError(Message("graphs.hyperedges", file.name))
    nodes, edges = members(graph, file.name)
    parsed = networkx.parse_graphml(_plain_form(root, nodes, edges), force_multigraph=True)
    directions, node_defaults = _directions(graph), _defaults(root, "node")
    edge_defaults = _defaults(root, "edge")
    rows = [
        Edge(source, target, directions[edges[k]], edge_defaults | data)
        for source, target, k, data in parsed.edges(keys=True, data=True)
    ]
    attributes = {node: node_defaults | data for node, data in parsed.nodes(data=True)}
    preferred = ("name", "id", "label") if all(map(_SERIAL_ID.fullmatch, attributes)) else ()
    return build_graph(file.name, attributes, rows, notes, preferred)


def _plain_form(root: Element, nodes: list[Element], edges: list[Element]) -> str:
    """Return one flat, directed graph, whose edges are numbered and whose data are all texts.

    NetworkX skips most nested graphs, refuses mixed directions and an integer such as NA, and
    keeps only one of the parallel edges that share an id.
    """
    plain = Element("graphml", xmlns=_NAMESPACE)
    titles = {data.get("key", ""): data.get("key", "") for data in root.iter("data")}
    titles |= {key.get("id", ""): _title(key) for key in root.findall("key")}
    for key, title in titles.items():
        SubElement(plain, "key", {"id": key, "attr.name": title, "attr.type": "string"})
    graph = SubElement(plain, "graph", edgedefault="directed")
    graph.extend([bare_copy(node, node.findall("data[@key]")) for node in nodes])
    graph.extend([bare_copy(e, e.findall("data[@key]"), id=str(k)) for k, e in enumerate(edges)])
    return tostring(plain, "unicode")


def _title(key: Element) -> str:
    return key.get("attr.name") or key.get("id", "")


def _defaults(root: Element, kind: str) -> dict[str, str]:
    """Return the value that each attribute of the nodes, or of the edges, has if none is given."""
    keys = [key for key in root.findall("key") if key.get("for", "all") in (kind, "all")]
    return {_title(key): text for key in keys if (text := key.findtext("default"))}


def _directions(graph: Element) -> dict[Element, bool]:
    """Tell whether each edge is directed: by its own word, or else by its innermost graph's."""
    return {
        edge: edge.get("directed", inner.get("edgedefault", "")).lower()
        in ("true", "1", "directed")
        for inner in graph.iter("graph")
        for edge in inner.iter("edge")
    }
