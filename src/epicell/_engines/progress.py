"""How long work reports its progress."""

import logging
from collections.abc import Callable

Progress = Callable[[int, int], None]
"""A callback that is given the work done and the work in all, some ten times a second."""

POLL_SECONDS = 0.1
"""How long a waiting thread sleeps between two reports."""
TICKS = 1000
"""The work in all, for a task that knows only what share of it is done."""


def report_share(progress: Progress | None, share: float) -> None:
    """Report that a share of the work, from 0 to 1, is done."""
    if progress:
        progress(round(share * TICKS), TICKS)


def part_of(progress: Progress | None, before: int, size: int, total: int) -> Progress | None:
    """Return the callback of a subtask, which makes `size` units of work after `before` others."""
    if progress is None:
        return None
    return lambda done, work: progress(before + size * done // max(work, 1), total)


class CompileProgress:
    """Counts functions as they are loaded, and logs the count if any has to be compiled.

    Compiling happens deep within any command, so it reports to the logger `epicell.compiling` and
    not to a callback. A record's arguments are the functions that are done, and those in all.
    """

    def __init__(self, total: int) -> None:
        self.done, self._total, self._has_compiled = 0, total, False

    def report_compiling(self) -> None:
        """Report that the next function is not in the cache."""
        self._has_compiled = True
        self._log(self.done)

    def finish(self) -> None:
        """Report the end, unless there was nothing to report."""
        if self._has_compiled:
            self._log(self._total)

    def _log(self, done: int) -> None:
        logging.getLogger("epicell.compiling").debug("Compiled %d of %d", done, self._total)
