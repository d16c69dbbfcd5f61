"""The truths and numbers that YAML 1.1 has and 1.2 does not, such as yes, 010 and 1:30."""

import functools
import re

_TRUTHS = {"yes": "true", "on": "true", "no": "false", "off": "false"}
"""As in PyYAML, y and n are left as text: in a model, they are far more often names."""
_OCTAL = re.compile(r"0[0-7]+")
_SEXAGESIMAL = re.compile(r"([0-9]{1,15}(?::[0-5]?[0-9]){1,8})(\.[0-9]*)?")


class Respelled(str):
    """A scalar of YAML 1.1 in the spelling of 1.2. Where a name is wanted, it is what was `typed`.

    So `directed: off` is false, while `states: [on, off]` names two states.
    """

    typed: str


def respell(text: str) -> str:
    """Return a truth or a number of YAML 1.1 as a `Respelled`, if 1.2 spells it in another way."""
    sign, digits = "-" * text.startswith("-"), text.lstrip("+-").replace("_", "")
    if text.casefold() in _TRUTHS:
        scalar = Respelled(_TRUTHS[text.casefold()])
    elif len(digits) > 64:
        return text
    elif _OCTAL.fullmatch(digits):
        scalar = Respelled(f"{sign}{int(digits, 8)}")
    elif re.fullmatch(r"0b[01]+|0x[0-9a-fA-F]+", digits):
        scalar = Respelled(f"{sign}{int(digits, 0)}")
    elif match := _SEXAGESIMAL.fullmatch(digits):
        whole = functools.reduce(lambda high, low: 60 * high + low, map(int, match[1].split(":")))
        scalar = Respelled(f"{sign}{whole}{match[2] or ''}")
    else:
        return text
    scalar.typed = text
    return scalar
