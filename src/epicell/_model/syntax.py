"""Parse an expression into a syntax tree. Nothing here gives a name its meaning."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass

MOST_DEPTH, MOST_CHARACTERS = 100, 50_000

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)?)
    | (?P<text>'[^']*'|"[^"]*"|‘[^’]*’|“[^”]*”)
    | (?P<symbol>\*\*|//|[<>=!]=|\S)
    )""",
    re.VERBOSE,
)
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "≠": "!="}
_KEYWORDS = ("and", "or", "not", "if", "else")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 10)
_BINDING = (
    {"if": _IF, "or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "**": _POWER}
    | dict.fromkeys(COMPARISONS, _COMPARE)
    | dict.fromkeys(("*", "/", "//", "%"), _PRODUCT)
)
_HINTS = {
    "=": "Compare with '=='.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not'.",
    ",": "Write decimals with a point, as in 0.5.",
    "'": "Close the quote.",
    '"': "Close the quote.",
    ")": "Check the brackets.",
    "in": "Write a == 1 or a == 2.",
    **dict.fromkeys(("day", "days", "weeks", "días", "semanas"), "Leave the unit out."),
}


class ExpressionError(Exception):
    """A fault in an expression, worded to follow the name of what holds the expression."""


@dataclass(frozen=True)
class Syntax:
    """`kind` is number, text, name, call or operator."""

    kind: str
    text: str
    args: tuple["Syntax", ...] = ()
    depth: int = 0


def is_name(text: str) -> bool:
    """Tell whether an expression could refer to `text` by name."""
    return bool(re.fullmatch(r"[^\W\d]\w*", text)) and text not in _KEYWORDS


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Syntax:
    """Return the tree of an expression."""
    if len(text) > MOST_CHARACTERS:
        raise ExpressionError(f"is too long: over {MOST_CHARACTERS:,} characters. Use a table.")
    parser = _Parser(unicodedata.normalize("NFC", text))
    if percent := re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*", text):
        return parser.node("operator", "/", Syntax("number", percent[1]), Syntax("number", "100"))
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text if len(text) < 80 else text[:77] + "..."
        self.tokens: list[tuple[str, str]] = []
        for match in _TOKEN.finditer(text.strip()):
            kind = str(match.lastgroup)
            word = _SPELLINGS.get(match[kind], match[kind])
            self.tokens.append(("symbol" if word in _KEYWORDS else kind, word))
        self.tokens = [("symbol", ""), *reversed(self.tokens)]

    def peek(self) -> str | None:
        kind, word = self.tokens[-1]
        return word if kind == "symbol" else None

    def take(self, symbol: str) -> bool:
        return self.peek() == symbol and bool(self.tokens.pop())

    def expect(self, symbol: str) -> None:
        if not self.take(symbol):
            raise self.unexpected(f"Add '{symbol}'." if symbol else "Put an operator before it.")

    def unexpected(self, fix: str) -> ExpressionError:
        word = self.tokens[-1][1]
        if not word:
            return ExpressionError(f"has '{self.text}', which ends too soon. {fix}")
        return ExpressionError(
            f"has '{self.text}', where '{word}' is out of place. {_HINTS.get(word, fix)}"
        )

    def node(self, kind: str, text: str, *args: Syntax) -> Syntax:
        depth = 1 + max((arg.depth for arg in args), default=0)
        self.check(depth)
        return Syntax(kind, text, args, depth)

    def check(self, depth: int) -> None:
        if depth > MOST_DEPTH:
            raise ExpressionError(f"is nested more than {MOST_DEPTH} deep. Simplify it.")

    def expression(self, above: int, depth: int) -> Syntax:
        """Parse as far as operators bind tighter than `above`."""
        self.check(depth)
        left, compared = self.operand(depth + 1), None
        while (binding := _BINDING.get(self.peek() or "", 0)) > above:
            operator = self.tokens.pop()[1]
            if operator == "if":
                condition = self.expression(_IF, depth + 1)
                self.expect("else")
                return self.node("operator", "if", condition, left, self.expression(0, depth + 1))
            right = self.expression(_PRODUCT if operator == "**" else binding, depth + 1)
            if binding == _COMPARE and compared:
                left = self.node(
                    "operator", "and", left, self.node("operator", operator, compared, right)
                )
            else:
                left = self.node("operator", operator, left, right)
            compared = right if binding == _COMPARE else None
        return left

    def operand(self, depth: int) -> Syntax:
        if self.take("not"):
            return self.node("operator", "not", self.expression(_NOT, depth))
        if self.take("-"):
            return self.node("operator", "neg", self.expression(_SIGN, depth))
        if self.take("+"):
            return self.expression(_SIGN, depth)
        if self.take("("):
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if self.peek() is not None:
            raise self.unexpected("A number or a name must come there.")
        kind, word = self.tokens.pop()
        if kind == "number":
            word = word.replace("_", "")
            if math.isinf(float(word)):
                raise ExpressionError(f"has the number {word[:20]}, which is too large. Reduce it.")
        if kind == "name" and self.take("("):
            return self.node("call", word, *self.arguments(depth))
        return Syntax(kind, word[1:-1] if kind == "text" else word)

    def arguments(self, depth: int) -> list[Syntax]:
        args: list[Syntax] = []
        while not self.take(")"):
            args.append(self.expression(0, depth))
            if not self.take(","):
                self.expect(")")
                break
        return args
