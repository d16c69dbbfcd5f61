"""Files as bytes and as text, whatever their compression, encoding and line ends."""

import codecs
import gzip
import hashlib
import io
import os
import re
import unicodedata
import zlib
from dataclasses import dataclass
from pathlib import Path

from epicell._errors import InputError, suggest
from epicell._inputs import memory

MOST_BYTES, MOST_UNPACKED, MOST_IN_MODEL, _MOST_FROM_PIPE = 2**31, 2**28, 2**23, 2**26
MOST_IN_MA = 4 * MOST_IN_MODEL

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_CDPP_KINDS = {".ma", ".inc", ".val", ".map", ".pal"}
"""A model's files often share a stem, and none stands in for another."""
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LEGACY = {0xDC00 + b: bytes([b]).decode("cp1252", "ignore") or chr(b) for b in range(128, 256)}


@dataclass(frozen=True)
class File:
    """A file's content after decompression, and the SHA-256 of the file as it is stored."""

    name: str
    content: bytes
    digest: str

    def text(self) -> str:
        """Return the content as text whose lines end in a line feed."""
        try:
            text = _decode(self.content)
        except UnicodeDecodeError:
            raise InputError(f"{self.name}: its text is damaged. Save it again as UTF-8.") from None
        if "\0" in text:
            raise InputError(f"{self.name}: this is not a text file. Save it as UTF-8 text.")
        text = re.sub(r"\r+\n|\r", "\n", text).replace("\ufeff", "").rstrip("\x1a")
        return unicodedata.normalize("NFC", text)


def is_within(path: Path, folder: Path | None) -> bool:
    """Tell whether a path, with its links followed, stays in a folder. All do if there is none."""
    try:
        return folder is None or Path(os.path.realpath(path)).is_relative_to(folder)
    except (OSError, ValueError):
        return False


def read_file(
    path: Path, asked_at: str = "", most: int = MOST_BYTES, within: Path | None = None
) -> File:
    """Read a file that may be gzipped. `asked_at` is the place that named it, for errors."""
    prefix = f"{asked_at}: " if asked_at else ""
    subject = f"{prefix}'{path}'"
    if not is_within(path, within):
        raise InputError(
            f"{subject} is outside the folder that may be read. Put a copy beside the model."
        )
    try:
        size = path.stat().st_size
        check_size(size, most, subject)
        with path.open("rb") as stream:
            stored = stream.read(min(size or _MOST_FROM_PIPE, most) + 1)
    except FileNotFoundError:
        raise InputError(
            f"{prefix}there is no file '{path}'. {_nearest_file(path, within)}"
        ) from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{prefix}cannot read '{path}': {reason}. Name a readable file.") from None
    check_size(len(stored), most if size else min(most, _MOST_FROM_PIPE), subject)
    content = stored
    if stored[:2] == b"\x1f\x8b":
        content = _gunzip(stored, min(most, MOST_UNPACKED), subject)
    return File(str(path), content, hashlib.sha256(stored).hexdigest())


def read_text(path: Path, most: int, given: str | None, within: Path | None) -> str:
    """Return a model's text: the one given in place of its file's, or else the file's."""
    if given is None:
        return read_file(path, most=most, within=within).text()
    content = given.encode(errors="replace")
    check_size(len(content), most, f"'{path}'")
    return File(str(path), content, "").text()


def check_size(size: float, most: int, subject: str) -> None:
    if size > most:
        raise InputError(
            f"{subject} holds more than {most // 2**20:,} MiB. Leave out what is not needed."
        )
    memory.need(2 * size, subject, "Leave out what is not needed.")


def _gunzip(stored: bytes, most: int, subject: str) -> bytes:
    """Measure it first, so that a file that is too large takes no memory."""
    size = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(stored)) as stream:
            while size <= most and (piece := stream.read(2**20)):
                size += len(piece)
    except (OSError, EOFError, zlib.error):
        raise InputError(
            f"{subject} has gzip data that is damaged or cut short. Copy it again."
        ) from None
    check_size(size, most, f"{subject}, unpacked,")
    return gzip.decompress(stored)


def _nearest_file(path: Path, within: Path | None) -> str:
    try:
        others = path.parent.iterdir() if is_within(path.parent, within) else ()
        kinds = _CDPP_KINDS - {path.suffix.lower()} if path.suffix.lower() in _CDPP_KINDS else ()
        hint = suggest(path.name, (own.name for own in others if own.suffix.lower() not in kinds))
    except OSError:
        hint = ""
    return hint if hint.startswith("Did") else "Check the name and the folder."


def _decode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding)
    head = content[:4096]
    for parity, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[parity::2].count(0) > len(head) / 4 and not head[1 - parity :: 2].count(0):
            return content.decode(encoding)
    # Byte by byte, so that one stray byte does not spoil the rest of a UTF-8 file.
    return content.decode("utf-8", "surrogateescape").translate(_LEGACY)
