"""Read a contact network from an edge list, a NetworkX graph or an adjacency matrix."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._inputs.numbers import is_number
from epicell._inputs.tables import Table, fold
from epicell._model import schema
from epicell._model.document import Document, Keys

_KNOWN_COLUMN = re.compile(
    r"(source|target|from|to|src|dst|ego|alter|infector|infectee|case|contact|origen|destino|desde"
    r"|hasta|de|caso|contacto|fuente|(from|to)?_?(node|nodo|person|persona|id|vertex)(_?id)?)"
    r"_?(\d|[abij]|id)?"
)
_SURE_COLUMNS = {
    "source",
    "target",
    "contact",
    "contacto",
    "contato",
    "infector",
    "origen",
    "destino",
}
_KNOWN_PAIRS = ({"i", "j"}, {"u", "v"}, {"v1", "v2"}, {"p1", "p2"})


@dataclass(frozen=True)
class Edges:
    """Each row joins `names[first]` to `names[second]`. `lines` places the rows in the file."""

    names: Sequence[str]
    first: NDArray[np.int64]
    second: NDArray[np.int64]
    weights: NDArray[np.float64] | None
    directed: bool
    table: Table | None = None
    columns: tuple[str, ...] = ()


def read_edges(document: Document, layer: str, spec: schema.Contact) -> Edges:
    """Return the rows of a layer's network as they were given."""
    keys, source = ("contacts", layer, "network"), spec.network
    is_square = (
        isinstance(source, np.ndarray) and source.ndim == 2 and len(source) == source.shape[1]
    )
    is_frame = hasattr(source, "columns") and source.shape[1] > 2
    if is_frame and source.columns.equals(source.index):
        edges = replace(
            _from_matrix(document, keys, spec), names=[str(name) for name in source.columns]
        )
    elif hasattr(source, "is_directed"):
        edges = _from_graph(document, keys, spec)
    elif hasattr(source, "tocoo") or (is_square and (len(source) > 3 or _is_binary(source))):
        edges = _from_matrix(document, keys, spec)
    else:
        return _from_table(document, keys, spec)
    if edges.weights is not None and not (np.isfinite(edges.weights) & (edges.weights >= 0)).all():
        raise document.error(keys, "a weight is negative or missing. Make each one 0 or more.")
    arrays = (edges.first, edges.second, edges.weights)
    content = b"".join(array.tobytes() for array in arrays if array is not None)
    document.record(keys, repr(edges.names).encode() + content)
    return edges


def _is_binary(matrix: NDArray[Any]) -> bool:
    return bool(np.isin(matrix, (0, 1)).all() and not matrix.diagonal().any())


def _from_graph(document: Document, keys: Keys, spec: schema.Contact) -> Edges:
    graph = spec.network
    index = {node: k for k, node in enumerate(graph.nodes)}
    names = [str(node) for node in index]
    if len(set(names)) < len(names):
        raise document.error(keys, "two nodes have the same name as text. Rename one.")
    if spec.directed and not graph.is_directed():
        raise document.error(
            keys, "this graph has no directions. Give a DiGraph, or drop 'directed'."
        )
    rows = list(graph.edges(data=True))
    ends = np.array([(index[a], index[b]) for a, b, _ in rows], np.int64).reshape(-1, 2)
    weights = None
    if spec.weight is not None:
        absent = 1 if spec.weight == "rows" else np.nan
        weights = np.array([data.get(spec.weight, absent) for _, _, data in rows], np.float64)
    directed = graph.is_directed() if spec.directed is None else spec.directed
    return Edges(names, ends[:, 0], ends[:, 1], weights, directed)


def _from_matrix(document: Document, keys: Keys, spec: schema.Contact) -> Edges:
    import scipy.sparse

    matrix: Any = scipy.sparse.csr_array(spec.network, dtype=np.float64)
    if matrix.shape[0] != matrix.shape[1]:
        raise document.error(keys, f"the matrix has the shape {matrix.shape}. Make it square.")
    place = document.place(keys)
    if spec.weight is None and not np.isin(matrix.data, (0, 1)).all():
        document.notes.append(
            f"{place}: each entry is one contact. To weigh them, add weight: value."
        )
    if not spec.directed:
        if (matrix != matrix.T).nnz:
            document.notes.append(
                f"{place}: contacts go both ways. For one way, add directed: true."
            )
        matrix = scipy.sparse.csr_array(scipy.sparse.triu(matrix.maximum(matrix.T)))
    entries = matrix.tocoo()
    kept = entries.data != 0
    first, second = (axis[kept].astype(np.int64) for axis in entries.coords)
    weights = None if spec.weight is None else entries.data[kept]
    return Edges(
        list(map(str, range(matrix.shape[0]))), first, second, weights, bool(spec.directed)
    )


