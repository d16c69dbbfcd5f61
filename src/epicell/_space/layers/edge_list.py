"""Read a contact network from an edge list, a NetworkX graph or an adjacency matrix."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._inputs.columns import Column
from epicell._inputs.numbers import is_number
from epicell._inputs.spellings import lookalikes
from epicell._inputs.tables import Table, fold_name
from epicell._inputs.workbooks import as_text
from epicell._messages import Message, suggest
from epicell._model.document import Document, Keys
from epicell._space.arrays import Integers, Reals
from epicell._space.ids import with_one_spelling
from epicell._space.layers.matrix_shape import is_mixing_matrix, is_square_of_numbers
from epicell._space.roster import LayerData

# The titles that the two ends of an edge often have, in English, Spanish and Portuguese.
_KNOWN_COLUMN = re.compile(
    r"(source|target|from|to|src|dst|ego|alter|infector|infectee|case|contact|origen|destino|desde"
    r"|hasta|de|caso|contacto|fuente|(from|to)?_?(node|nodo|person|persona|id|vertex)(_?id)?)"
    r"_?(\d|[abij]|id)?"
)
_SURE_COLUMNS = re.compile("source|target|contact|contacto|contato|infector|origen|destino")
"""One of these is enough to make the first row a header."""
_KNOWN_PAIRS = ({"i", "j"}, {"u", "v"}, {"v1", "v2"}, {"p1", "p2"})
_DIRECTED_PAIRS = (
    ("source", "target"),
    ("src", "dst"),
    ("infector", "infectee"),
    ("infector", "infectado"),
    ("fuente", "destino"),
    ("origen", "destino"),
    ("from", "to"),
    ("desde", "hasta"),
)
"""Titles that also tell which end is which."""
_DOUBTFUL_SOURCES = ("from", "desde", "origen")
"""After two other columns, these may as well begin a span of time or a journey."""
_MISSING_ID = (  # Na and Nan are names.
    r"^(NA|na|NaN|nan|NAN|<NA>|[-.?]+|(?i:#?n/[ad]|s/[di]|null|none|missing|unknown|not known"
    r"|desconocid[oa]|desconhecid[oa]|ignorad[oa]|sin datos?|sin informaci[oó]n|ningun[oa]))$"
)
_ID_AFFIX = re.compile(r"^(id|node|nodo)_?|_?(id|node)$")


class EdgeOptions(NamedTuple):
    """The keys of the model file that say how to read a network. None leaves one to be inferred."""

    columns: tuple[int | str, int | str] | None
    weight: int | str | None
    directed: bool | None
    header: bool | None
    times: tuple[int | str, ...] = ()
    """The column of each row's time, and perhaps that of its end."""


@dataclass(frozen=True)
class Edges(LayerData):
    """The rows of a network as they were given: each joins `names[first]` to `names[second]`.

    An edge list keeps its `table`, and the titles of the two `columns` that were read.
    `times` has each row's time and perhaps its end, as they were written.
    """

    first: Integers
    second: Integers
    weights: Reals | None
    directed: bool
    table: Table | None = None
    columns: tuple[str, ...] = ()
    times: Table | None = None


def read_edges(document: Document, keys: Keys, source: Any, options: EdgeOptions) -> Edges:
    """Read a network in whichever form it has. A small square array is taken for an edge list."""
    is_matrix = isinstance(source, np.ndarray) and source.ndim == 2 and not options.times
    is_square = is_matrix and len(source) == source.shape[1]
    is_frame = hasattr(source, "columns") and hasattr(source, "index") and source.shape[1] > 2
    if is_frame and source.columns.equals(source.index):
        names = [unicodedata.normalize("NFC", str(name)) for name in source.columns]
        edges = replace(_from_matrix(document, keys, source, options), names=names)
    elif hasattr(source, "is_directed"):
        edges = _from_graph(document, keys, source, options)
    elif hasattr(source, "tocoo") or (is_square and (len(source) > 3 or _is_binary(source))):
        edges = _from_matrix(document, keys, source, options)
    else:
        return _from_table(document, keys, source, options)
    if edges.weights is not None and not (np.isfinite(edges.weights) & (edges.weights >= 0)).all():
        raise document.error(keys, Message("space.negative-weights"))
    arrays = (edges.first, edges.second, edges.weights)
    content = b"".join(array.tobytes() for array in arrays if array is not None)
    content += edges.times.digest().encode() if edges.times else b""
    document.record(keys, repr(edges.names).encode() + content)
    return edges


