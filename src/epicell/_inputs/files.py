"""Files as bytes and as text, whatever their compression, encoding and line ends."""

import contextlib
import gzip
import hashlib
import io
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from epicell._errors import InputError
from epicell._inputs import memory
from epicell._inputs.encodings import decode
from epicell._messages import Message, suggest, system_error, verbatim

MAX_BYTES = 2**31
MAX_MODEL_BYTES = 2**23
MAX_CDPP_BYTES = 4 * MAX_MODEL_BYTES
"""A CD++ model often lists its cells' first values, so it may be longer."""
MAX_UNPACKED_BYTES = 2**30
_MAX_PIPE_BYTES = 2**26
"""A pipe or a device has no size to check beforehand, and may never end."""

_CDPP_SUFFIXES = {".ma", ".inc", ".val", ".map", ".pal"}
"""A CD++ model's files often share a stem, so one kind is never suggested for another."""


@dataclass(frozen=True)
class File:
    """A file's content after decompression, and the SHA-256 of the file as it is stored."""

    name: str
    content: bytes
    digest: str

    def text(self) -> str:
        """Return the content as text whose lines end in a line feed."""
        return "".join(self._text_blocks())

    def utf8(self) -> bytes:
        """Return the text as UTF-8 that ends in a line feed, with no copy if it is that already."""
        content = self.content
        is_plain = content.isascii() and not any(byte in content for byte in b"\0\r\x1a")
        if is_plain and content.endswith(b"\n"):
            return content
        stream, text = io.BytesIO(), ""
        for text in filter(None, self._text_blocks()):
            stream.write(text.encode())
        stream.write(b"" if text.endswith("\n") else b"\n")
        encoded = stream.getvalue()
        return content if encoded == content else encoded

    def _text_blocks(self) -> Iterator[str]:
        try:
            for text in decode(self.content):
                if "\0" in text:
                    raise InputError(Message("inputs.not-text", self.name))
                plain = text.replace("\r\n", "\n")
                plain = re.sub(r"\r+\n|\r", "\n", text) if "\r" in plain else plain
                yield _composed(plain.replace("\ufeff", "").rstrip("\x1a"))
        except UnicodeDecodeError:
            raise InputError(Message("inputs.damaged-text", self.name)) from None


def is_within(path: Path, folder: Path | None) -> bool:
    """Tell whether a path, with its links followed, stays in a folder. With none, any does."""
    try:
        return folder is None or Path(os.path.realpath(path)).is_relative_to(folder)
    except (OSError, ValueError):
        return False


def read_file(
    path: Path, asked_at: str = "", max_bytes: int = MAX_BYTES, within: Path | None = None
) -> File:
    """Read a file that may be gzipped. `asked_at` is the place that named it, for errors."""
    subject = verbatim(f"'{path}'").at(asked_at)
    if not is_within(path, within):
        raise InputError(Message("inputs.outside-folder", asked_at, path=path))
    try:
        size = path.stat().st_size
        check_size(size, max_bytes, subject)
        with path.open("rb") as stream:
            stored = stream.read(min(size or _MAX_PIPE_BYTES, max_bytes) + 1)
    except FileNotFoundError:
        hint = _nearest_file(path, within)
        raise InputError(Message("inputs.no-such-file", asked_at, path=path, hint=hint)) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = Message("inputs.null-in-name") if "\0" in str(path) else system_error(error)
        raise InputError(
            Message("inputs.unreadable-file", asked_at, path=path, reason=reason)
        ) from None
    check_size(len(stored), max_bytes if size else min(max_bytes, _MAX_PIPE_BYTES), subject)
    content = gunzipped(stored, min(max_bytes, MAX_UNPACKED_BYTES), subject)
    return File(str(path), content, hashlib.sha256(stored).hexdigest())


def read_text(path: Path, max_bytes: int, text: str | None, within: Path | None) -> str:
    """Return a model's text: the one given in place of its file's, or else the file's."""
    if text is None:
        return read_file(path, max_bytes=max_bytes, within=within).text()
    content = text.encode(errors="replace")
    check_size(len(content), max_bytes, f"'{path}'")
    return File(str(path), content, "").text()


def check_size(size: float, max_bytes: int, subject: str) -> None:
    """Refuse a file of more than `max_bytes`, or one that does not fit in memory as text."""
    if size > max_bytes:
        raise memory.error_about(subject, "inputs.too-large", limit=max_bytes // 2**20)
    memory.require_memory(2 * size, subject, Message("inputs.trim-file"))


def gunzipped(stored: bytes, max_bytes: int, subject: str) -> bytes:
    """Decompress data if it is gzip. It is measured first, so that too much takes no memory."""
    if not stored.startswith(b"\x1f\x8b"):
        return stored
    size = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(stored)) as stream:
            while size <= max_bytes and (chunk := stream.read(2**20)):
                size += len(chunk)
    except (OSError, EOFError, zlib.error):
        raise memory.error_about(subject, "inputs.damaged-gzip") from None
    check_size(size, max_bytes, Message("inputs.unpacked", subject=subject))
    return gzip.decompress(stored)


def _composed(text: str) -> str:
    """Return text in Unicode's form NFC. Latin-1 is in it already, and is much faster to detect."""
    try:
        text.encode("latin-1")
    except UnicodeEncodeError:
        return unicodedata.normalize("NFC", text)
    return text


def _nearest_file(path: Path, within: Path | None) -> Message:
    """Return a hint that names the file which was probably meant."""
    with contextlib.suppress(OSError):
        others = path.parent.iterdir() if is_within(path.parent, within) else ()
        suffix = path.suffix.lower()
        excluded = _CDPP_SUFFIXES - {suffix} if suffix in _CDPP_SUFFIXES else ()
        names = (other.name for other in others if other.suffix.lower() not in excluded)
        hint = suggest(path.name, names)
        if hint.code == "common.did-you-mean":
            return hint
    return Message("inputs.check-file-name")
