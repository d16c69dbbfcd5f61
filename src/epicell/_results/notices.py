"""Warnings about what happens around a result, such as a file that was moved aside."""

import warnings


class Notice(UserWarning):
    """A warning that the command line prints as it comes, in the user's language."""


def notify(message: str) -> None:
    warnings.warn(message, Notice, stacklevel=2)