def missing_id_notes(edges: Edges) -> list[Message]:
    """Point out an id in an edge list that usually means "not known", and so joins strangers."""
    is_missing = Column.of(edges.names).search(_MISSING_ID)
    if edges.table is None or not is_missing.any():
        return []
    code = int(is_missing.argmax())
    rows = np.flatnonzero((edges.first == code) | (edges.second == code))
    place = edges.table.place(int(rows[0]))
    return [Message("space.missing-value-is-cell", place, id=edges.names[code], count=len(rows))]


def _is_binary(matrix: NDArray[Any]) -> bool:
    """Tell whether a matrix can be the adjacency matrix of a graph with no weights or loops."""
    return bool(np.isin(matrix, (0, 1)).all() and not matrix.diagonal().any())


def _from_graph(document: Document, keys: Keys, graph: Any, options: EdgeOptions) -> Edges:
    """Read a NetworkX graph."""
    index = {node: k for k, node in enumerate(graph.nodes)}
    names = [unicodedata.normalize("NFC", str(node)) for node in index]
    if len(set(names)) < len(names):
        raise document.error(keys, Message("space.nodes-share-name"))
    if options.directed and not graph.is_directed():
        raise document.error(keys, Message("space.graph-not-directed"))
    rows = list(graph.edges(data=True))
    ends = np.array([(index[a], index[b]) for a, b, _ in rows], np.int64).reshape(-1, 2)
    weights = None
    if options.weight is not None:
        default = 1 if options.weight == "rows" else np.nan
        weights = np.array([data.get(options.weight, default) for _, _, data in rows], np.float64)
    directed = graph.is_directed() if options.directed is None else options.directed
    titles = dict.fromkeys(title for _, _, data in rows for title in data) if options.times else {}
    attributes = {
        str(title): Column.of(as_text(data.get(title)) for _, _, data in rows) for title in titles
    }
    times = edge_times(document, keys, document.place(keys), attributes, options.times)
    return Edges(names, ends[:, 0], ends[:, 1], weights, directed, times=times)


def edge_times(
    document: Document,
    keys: Keys,
    graph: str,
    attributes: Mapping[str, Column],
    names: Sequence[int | str],
) -> Table | None:
    """Return the attributes of a graph's edges that hold their times, if any are named."""
    titles, columns = {fold_name(title): title for title in attributes}, []
    for name in map(str, names):
        if (title := name if name in attributes else titles.get(fold_name(name))) is None:
            hint = suggest(name, attributes) if attributes else Message("timed.list-the-rows")
            message = Message("timed.no-attribute", name=name, hint=hint)
            raise document.error((*keys[:2], "time"), message)
        columns.append(attributes[title])
    if not columns:
        return None
    name = Message("timed.edges-of", name=graph)
    return Table(name, columns, range(len(columns[0])), [*map(str, names)], is_in_memory=True)


def _from_matrix(document: Document, keys: Keys, source: Any, options: EdgeOptions) -> Edges:
    """Read a dense or sparse adjacency matrix, in which a row infects a column."""
    import scipy.sparse

    if options.times:
        raise document.error((*keys[:2], "time"), Message("timed.matrix-has-no-times"))
    matrix: Any = scipy.sparse.csr_array(source, dtype=np.float64)
    if matrix.shape[0] != matrix.shape[1]:
        raise document.error(keys, Message("space.matrix-not-square", shape=matrix.shape))
    place = document.place(keys)
    if options.weight is None and not np.isin(matrix.data, (0, 1)).all():
        document.notes.append(Message("space.matrix-unweighted", place))
    if not options.directed:
        if (matrix != matrix.T).nnz:
            document.notes.append(Message("space.matrix-made-symmetric", place))
        matrix = scipy.sparse.csr_array(scipy.sparse.triu(matrix.maximum(matrix.T)))
    entries = matrix.tocoo()
    kept = entries.data != 0
    first, second = (axis[kept].astype(np.int64) for axis in entries.coords)
    weights = None if options.weight is None else entries.data[kept]
    names = list(map(str, range(matrix.shape[0])))
    return Edges(names, first, second, weights, bool(options.directed))


