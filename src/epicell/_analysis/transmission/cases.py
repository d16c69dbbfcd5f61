"""Link the cases of a log from person to person, and count each one's offspring."""

import numpy as np
from numpy.typing import NDArray

from epicell._results import spool
from epicell._results.recorders import infection_log as log
from epicell._results.recorders.infection_table import StoredLog


class Cases:
    """What follows from a log for each of its rows. Like the log, it is on disk if it is large.

    A vector, such as a mosquito, is no case: those whom it infects are the offspring of the person
    who infected it.

    Attributes:
        infector: The row of the person from whom the infection came, or -1.
        offspring: How many people each case infected.
        group_offspring: For each layer of groups, how many it infected there.
        is_cut_short: Whether the case, or a vector that it infected, could still infect at the end.
    """

    def __init__(self, stored: StoredLog) -> None:
        self.log, size = stored, len(stored.rows)
        self._is_vector = np.isin(np.arange(stored.dataset.sizes["state"]), stored.vectors)
        self.infector: NDArray[np.int64] = spool.zeros(size, "int64")
        self.offspring: NDArray[np.int32] = spool.zeros(size, "int32")
        self.group_offspring = [spool.zeros(size, "int32") for _ in stored.groups]
        self.is_cut_short: NDArray[np.bool_] = spool.zeros(size, "bool")
        for block in stored.blocks():
            self._link(block)
            self._count(block)
        for rows in stored.open_rows():
            self.is_cut_short[rows] = True
            infectors = self.infector[rows[~self.is_person(rows)]]
            self.is_cut_short[infectors[infectors >= 0]] = True

    def is_person(self, rows: slice | NDArray[np.int64]) -> NDArray[np.bool_]:
        """Tell which of some rows are not those of vectors."""
        return ~self._is_vector[self.log.rows[rows, log.STATE]]

    def _link(self, block: slice) -> None:
        """A parent's row comes before its child's, so earlier blocks have been linked."""
        parents, infector = self.log.rows[block, log.PARENT], self.infector[block]
        infector[:] = np.where(parents < 0, -1, parents + self.log.starts[self.log.runs_of(block)])
        waiting = np.flatnonzero((infector >= 0) & bool(self.log.vectors))
        while len(waiting):
            waiting = waiting[~self.is_person(infector[waiting])]
            infector[waiting] = self.infector[infector[waiting]]
            waiting = waiting[infector[waiting] >= 0]

    def _count(self, block: slice) -> None:
        is_offspring = (self.infector[block] >= 0) & self.is_person(block)
        infectors, one = self.infector[block][is_offspring], np.int32(1)
        layers = self.log.rows[block, log.LAYER][is_offspring]
        np.add.at(self.offspring, infectors, one)
        for name, counts in zip(self.log.groups, self.group_offspring, strict=True):
            np.add.at(counts, infectors[layers == self.log.layers.index(name)], one)
