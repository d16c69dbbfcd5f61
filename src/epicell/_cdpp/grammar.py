"""Parse a key's values with the Lark grammar, and word its errors."""

import functools
import re
import string
from importlib import resources
from typing import Any

import lark

from epicell._cdpp.passages import Passage, quoted

_SHAPES = {
    "rule": "Write rule : VALUE DELAY { CONDITION }, as in rule : 1 100 { (0,0) = 0 }.",
    "dim": "Write dim : (ROWS,COLUMNS).",
    "neighbors": "Write neighbors : (-1,0) (0,0) (1,0).",
    "zones": "Write zone : SECTION { (1,0)..(5,3) (7,7) }.",
}
# Unlike str.lower, this keeps every offset.
_LOWER = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


@functools.cache
def _parser() -> lark.Lark:
    grammar = (resources.files(__package__) / "grammar.lark").read_text("utf-8")
    return lark.Lark(grammar, parser="lalr", start=list(_SHAPES), maybe_placeholders=False)


def parse(passage: Passage, start: str) -> lark.Tree[lark.Token]:
    """Return the tree of a rule, or of `dim`, `neighbors` or `zones`, in lower case."""
    text = passage.text.translate(_LOWER)
    try:
        return _parser().parse(text, start)
    except lark.UnexpectedInput as error:
        offset = error.pos_in_stream or 0
        if isinstance(error, lark.UnexpectedToken) and error.token.type == "$END":
            problem = "this ends too soon."
        else:
            problem = f"{quoted(passage.text[offset:], 20)} does not fit here."
        hint = _SHAPES[start]
        if text.count("(") != text.count(")"):
            hint = f"There are {text.count('(')} '(' and {text.count(')')} ')'. Pair them."
        elif start == "rule" and re.match("[<>!=]", text[offset:]):
            hint = "A comparison has two sides. Join several with 'and'."
        raise passage.error(f"{problem} {hint}", offset) from None


def position_of(tree: Any) -> tuple[int, ...]:
    return tuple(map(int, tree.children[1:]))


def offset_of(tree: Any) -> int:
    """Return where a position starts in its passage."""
    return int(tree.children[0].start_pos)


def written(position: Any) -> str:
    return f"({','.join(map(str, position))})"
