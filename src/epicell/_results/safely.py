"""Write files so that a crash leaves the old one or the new one, never half of one."""

import contextlib
import glob
import os
import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

from epicell._errors import InputError

Writer = Callable[[Path], object]


def write_safely(path: Path, writer: Writer) -> None:
    """Write one file."""
    _write_all({path: writer})


def write_folder(
    folder: Path, writers: Mapping[str, Writer], outdated: Iterable[str] = ()
) -> list[Path]:
    """Write several files. None takes its place, and no `outdated` goes, until all are whole."""
    paths = {folder / name: writer for name, writer in writers.items()}
    with writing_to(folder):
        _write_all(paths)
        for name in set(outdated) - set(writers):
            (folder / name).unlink(missing_ok=True)
        for name in writers:
            for draft in folder.glob(f".{glob.escape(name)}.*.draft"):  # What a crash left.
                draft.unlink(missing_ok=True)
    return list(paths)


@contextlib.contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Make a folder, and explain any failure to write there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror or error}). Free some space, close any "
            "program that has its files open, or name another folder."
        ) from None


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written, before any time is spent on what would go there."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise InputError(f"{nearest}: this is not a folder that can be written. Name another.")


def _write_all(writers: Mapping[Path, Writer]) -> None:
    drafts = {
        path: path.with_name(f".{path.name}.{secrets.token_hex(4)}.draft") for path in writers
    }
    try:
        for path, writer in writers.items():
            if path.is_dir():
                raise IsADirectoryError(0, f"{path.name} is a folder")
            writer(drafts[path])
            with drafts[path].open("r+b") as stream:
                os.fsync(stream.fileno())
        for path, draft in drafts.items():
            draft.replace(path)
    finally:
        for draft in drafts.values():
            with contextlib.suppress(OSError):
                draft.unlink()
