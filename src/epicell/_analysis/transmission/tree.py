"""Choose a part of one run's tree of transmission that is small enough to draw."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from epicell._analysis.transmission.cases import Cases
from epicell._results import spool
from epicell._results.recorders import infection_log as log

MAX_CASES = 240
_FEWEST_CLUSTERS = 3


@dataclass(frozen=True)
class Tree:
    """Some clusters, each a case that no person infected and those who descend from it.

    Attributes:
        run: The run's position in the result.
        rows: The cases' rows in the log, in order.
        parents: The position in `rows` of each one's infector, or -1.
        run_cases: How many cases the run has.
        is_whole: Whether the clusters have all their cases, and not only the earliest.
    """

    run: int
    rows: NDArray[np.int64]
    parents: NDArray[np.int64]
    run_cases: int
    is_whole: bool


def tree_of(cases: Cases) -> Tree | None:
    """Return all of the first run in which a case had offspring, or else its first clusters."""
    stored = cases.log
    for block in stored.blocks():
        if len(spreaders := np.flatnonzero(cases.offspring[block])):
            first = int(stored.runs_of(block)[spreaders[0]])
            break
    else:
        return None
    run = range(first, first + 1)
    size = sum(int(cases.is_person(block).sum()) for block in stored.blocks(run))
    if size <= MAX_CASES:
        parts = [b.start + np.flatnonzero(cases.is_person(b)) for b in stored.blocks(run)]
        rows, is_whole = np.concatenate(parts), True
    else:
        rows, is_whole = _first_clusters(cases, run)
    infectors = cases.infector[rows]
    parents = np.where(infectors < 0, -1, np.searchsorted(rows, infectors))
    return Tree(first, rows, parents, size, is_whole)


def _label_clusters(cases: Cases, run: range) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Number the first clusters of several cases, from 1. Return the rows' numbers, and sizes."""
    labels, most = spool.zeros(int(cases.log.starts[run.stop]), "uint8"), MAX_CASES // 2
    sizes, n_clusters = np.zeros(most + 1, np.int64), 0
    for block in cases.log.blocks(run):
        own, infectors = labels[block], cases.infector[block]
        roots = np.flatnonzero((infectors < 0) & (cases.offspring[block] > 0))[: most - n_clusters]
        own[roots] = n_clusters + 1 + np.arange(len(roots))
        n_clusters += len(roots)
        linked = np.flatnonzero((infectors >= 0) & cases.is_person(block))
        ancestors = np.arange(block.start, block.stop)
        ancestors[linked] = infectors[linked]
        while len(linked := linked[ancestors[linked] >= block.start]):  # Pointer jumping.
            before = ancestors[linked]
            ancestors[linked] = ancestors[before - block.start]
            linked = linked[ancestors[linked] != before]
        own[:] = labels[ancestors]
        sizes += np.bincount(own, minlength=len(sizes))
    return labels, sizes[1 : n_clusters + 1]


def _first_clusters(cases: Cases, run: range) -> tuple[NDArray[np.int64], bool]:
    """Return the whole clusters that fit. If the next is a large one, return how they all began."""
    labels, sizes = _label_clusters(cases, run)
    count = int((sizes.cumsum() <= MAX_CASES).sum())
    if count < _FEWEST_CLUSTERS or sizes[count : count + 1].sum() > MAX_CASES:
        count = max(count + 1, _FEWEST_CLUSTERS)
    rows = np.empty(0, np.int64)
    for block in cases.log.blocks(run):
        chosen = np.flatnonzero((labels[block] > 0) & (labels[block] <= count))
        rows = np.append(rows, block.start + chosen[: MAX_CASES + 1 - len(rows)])
        if len(rows) > MAX_CASES:
            times = cases.log.rows[rows, log.TIME]
            whole_steps = int(np.searchsorted(times, times[-1]))
            return rows[: whole_steps if whole_steps > MAX_CASES // 2 else MAX_CASES], False
    return rows, True
