"""The bar that shows a command's progress, if standard error is a terminal."""

import contextlib
import logging
import sys
from collections.abc import Callable, Iterator

from epicell import Message
from epicell._cli.printing import localized

Progress = Callable[[int, int], None]


class _CompileHandler(logging.Handler):
    """Hands on the two numbers of each record: the functions that are done, and those in all."""

    def __init__(self, progress: Progress) -> None:
        super().__init__()
        self._progress: Callable[..., None] = progress

    def emit(self, record: logging.LogRecord) -> None:
        self._progress(*record.args or ())


@contextlib.contextmanager
def _watching_compiler(progress: Progress) -> Iterator[None]:
    logger, handler = logging.getLogger("epicell.compiling"), _CompileHandler(progress)
    level = logger.level
    logger.setLevel(logging.DEBUG)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextlib.contextmanager
def progress_bar(
    lang: str, preparing: str = "cli.preparing", working: str = "cli.running"
) -> Iterator[Progress | None]:
    """Show a bar, which pulses under the code `preparing` until steps begin.

    While anything is compiled, another takes its place.
    """
    if not sys.stderr.isatty():
        yield None
        return
    import rich.progress
    from rich.console import Console

    first, then = (localized(Message(code), lang) for code in (preparing, working))
    bar = rich.progress.Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False
    )
    work, compiling = bar.add_task(first, total=None), list[rich.progress.TaskID]()

    def show_compiling(done: int, total: int) -> None:
        bar.update(work, visible=done == total)
        if not compiling:  # A function on its own has no shares to show, so its bar pulses.
            label = localized(Message("cli.compiling"), lang)
            compiling.append(
                bar.add_task(label, total=total if total > 1 else None, completed=done)
            )
        if done == total:
            bar.remove_task(compiling.pop())
        else:
            bar.update(compiling[0], completed=done, refresh=True)

    with bar, _watching_compiler(show_compiling):
        yield lambda done, total: bar.update(work, description=then, completed=done, total=total)
