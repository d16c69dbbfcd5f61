"""Put an error or a warning into the reader's language."""

from epicell._errors import check_language
from epicell._messages import translation
from epicell._messages.templates import Interface


def translate(message: object, lang: str, *, interface: Interface | None = None) -> str:
    """Put an error, a warning or a note into a language.

    Args:
        message: An `InputError`, an `EpicellWarning`, one of a result's notes, or its `str`.
        lang: "en" or "es".
        interface: "python" calls an option by its argument, and "terminal" by its flag. By
            default, as the message does.

    Returns:
        The text. One that is not epicell's comes back as it is.

    Example:
        >>> try:
        ...     epicell.simulate("sir", method="rk4")
        ... except epicell.InputError as error:
        ...     print(epicell.translate(error, "en", interface="terminal"))
        --method: it only serves differential equations. Add --engine ode.
    """
    check_language(lang)
    return translation.translate(str(message), lang, interface)