def _from_table(document: Document, keys: Keys, source: Any, options: EdgeOptions) -> Edges:
    """Read an edge list, with or without a header, a title or a row of totals."""
    table = document.table(source, keys)
    if len(table.columns) < 2:
        raise table.error(0, Message("space.one-column"))
    taken = (*options.times, options.weight) if options.times else ()
    columns = options.columns or tuple(k for k in range(1, 6) if k not in taken)[:2]
    place = document.place((*keys[:2], "columns"))
    if options.times and len(table.columns) < 2 + len(options.times):
        message = Message("timed.too-few-columns", table=table.name, count=len(table.columns))
        raise document.error((*keys[:2], "time"), message)
    given = (*columns, options.weight, *options.times)
    named_columns = [c for c in given if isinstance(c, str) and c != "rows"]
    if not options.columns and not options.times and is_mixing_matrix(table):
        raise document.error(keys, Message("space.network-is-mixing", table=table.name))
    could_be_matrix = is_square_of_numbers(table)
    header = options.header
    if header is not False and not table.header:
        table = _with_comment_header(_without_title(table, named_columns), named_columns)
    if header is None:
        header = bool(named_columns or table.header) or _starts_with_header(table, columns, place)
        header = header or _has_time_title(table, options.times)
    table = table.with_header().without_repeated_header() if header else table
    first, second = (table.position(column, place) for column in columns)
    if len(table) and not any(table.row(-1)[0] in table.columns[c][:-1] for c in (first, second)):
        table = table.without_total()
    time_place = document.place((*keys[:2], "time"))
    timed = [table.position(column, time_place) for column in options.times]
    if not options.columns and timed:
        first, second = _ends_beside(table, timed, options.weight, place)
    elif not options.columns:
        first, second = _default_ends(table, place, could_be_matrix)
    if len({first, second, *timed}) < len({first, second}) + len(timed):
        raise document.error((*keys[:2], "time"), Message("timed.same-column"))
    if first == second:
        raise document.error((*keys[:2], "columns"), Message("space.same-ends"))
    if not len(table):
        raise document.error(keys, Message("space.no-contacts", table=table.name))
    weights = None
    if options.weight == "rows" and table.find("rows") is None:
        weights = np.ones(len(table))
    elif options.weight is not None:
        column = table.position(options.weight, document.place((*keys[:2], "weight")))
        weights = table.numbers(column)
        if weights.min() < 0:
            message = Message("space.negative-weight", weight=weights.min())
            raise table.error(int(weights.argmin()), message)
    names, codes = _ids(table, first, second)
    titles = tuple(table.header[c] if table.header else str(c + 1) for c in (first, second))
    starts, ends = np.split(codes, 2)
    times = table.select(timed) if timed else None
    return Edges(names, starts, ends, weights, bool(options.directed), table, titles, times)


def _has_time_title(table: Table, times: Sequence[int | str]) -> bool:
    """Tell whether the first row has only words, where the others have a time."""
    if not times or not isinstance(times[0], int) or not 0 < times[0] <= len(table.columns):
        return False
    top = table.row(0)
    return not any(re.search(r"\d", text) for text in top) and bool(top[times[0] - 1])


def _ends_beside(
    table: Table, timed: list[int], weight: int | str | None, place: str
) -> tuple[int, int]:
    """Return the default ends, among the columns that hold neither times nor weights."""
    weights = weight - 1 if isinstance(weight, int) else table.find(weight) if weight else None
    free = [k for k in range(len(table.columns)) if k not in (*timed, weights)]
    if len(free) < 2:
        count = len(table.columns)
        raise InputError(Message("timed.too-few-columns", place, table=table.name, count=count))
    first, second = _default_ends(table.select(free), place, could_be_matrix=False)
    return free[first], free[second]


def _ids(table: Table, first: int, second: int) -> tuple[Column, Integers]:
    """Return the distinct ids, and the position among them of each first end and each second."""
    ends = Column.concat(table.texts(first), table.texts(second))
    respelled = with_one_spelling(ends.distinct)
    names = respelled.distinct
    if twins := lookalikes(names):
        message = Message("space.ids-differ-in-case", table.name, other=twins[0], name=twins[1])
        table.notes.append(message)
    return names, respelled.codes.astype(np.int64)[ends.codes]


