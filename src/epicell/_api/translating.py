"""Put an error or a warning into the reader's language."""

from epicell._report import messages


def translate(message: object, lang: str) -> str:
    """Return an `InputError`, a note or a warning in a language: "en" or "es"."""
    return messages.translate(str(message), lang)
