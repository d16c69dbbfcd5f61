"""The error that bad input raises, and the warning that doubtful input gives."""

from collections.abc import Sequence
from typing import Any

from epicell._messages import Message, option, suggest
from epicell._messages.catalogues import LOCALES
from epicell._messages.translation import recent_errors


class _Coded(Exception):
    """An exception or a warning whose one argument is a `Message`."""

    @property
    def code(self) -> str | None:
        """What went wrong, as a name that is the same in every language.

        Example:
            >>> epicell.InputError(epicell.Message("cli.stopped")).code
            'cli.stopped'
        """
        return getattr(self.args[0], "code", None) if self.args else None

    def __str__(self) -> str:
        if self.args and isinstance(self.args[0], Message):
            recent_errors.append(message := self.args[0]._for_python())
            return message
        return super().__str__()


class InputError(_Coded, ValueError):
    """Something that the user gave is wrong. The message names the place and the fix.

    Example:
        >>> import epicell
        >>> try:
        ...     epicell.simulate("sir", runs=0)
        ... except epicell.InputError as error:
        ...     print(error)
        runs: 0 will not do. Give a whole number from 1 to 2,147,483,648.
    """

    __module__ = "epicell"


class AmbiguousTableError(InputError):
    """A table can be read in ways that give different numbers, and none is clearly likelier.

    Attributes:
        questions: The choice to make, in the form that `Cases.to_dict` gives its questions.

    Example:
        >>> import epicell
        >>> table = {"day": [1, 1, 2, 2], "city": ["A", "B", "A", "B"]}
        >>> table |= {"flu": [5, 2, 4, 3], "rsv": [1, 0, 3, 1]}
        >>> try:
        ...     epicell.cases(table)
        ... except epicell.AmbiguousTableError as error:
        ...     print([(r["flags"], r["total"]) for r in error.questions[0]["readings"]])
        [('--value flu', 14.0), ('--value rsv', 5.0), ('--value flu,rsv', 19.0)]
    """

    __module__ = "epicell"

    def __init__(self, message: Message, questions: Sequence[dict[str, Any]] = ()) -> None:
        super().__init__(message)
        self.questions = list(questions)


class EpicellWarning(_Coded, UserWarning):
    """The base of epicell's warnings. One of this very class is about files, a cluster or speed.

    Example:
        >>> import warnings
        >>> import epicell
        >>> with warnings.catch_warnings(action="error", category=epicell.EpicellWarning):
        ...     result = epicell.simulate("sir", seed=1)
    """

    __module__ = "epicell"

    def __str__(self) -> str:
        # pytest-xdist sends a warning's text between processes, and dies on a subclass of `str`.
        return "".join(super().__str__())


class ResultWarning(EpicellWarning):
    """Something that may make a result mislead, or that was left out or assumed in reading a file.

    What was returned also keeps it, among its `notes` or `warnings`.

    Example:
        >>> import warnings
        >>> import epicell
        >>> with warnings.catch_warnings(action="ignore", category=epicell.ResultWarning):
        ...     notes = epicell.simulate("sir", seed=1).notes
    """

    __module__ = "epicell"


def check_language(lang: str) -> None:
    """Refuse a language that has no catalogues."""
    if lang not in LOCALES:
        hint = suggest(lang, LOCALES)
        raise InputError(Message("common.no-language", option("lang"), lang=lang, hint=hint))