def _default_ends(table: Table, place: str, could_be_matrix: bool) -> tuple[int, int]:
    """Take the columns that are titled as the ends, or else the first two.

    It says so if the table looks as if others were meant.
    """
    names = [fold_name(title) for title in table.header]
    start = int(len(names) > 2 and not names[0])  # After the row numbers that R and pandas write.
    leading = start, start + 1
    bare = [_ID_AFFIX.sub("", name) for name in names]
    present = [pair for pair in _DIRECTED_PAIRS if {*pair} <= {*bare}]
    if titles := min(present, key=lambda pair: sum(map(bare.index, pair)), default=None):
        source, target = known = list(map(bare.index, titles))
        if {source, target} & {*leading}:
            return source, target
        if _are_titles_of_ends({names[k] for k in leading}):
            return leading
        if titles[0] not in _DOUBTFUL_SOURCES:
            return source, target
    elif pair := next((pair for pair in _KNOWN_PAIRS if pair <= {*names}), None):
        known = [names.index(name) for name in sorted(pair)]
    else:
        known = [k for k, name in enumerate(names) if _KNOWN_COLUMN.fullmatch(name)]
        known = [k for k in known if names[k] != "id" or len(known) == 2]  # It numbers the edges.
    is_square = not start and len(table.columns) > 2 and len(table.columns) == len(table)
    if len(known) == 2 and {*known} != {*leading}:
        fix = Message("space.name-the-ends", names=", ".join(table.header[k] for k in known))
    elif not known and (could_be_matrix or (is_square and {*table.columns[-1]} <= {"0", "1"})):
        fix = Message("space.list-the-pairs")
    else:
        return leading
    table.notes.append(Message("space.default-ends", place, table=table.name, fix=fix))
    return leading


def _are_titles_of_ends(names: set[str]) -> bool:
    """Tell whether some texts look like the titles of the two ends."""
    are_all_known = all(_KNOWN_COLUMN.fullmatch(name) for name in names)
    return are_all_known or names in _KNOWN_PAIRS or any(map(_SURE_COLUMNS.fullmatch, names))


def _without_title(table: Table, titles: list[str]) -> Table:
    """Drop the lines of a title that have as many fields as the rows, and were taken for rows."""
    for row in range(min(5, len(table) - 1)):
        names = [fold_name(text) for text in table.row(row)]
        if {*map(fold_name, titles)} <= {*names} if titles else _are_titles_of_ends({*names[:2]}):
            if row and (titles or all(" " in table.columns[0][k] for k in range(row))):
                title = " ".join(table.row(0))
                place = table.place(0)
                table.notes.append(Message("space.skipped-title", place, title=title))
                return table.rows(slice(row, None))
            break
    return table


def _with_comment_header(table: Table, titles: list[str]) -> Table:
    """Take a comment for the header if it has the titles that the model names, or usual ones."""
    names = [fold_name(name) for name in table.comment_header]
    are_named = bool(titles) and {*map(fold_name, titles)} <= {*names}
    if are_named or (names and _are_titles_of_ends({*names[:2]})):
        top = [fold_name(text) for text in table.row(0)]
        if not {*top} & {*names} and not _are_titles_of_ends({*top[:2]}):
            return replace(table, header=table.comment_header)
    return table


def _starts_with_header(table: Table, columns: tuple[int | str, ...], place: str) -> bool:
    """Guess whether the first row is a header. It is not if its ids come again below."""
    ends, top = [table.position(column, place) for column in columns], table.row(0)
    if not top[0] and len(top) > 2:
        return True
    has_id = [table.columns[c].matches(top[end]) for end in ends for c in ends]
    again = table.take(np.flatnonzero(np.logical_or.reduce(has_id)))
    if not again.rows_like(top).all():  # A header comes again whole where files were joined.
        return False
    names = {fold_name(top[end]) for end in ends}
    if _are_titles_of_ends(names):
        return True
    head = table.rows(slice(1000))
    below = head.take(np.flatnonzero(~head.rows_like(top)))
    return len(below) > 0 and any(
        title and not is_number(title) and all(map(is_number, column))
        for title, column in zip(top, below.columns, strict=True)
    )
