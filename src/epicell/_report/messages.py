"""Errors and warnings in the reader's language."""

from epicell._report.language import phrases


def translate(text: str, lang: str) -> str:
    phrases(lang)
    return text
