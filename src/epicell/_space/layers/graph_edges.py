"""The contacts in a graph file, as a layer's keys and the model's cells ask for them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from epicell._errors import InputError
from epicell._inputs.graphs import Graph
from epicell._inputs.graphs.graph import OWN_ID
from epicell._inputs.numbers import parse_number
from epicell._inputs.tables import fold_name
from epicell._messages import Message, suggest
from epicell._model.document import Document, Keys
from epicell._space.arrays import Reals
from epicell._space.layers.edge_list import EdgeOptions, Edges, edge_times
from epicell._space.roster import Roster

_WEIGHT_TITLES = ("weight", "value")


@dataclass(frozen=True)
class GraphEdges(Edges):
    """The edges of a graph file, with each set of names that its nodes have, by its title."""

    file: str = ""
    namings: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def named_for(self, roster: Roster) -> tuple[Edges, list[Message]]:
        """Return the edges under the first names that match the most cells, and any note on it."""

        def matches(title: str) -> int:
            return int(np.count_nonzero(roster.numbers_of(self.namings[title]) >= 0))

        title = max(self.namings, key=matches)
        if self.namings[title] is self.names:
            return self, []
        note = Message("graphs.matched-by", self.file, title="id" if title == OWN_ID else title)
        return replace(self, names=self.namings[title]), [note]


def graph_edges(document: Document, keys: Keys, graph: Graph, options: EdgeOptions) -> GraphEdges:
    """Return a graph's edges. They have the file's own direction, unless the layer has none."""
    layer = keys[:-1]
    for key, value in (("columns", options.columns), ("header", options.header)):
        if value is not None:
            raise document.error(
                (*layer, key), Message("graphs.table-key", key=key, file=graph.name)
            )
    if not len(graph.ends):
        raise document.error(keys, Message("graphs.no-edges", file=graph.name))
    has_arcs, place = bool(graph.is_directed.any()), document.place((*layer, "directed"))
    if options.directed and not has_arcs:
        raise InputError(Message("graphs.not-directed", place, file=graph.name))
    if options.directed is False and has_arcs:
        document.notes.append(Message("graphs.direction-dropped", place, file=graph.name))
    directed = has_arcs and options.directed is not False
    weights = _weights(document, layer, graph, options.weight)
    times = edge_times(document, keys, graph.name, graph.edge_attributes, options.times)
    first, second = graph.ends.T
    if directed:  # Among arcs, an edge with no direction is one arc each way.
        back = ~graph.is_directed & (first != second)
        first, second = np.append(first, second[back]), np.append(second, first[back])
        weights = None if weights is None else np.append(weights, weights[back])
        times = times and times.take(np.append(np.arange(len(back)), np.flatnonzero(back)))
    return GraphEdges(
        graph.names,
        first,
        second,
        weights,
        directed,
        times=times,
        file=graph.name,
        namings=graph.namings,
    )


def _weights(document: Document, layer: Keys, graph: Graph, key: int | str | None) -> Reals | None:
    """Return the attribute that `weight` names. Without that key, point out any weights."""
    place, columns = document.place((*layer, "weight")), graph.edge_attributes
    titles = {fold_name(title): title for title in columns}
    if key is None:
        for title in filter(None, map(titles.get, _WEIGHT_TITLES)):
            if {*map(parse_number, columns[title].labels)} - {1, None}:
                note = Message("graphs.weights-unused", place, file=graph.name, title=title)
                document.notes.append(note)
                break
        return None
    name = str(key)
    texts = columns.get(name) or columns.get(titles.get(fold_name(name), ""))
    if texts is None:
        if key == "rows":
            return np.ones(len(graph.ends))
        hint = suggest(name, columns) if columns else Message("graphs.remove-weight")
        raise InputError(
            Message("graphs.no-attribute", place, file=graph.name, name=name, hint=hint)
        )
    values = np.array([parse_number(text) for text in texts.labels], np.float64)[texts.codes]
    if (is_wrong := ~((values >= 0) & (values < math.inf))).any():
        edge = int(is_wrong.argmax())
        source, target = (graph.names[end] for end in graph.ends[edge].tolist())
        code = "graphs.bad-weight" if texts[edge] else "graphs.missing-weight"
        raise InputError(
            Message(code, graph.name, source=source, target=target, name=name, text=texts[edge])
        )
    return values
