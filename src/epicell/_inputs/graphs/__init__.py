"""Networks in the formats of graph software: GraphML, GEXF, GML and Pajek.

NetworkX parses the first three, once each module has put its file into a form that NetworkX reads
whole. Left alone, it refuses some ordinary files, and drops edges and defaults from others.
"""

import re
from collections.abc import Callable
from dataclasses import replace

from epicell._errors import InputError
from epicell._inputs.files import File, check_size
from epicell._inputs.graphs.gexf import read_gexf
from epicell._inputs.graphs.gml import read_gml
from epicell._inputs.graphs.graph import Graph
from epicell._inputs.graphs.graphml import read_graphml
from epicell._inputs.graphs.pajek import read_pajek
from epicell._inputs.memory import require_memory
from epicell._messages import Message

__all__ = ["Graph", "read_graph"]

MAX_GRAPH_BYTES = 2**28
_MEMORY_PER_BYTE = 60
_HEAD_BYTES = 2**16
_READERS: dict[str, Callable[[File], Graph]] = {
    r"(?s)\A\s*(?=<).*?<(\w+:)?graphml[\s>]": read_graphml,
    r"(?s)\A\s*(?=<).*?<(\w+:)?gexf[\s>]": read_gexf,
    r'\A(?:\s*+(?:#.*+|\w++\s++(?:"[^"]*+"|[\d.]++)))*+\s*+graph\s*\[': read_gml,
    r"(?im)^[ \t]*+\*vertices[ \t]+\d": read_pajek,
}
"""The reader of each format, by a pattern that the start of its files has."""


def read_graph(file: File) -> Graph | None:
    """Return the graph in a file, or None if it has none of these formats."""
    try:
        head = replace(file, content=file.content[:_HEAD_BYTES]).text()
    except InputError:  # A workbook or a Parquet file.
        return None
    for pattern, read in _READERS.items():
        if re.search(pattern, head):
            subject = Message("graphs.this-graph", file.name)
            check_size(len(file.content), MAX_GRAPH_BYTES, subject)
            require_memory(
                _MEMORY_PER_BYTE * len(file.content), subject, Message("graphs.use-edge-list")
            )
            return read(file)
    return None
