"""XML, read without the entity definitions by which a small file can grow or name other files."""

import contextlib
import io
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from epicell._errors import InputError
from epicell._messages import Message, file_line


class _RootReached(Exception):
    """Entities can be defined only before the root, so the search for them ends there."""


def local_name(tag: str) -> str:
    """Return a tag, or an attribute's name, without its namespace."""
    return tag.rpartition("}")[2]


def elements(content: bytes | str, name: str) -> Iterator[Element]:
    """Yield each element of the file `name` as it closes, and so the root last."""
    stream = io.BytesIO(content) if isinstance(content, bytes) else io.StringIO(content)
    try:
        _refuse_entities(content, name)
        yield from (element for _, element in ElementTree.iterparse(stream))
    except ElementTree.ParseError as error:
        raise InputError(
            Message("inputs.damaged-xml", file_line(name, error.position[0]))
        ) from None
    except (LookupError, ValueError) as error:  # It declares an encoding that expat lacks.
        if isinstance(error, InputError):
            raise
        raise InputError(Message("inputs.damaged-text", name)) from None


def _refuse_entities(content: bytes | str, name: str) -> None:
    parser = expat.ParserCreate()

    def refuse(*_: object) -> None:
        raise InputError(Message("inputs.xml-entity", file_line(name, parser.CurrentLineNumber)))

    def stop(*_: object) -> None:
        raise _RootReached

    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    with contextlib.suppress(_RootReached, expat.ExpatError):
        parser.Parse(content, True)
