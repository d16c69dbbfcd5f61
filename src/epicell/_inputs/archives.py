"""Zip archives that hold one table."""

import contextlib
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath

from epicell._errors import InputError
from epicell._inputs.files import MAX_UNPACKED_BYTES, File, check_size, gunzipped
from epicell._messages import Message, listing

_SIGNATURES = (b"PK\x03\x04", b"PK\x05\x06")  # The second is that of an empty archive.
_WORKBOOK_PARTS = {"[content_types].xml", "mimetype", "xl/workbook.xml", "content.xml"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab", ".psv", ".parquet", ".pq", ".edges", ".edgelist"}
_TABLE_SUFFIXES |= {".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"}
_TABLE_SUFFIXES |= {".graphml", ".gexf", ".gml", ".net"}
_TEXT_SUFFIXES = {".txt", ".dat", ".data", ""}
_SYSTEM_FILE = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)", re.I)
_DOCUMENTATION = re.compile(
    r"read.?me|l[eé]e.?me|leia.?me|licen[scç]|dictionar|dicc?ion[aá]ri|code.?book|meta.?dat|citation"
    r"|changelog|descriptor|cat[aá]logo|(?<![a-z])(not[ae]s|dict|layout|schema|variables)(?![a-z])",
    re.I,
)
_IS_ENCRYPTED = 0x1  # A bit of a member's flags.


def is_zip(file: File) -> bool:
    return file.content.startswith(_SIGNATURES)


def is_zipped_table(file: File) -> bool:
    """Tell whether a file is an archive that has a table of data, whatever else it has."""
    if not is_zip(file):
        return False
    with unpacking(file.name), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        tables = [member for member in members_of(archive) if _suffix(member) in _TABLE_SUFFIXES]
    return any(not _DOCUMENTATION.search(_path(member).name) for member in tables)


def unzipped(file: File) -> File:
    """Return the table in a zip archive. A workbook, or any other file, is returned as it is."""
    if not is_zip(file):
        return file
    with unpacking(file.name), zipfile.ZipFile(io.BytesIO(file.content)) as archive:
        if _WORKBOOK_PARTS & {name.lower() for name in archive.namelist()}:
            return file
        return unpack(archive, _only_table(archive, file.name), file)


@contextlib.contextmanager
def unpacking(name: str) -> Iterator[None]:
    """Put into words what goes wrong in reading the archive of this name."""
    try:
        yield
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(Message("inputs.zip-method", name)) from None
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError):
        raise InputError(Message("inputs.damaged-zip", name)) from None


def unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, file: File) -> File:
    """Return one member of the archive that `file` is."""
    if member.flag_bits & _IS_ENCRYPTED:
        raise InputError(Message("inputs.encrypted-zip", file.name))
    subject = Message("inputs.unpacked", subject=f"'{file.name}'")
    check_size(member.file_size, MAX_UNPACKED_BYTES, subject)
    with archive.open(member) as stream:
        content = stream.read(member.file_size + 1)  # The size is bounded if it is false.
    name = f"{file.name}/{member.filename}"
    return File(name, gunzipped(content, MAX_UNPACKED_BYTES, f"'{name}'"), file.digest)


def members_of(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Return an archive's files, without those that an operating system added."""
    return [
        member
        for member in archive.infolist()
        if not member.filename.endswith("/") and not _SYSTEM_FILE.search(member.filename)
    ]


def _only_table(archive: zipfile.ZipFile, name: str) -> zipfile.ZipInfo:
    """Return the one member that can be a table, passing over what documents it."""
    members = members_of(archive)
    tables = [member for member in members if _suffix(member) in _TABLE_SUFFIXES | _TEXT_SUFFIXES]
    data = [member for member in tables if not _DOCUMENTATION.search(_path(member).name)]
    # A table may have a name such as metadata.csv, but a readme is never a table.
    tables = data or [member for member in tables if _suffix(member) in _TABLE_SUFFIXES]
    if len(tables) == 1:
        return tables[0]
    listed = listing(f"'{member.filename}'" for member in tables or members)
    if tables:
        raise InputError(Message("inputs.zip-of-tables", name, count=len(tables), names=listed))
    if members:
        raise InputError(Message("inputs.zip-without-table", name, names=listed))
    raise InputError(Message("inputs.empty-file", name))


def _path(member: zipfile.ZipInfo) -> PurePosixPath:
    return PurePosixPath(member.filename.lower().removesuffix(".gz"))


def _suffix(member: zipfile.ZipInfo) -> str:
    return _path(member).suffix
