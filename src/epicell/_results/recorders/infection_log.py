"""The log of infections as a kernel writes it: a buffer of rows, which Python empties when full."""

import ctypes
import threading
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._errors import InputError
from epicell._messages import Message
from epicell._results.recorders import native
from epicell._results.recorders.native import Bytes, Indices, Ints
from epicell._results.spool import GrowingSpool

TIME, CELL, SOURCE, LAYER, GENERATION, PARENT, STATE, FIRST_GROUP = range(8)
"""The columns of the log, which has a row of int32 for each infection, or case.

TIME is the index of the recorded time at which the case is first shown, in STATE. PARENT is the row
of the source's case within the run. It, SOURCE and LAYER are -1 if there is none. Then each layer
of groups has a column: for the first case in a group, how many of its members were still
susceptible, and otherwise 0. In continuous time, a last column has the TICKS by which the infection
came before its recorded time.
"""
TICKS = 2**30
"""The parts into which a step is divided."""
BUFFER_ROWS = 8192
HEADER = 3
_WAITING, _LOGGED, FAILED = range(HEADER)
"""Ahead of a buffer's rows: their number, that of all the run's rows, and whether any were lost."""
MAX_ROWS = 2_000_000_000
"""The infections of one run, whose rows an int32 must number."""
_STILL_OPEN = -1
"""The TIME of a row that only says that the case in PARENT had not ended when the run did."""


# A kernel keeps two pairs of numbers for each cell. `found` has the source and the layer of a new
# infection, until the step is committed. `latest` has the row and the generation of its last case.
# Both begin with -1 if there is none.


def reset_cells(found: Ints, latest: Ints, size: int, buffer: Ints) -> None:
    """Start a run, in which no cell has had a case."""
    buffer[_WAITING], buffer[_LOGGED] = 0, 0
    for cell in range(size):
        found[2 * cell], found[2 * cell + 1] = -1, -1
        latest[2 * cell], latest[2 * cell + 1] = -1, 0


def list_new_cases(
    old: Bytes, new: Bytes, size: int, is_start: int, is_infected: Bytes, cases: Indices
) -> int:
    """List the cells that have just become infected, and return their number."""
    count = 0
    for base in range(0, size, native.WIDTH):
        changed = -1 if is_start else native.differ(native.load(old, base), native.load(new, base))
        while changed:
            cell = base + native.lowest_bit(changed)
            changed &= changed - 1
            cases[count] = cell
            count += is_infected[new[cell]] & (is_start | (1 - is_infected[old[cell]]))
    return count


def make_rows(
    cases: Indices,
    count: int,
    state: Bytes,
    time: int,
    found: Ints,
    latest: Ints,
    rows: Ints,
    width: int,
) -> None:
    """Fill in a row for each new case, but for the columns of the groups."""
    for k in range(count):
        cell, row = native.to_int(cases[k]), native.shift(rows, k * width)
        source = native.to_int(found[2 * cell])
        row[TIME], row[CELL], row[STATE] = time, cell, state[cell]
        row[SOURCE], row[LAYER] = source, found[2 * cell + 1]
        row[PARENT] = latest[2 * source] if source >= 0 else -1
        row[GENERATION] = latest[2 * source + 1] + 1 if source >= 0 else 0
        found[2 * cell], found[2 * cell + 1] = -1, -1


def count_contacts(
    cases: Indices,
    count: int,
    state: Bytes,
    labels: Indices,
    starts: Indices,
    members: Indices,
    is_susceptible: Bytes,
    had_case: Bytes,
    column: Ints,
    width: int,
) -> None:
    """Give the first case in each group the number of its members who are susceptible."""
    for k in range(count):
        group, contacts = native.to_int(labels[cases[k]]), 0
        if group and not had_case[group]:
            had_case[group] = 1
            for place in range(starts[group], starts[group + 1]):
                contacts += is_susceptible[state[members[place]]]
        column[k * width] = contacts


