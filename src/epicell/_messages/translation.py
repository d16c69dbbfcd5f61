"""Put a message into the reader's language."""

import collections

from epicell._messages import stored_notes
from epicell._messages.message import Message
from epicell._messages.templates import Interface

recent_errors = collections.deque[Message](maxlen=100)
"""The last errors and warnings that were made into text, for callers who keep only that text."""


_UNCODED = "common.uncoded"


def as_message(note: str) -> Message:
    """Give a note that was stored as English alone a code, since callers decide by codes."""
    return note if isinstance(note, Message) else Message(_UNCODED, text=note)


def translate(text: str, lang: str, interface: Interface | None = None) -> str:
    """Return a message in a language. Text that is not known as one comes back as it is."""
    if not isinstance(text, Message):
        text = next((error for error in list(recent_errors) if error == text), text)
    if isinstance(text, Message) and text.code != _UNCODED:
        return text._translated(lang, interface)
    return text if lang == "en" else stored_notes.translate(text, lang)