def _from_table(document: Document, keys: Keys, spec: schema.Contact) -> Edges:
    table = document.table(spec.network, keys)
    if len(table.columns) < 2:
        raise table.error(0, "an edge list needs two ids in each row. Part them with a comma.")
    columns, place = spec.columns or (1, 2), document.place((*keys[:2], "columns"))
    by_name = [c for c in (*columns, spec.weight) if isinstance(c, str) and c != "rows"]
    header = spec.header
    if header is not False and not table.header:
        table = _from_its_header(table, by_name)
    if header is None:
        header = bool(by_name) or _starts_with_header(
            table, [table.position(c, place) for c in columns if not by_name]
        )
    table = table.with_header() if header else table
    first, second = (table.position(column, place) for column in columns)
    if len(table) and not any(table.row(-1)[0] in table.columns[c][:-1] for c in (first, second)):
        table = table.without_total()
    if not spec.columns:
        first, second = _default_ends(table, place)
    if first == second:
        raise document.error((*keys[:2], "columns"), "both ends are one column. Name two.")
    if not len(table):
        raise document.error(keys, f"{table.name} has no contacts below its header. Add some.")
    weights = None
    if spec.weight == "rows" and table.find("rows") is None:
        weights = np.ones(len(table))
    elif spec.weight is not None:
        weights = table.numbers(table.position(spec.weight, document.place((*keys[:2], "weight"))))
        if weights.min() < 0:
            raise table.error(
                int(weights.argmin()),
                f"the weight {weights.min():g} is negative. Make it 0 or more.",
            )
    index: dict[str, int] = {}
    starts, ends = (
        np.array([index.setdefault(name, len(index)) for name in table.texts(column)], np.int64)
        for column in (first, second)
    )
    titles = tuple(table.header[c] if table.header else str(c + 1) for c in (first, second))
    plain: dict[str, str] = {}
    for name in index:
        if (other := plain.setdefault(name.casefold(), name)) != name:
            table.notes.append(f"{table.name}: '{other}' and '{name}' are two different cells.")
            break
    return Edges(list(index), starts, ends, weights, bool(spec.directed), table, titles)


def _default_ends(table: Table, place: str) -> tuple[int, int]:
    """Take the first two columns, and say so if the table looks as if others were meant."""
    names = [fold(title) for title in table.header]
    if len(names) > 2 and not names[0]:  # The row numbers that R and pandas write.
        return 1, 2
    known = [k for k, name in enumerate(names) if _KNOWN_COLUMN.fullmatch(name)]
    known = next(
        ([names.index(n) for n in sorted(pair)] for pair in _KNOWN_PAIRS if pair <= {*names}), known
    )
    is_square = len(table.columns) > 2 and len(table.columns) == len(table)
    if len(known) == 2 and sorted(known) != [0, 1]:
        fix = f"If that is wrong, add columns: [{', '.join(table.header[k] for k in known)}]."
    elif is_square and not known and {*table.columns[-1]} <= {"0", "1"}:
        fix = "If it is a matrix, list its pairs instead, one to a row."
    else:
        return 0, 1
    table.notes.append(f"{place}: took the first two columns of {table.name} as the ends. {fix}")
    return 0, 1


def _are_known(names: set[str]) -> bool:
    is_each = all(_KNOWN_COLUMN.fullmatch(name) for name in names)
    return is_each or names in _KNOWN_PAIRS or bool(names & _SURE_COLUMNS)


def _from_its_header(table: Table, wanted: list[str]) -> Table:
    """Drop titles that have as many parts as the rows, and so were taken for rows."""
    for row in range(min(5, len(table) - 1)):
        names = [fold(text) for text in table.row(row)]
        if {*map(fold, wanted)} <= {*names} if wanted else _are_known({*names[:2]}):
            if row and (wanted or all(" " in table.columns[0][k] for k in range(row))):
                title = " ".join(table.row(0))
                table.notes.append(f"{table.name}:{table.lines[0]}: skipped the title '{title}'.")
                return table.rows(slice(row, None))
            break
    return table


def _starts_with_header(table: Table, ends: list[int]) -> bool:
    top = table.row(0)
    if not top[0] and len(top) > 2:
        return True
    if any(table.columns[c].count(top[end]) > (top[c] == top[end]) for end in ends for c in ends):
        return False
    names = {fold(top[end]) for end in ends}
    if _are_known(names):
        return True
    return len(table) > 1 and any(
        column[0] and not is_number(column[0]) and all(map(is_number, column[1:1000]))
        for column in table.columns
    )