def log_rows(
    rows: Ints, count: int, width: int, latest: Ints, buffer: Ints, empty: int, run: int
) -> None:
    """Add some rows to the buffer. `empty` is the address of the function that takes them."""
    for k in range(count):
        row = native.shift(buffer, HEADER + buffer[_WAITING] * width)
        for column in range(width):
            row[column] = rows[k * width + column]
        cell = native.to_int(row[CELL])
        latest[2 * cell], latest[2 * cell + 1] = buffer[_LOGGED], row[GENERATION]
        buffer[_WAITING] += 1
        buffer[_LOGGED] += 1
        if buffer[_WAITING] == BUFFER_ROWS:
            native.call(empty, buffer, run)


def close_log(
    state: Bytes,
    size: int,
    is_open: Bytes,
    width: int,
    latest: Ints,
    buffer: Ints,
    empty: int,
    run: int,
) -> None:
    """Hand over the last rows, and then the cases that can still infect."""
    native.call(empty, buffer, run)
    for cell in range(size):
        if is_open[state[cell]] and latest[2 * cell] >= 0:
            row = native.shift(buffer, HEADER + buffer[_WAITING] * width)
            row[TIME], row[PARENT] = _STILL_OPEN, latest[2 * cell]
            buffer[_WAITING] += 1
            if buffer[_WAITING] == BUFFER_ROWS:
                native.call(empty, buffer, run)
    native.call(empty, buffer, run)


class LogCollector:
    """Takes the rows of all the runs of a job, from any of its threads."""

    def __init__(self, n_runs: int, width: int) -> None:
        self._width, self._lock = width, threading.Lock()
        self._spool, self._counts = GrowingSpool(width, "int32"), np.zeros(n_runs, np.int64)
        self._pieces: list[tuple[int, int, int]] = []
        self._open: dict[int, list[NDArray[np.int32]]] = defaultdict(list)
        self._error: BaseException | None = None

    def take(self, address: Any, run: int) -> None:
        """Empty a buffer. Nothing can be raised into a kernel, so an error waits for `rows`."""
        header = np.ctypeslib.as_array(address, (HEADER,))
        try:
            buffer = np.ctypeslib.as_array(address, (HEADER + header[_WAITING] * self._width,))
            if len(rows := buffer[HEADER:].reshape(-1, self._width)):
                with self._lock:
                    if rows[0, TIME] == _STILL_OPEN:
                        self._open[run].append(rows[:, PARENT].copy())
                    else:
                        self.add(run, rows.copy())
        except BaseException as error:
            self._error, header[FAILED] = self._error or error, 1
        header[_WAITING] = 0

    def add(self, run: int, rows: NDArray[np.int32]) -> None:
        """Append some rows of a run."""
        self._counts[run] += len(rows)
        if self._counts[run] > MAX_ROWS:
            raise InputError(Message("kernel.log-too-long", limit=MAX_ROWS))
        self._pieces.append((run, self._spool.rows, self._spool.rows + len(rows)))
        self._spool.add(rows)

    def rows(self) -> tuple[NDArray[np.int32], NDArray[np.int64]]:
        """Return the rows in the order of the runs, and the number of each run's."""
        if self._error:
            raise self._error
        rows = self._spool.array()
        if self._pieces != sorted(self._pieces):
            in_order = GrowingSpool(self._width, "int32")
            for _, first, last in sorted(self._pieces):
                in_order.add(rows[first:last])
            rows = in_order.array()
        return rows, self._counts

    def open_cases(self) -> Sequence[NDArray[np.int32]]:
        """Return for each run the rows of the cases that had not ended."""
        nothing = np.empty(0, np.int32)
        return [
            np.sort(np.concatenate([nothing, *self._open[k]])) for k in range(len(self._counts))
        ]


class Callback(np.ndarray[Any, np.dtype[np.int64]]):
    """An output that holds the address of a collector's `take`, and keeps the two alive."""

    collector: LogCollector
    function: object

    @staticmethod
    def to(collector: LogCollector) -> "Callback":
        signature = ctypes.CFUNCTYPE(None, ctypes.POINTER(ctypes.c_int32), ctypes.c_int64)
        function = signature(collector.take)
        callback = np.array([ctypes.cast(function, ctypes.c_void_p).value], np.int64).view(Callback)
        callback.collector, callback.function = collector, function
        return callback
