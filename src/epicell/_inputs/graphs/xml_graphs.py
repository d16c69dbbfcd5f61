"""What GraphML and GEXF have in common."""

import collections
import contextlib
import re
from xml.etree.ElementTree import Element

from epicell._errors import InputError
from epicell._inputs.files import File
from epicell._inputs.xml_files import elements, local_name
from epicell._messages import Message

_DECLARED_ENCODING = re.compile(rb"""<\?xml[^>]*encoding=["']([\w-]+)""")
_DETECTED_ENCODING = re.compile(r"utf.*|.*ascii|iso-?8859-1|latin-?1|.*1252", re.I)
"""`File.text` tells these by the bytes, which stay true when an editor saves the file again."""


def read_root(file: File) -> Element:
    """Return a file's root, with no namespace in any tag but those of yEd's drawings.

    Writers spell the formats' own namespaces in many ways, or leave them out.
    """
    (root,) = collections.deque(elements(_text(file).lstrip(), file.name), maxlen=1)
    for element in root.iter():
        if "yworks.com" not in element.tag:
            element.tag = local_name(element.tag)
    return root


def _text(file: File) -> str:
    declared = _DECLARED_ENCODING.match(file.content)
    if declared and not _DETECTED_ENCODING.fullmatch(encoding := declared[1].decode()):
        with contextlib.suppress(LookupError, UnicodeError):
            return file.content.decode(encoding)
    return file.text()


def first_graph(root: Element, name: str, notes: list[Message]) -> Element:
    """Return the first graph of a file, with a note if there are others."""
    graphs = root.findall("graph")
    if not graphs:
        raise InputError(Message("graphs.no-nodes", name))
    if graphs[1:]:
        notes.append(Message("graphs.first-graph", name))
    return graphs[0]


def members(graph: Element, name: str) -> tuple[list[Element], list[Element]]:
    """Return the nodes and the edges at any depth.

    A node that holds others is only a box round them, unless it has edges of its own.
    """
    nodes, edges = list(graph.iter("node")), list(graph.iter("edge"))
    seen = set[str]()
    for number, node in enumerate(nodes, 1):
        if not (node_id := node.get("id")):
            raise InputError(Message("graphs.node-without-id", name, number=number))
        if node_id in seen:
            raise InputError(Message("graphs.repeated-node", name, id=node_id))
        seen.add(node_id)
    for number, edge in enumerate(edges, 1):
        if not edge.get("source") or not edge.get("target"):
            raise InputError(Message("graphs.edge-without-end", name, number=number))
    ends = dict.fromkeys(edge.attrib[end] for edge in edges for end in ("source", "target"))
    # A file may list no nodes, but in one that does, an end that it lacks is a mistake.
    if nodes and (unknown := next((end for end in ends if end not in seen), None)):
        raise InputError(Message("graphs.unknown-node", name, id=unknown))
    return [n for n in nodes if n.get("id") in ends or n.find("*/node") is None], edges


def bare_copy(element: Element, children: list[Element], **attributes: str) -> Element:
    """Copy a node or an edge with only what identifies it, and give it children and attributes."""
    keys = ("id",) if element.tag == "node" else ("source", "target")
    copy = Element(element.tag, {key: element.attrib[key] for key in keys} | attributes)
    copy.extend(children)
    return copy
