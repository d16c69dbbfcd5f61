"""Tell the errors that come from the machine from those of a model, and explain both."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from epicell._errors import InputError
from epicell._messages import Message, sentences, system_error, verbatim


class OutageError(InputError):
    """A cluster was lost or a file was busy. The runs that are finished are sound."""


@contextlib.contextmanager
def explained_by(code: str, **arguments: object) -> Iterator[None]:
    """Make a model's fault the `reason` of a message that says where its values came from."""
    try:
        yield
    except OutageError:  # A lost worker is no fault of the values.
        raise
    except InputError as error:
        raise InputError(Message(code, reason=verbatim(error), **arguments)) from None


def explain_stop(error: BaseException, kept: str) -> None:
    """Add what was kept to an `OutageError`, or to the KeyboardInterrupt of Ctrl-C."""
    if isinstance(error, OutageError):
        error.args = (sentences(verbatim(error), kept),)
    else:
        error.add_note(kept)


def cannot_write(place: Path, error: OSError) -> Message:
    """Return the message for a failure to write a file or a folder."""
    return Message("results.cannot-write", place, reason=system_error(error))


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Make a folder, and explain any failure to write there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(cannot_write(folder, error)) from None
