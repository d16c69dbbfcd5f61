"""Parse an expression into a syntax tree. Nothing here gives a name its meaning."""

import functools
import math
import re
import unicodedata
from dataclasses import dataclass

from epicell._messages import Message

_MAX_DEPTH = 100
_MAX_CHARACTERS = 50_000

_TOKEN = re.compile(
    r"""\s*(?:
      (?P<number>(?:[0-9][0-9_]*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
    | (?P<name>[^\W\d]\w*(?:\.[^\W\d]\w*)?)
    | (?P<text>'[^']*'|"[^"]*"|‘[^’]*’|“[^”]*”)
    | (?P<symbol>\*\*|//|[<>=!]=|\S)
    )""",
    re.VERBOSE,
)
_ALTERNATIVE_SYMBOLS = {
    "^": "**",
    "−": "-",
    "–": "-",
    "×": "*",
    "·": "*",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
}
_KEYWORDS = ("and", "or", "not", "if", "else")
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_IF, _OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 10)
_PRECEDENCE = (
    {"if": _IF, "or": _OR, "and": _AND, "+": _SUM, "-": _SUM, "**": _POWER}
    | dict.fromkeys(COMPARISONS, _COMPARE)
    | dict.fromkeys(("*", "/", "//", "%"), _PRODUCT)
)
_HINTS = {
    "=": "expressions.hint-equals",
    "&": "expressions.hint-and",
    "|": "expressions.hint-or",
    "!": "expressions.hint-not",
    ",": "expressions.hint-decimal-point",
    "'": "expressions.hint-quote",
    '"': "expressions.hint-quote",
    ")": "expressions.hint-brackets",
    "in": "expressions.hint-in",
    **dict.fromkeys(("day", "days", "weeks", "días", "semanas"), "expressions.hint-unit"),
}
"""The fix for a token that is out of place, where its likely meaning is known."""


class ExpressionError(Exception):
    """A fault in an expression: a message that lacks its subject, such as "rule S -> I"."""

    def __init__(self, code: str, /, **arguments: object) -> None:
        self.code, self.arguments = code, arguments

    def with_subject(self, subject: str) -> Message:
        """Return the whole message, given what holds the expression."""
        return Message(self.code, subject=subject, **self.arguments)


@dataclass(frozen=True)
class Syntax:
    """A node of a syntax tree. `kind` is number, text, name, call or operator."""

    kind: str
    text: str
    args: tuple["Syntax", ...] = ()
    depth: int = 0


def is_name(text: str) -> bool:
    """Tell whether an expression could refer to `text` by name."""
    return bool(re.fullmatch(r"[^\W\d]\w*", text)) and text not in _KEYWORDS


def names_in(syntax: Syntax) -> list[str]:
    """Return the names that an expression reads, other than those of functions."""
    own = [syntax.text] if syntax.kind == "name" else []
    return own + [name for arg in syntax.args for name in names_in(arg)]


@functools.lru_cache(maxsize=4096)
def parse(text: str) -> Syntax:
    """Return the tree of an expression. A lone percentage, such as 10%, is that share."""
    if len(text) > _MAX_CHARACTERS:
        raise ExpressionError("expressions.too-long", limit=_MAX_CHARACTERS)
    parser = _Parser(unicodedata.normalize("NFC", text))
    if percent := re.fullmatch(r"\s*([0-9]+\.?[0-9]*|\.[0-9]+)\s*%\s*", text):
        return parser.node("operator", "/", Syntax("number", percent[1]), Syntax("number", "100"))
    tree = parser.expression(0, 0)
    parser.expect("")
    return tree


class _Parser:
    """A parser by precedence climbing (Pratt, 1973), with the precedences of Python.

    `tokens` is a stack with the next token on top, and an empty symbol for the end of the text.
    """

    def __init__(self, text: str) -> None:
        self.text = text if len(text) < 80 else text[:77] + "..."
        self.tokens: list[tuple[str, str]] = []
        for match in _TOKEN.finditer(text.strip()):
            kind = str(match.lastgroup)
            word = _ALTERNATIVE_SYMBOLS.get(match[kind], match[kind])
            self.tokens.append(("symbol" if word in _KEYWORDS else kind, word))
        self.tokens = [("symbol", ""), *reversed(self.tokens)]

    def peek(self) -> str | None:
        """Return the next token if it is a symbol, and None if it is an operand."""
        kind, word = self.tokens[-1]
        return word if kind == "symbol" else None

    def accept(self, symbol: str) -> bool:
        return self.peek() == symbol and bool(self.tokens.pop())

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            code = "expressions.hint-add" if symbol else "expressions.hint-operator"
            raise self.unexpected(Message(code, symbol=symbol))

    def unexpected(self, fix: Message) -> ExpressionError:
        """Return the error for the next token. `fix` serves unless the token has a better one."""
        word = self.tokens[-1][1]
        if not word:
            return ExpressionError("expressions.ends-too-soon", text=self.text, fix=fix)
        fix = Message(_HINTS[word]) if word in _HINTS else fix
        return ExpressionError("expressions.out-of-place", text=self.text, word=word, fix=fix)

    def node(self, kind: str, text: str, *args: Syntax) -> Syntax:
        depth = 1 + max((arg.depth for arg in args), default=0)
        self.check_depth(depth)
        return Syntax(kind, text, args, depth)

    def check_depth(self, depth: int) -> None:
        if depth > _MAX_DEPTH:
            raise ExpressionError("expressions.too-deep", limit=_MAX_DEPTH)

    def expression(self, min_precedence: int, depth: int) -> Syntax:
        """Parse for as long as the operators bind tighter than `min_precedence`."""
        self.check_depth(depth)
        left, last_compared = self.operand(depth + 1), None
        while (precedence := _PRECEDENCE.get(self.peek() or "", 0)) > min_precedence:
            operator = self.tokens.pop()[1]
            if operator == "if":
                condition = self.expression(_IF, depth + 1)
                self.expect("else")
                return self.node("operator", "if", condition, left, self.expression(0, depth + 1))
            # Powers group to the right, and a < b < c is a < b and b < c.
            right = self.expression(_PRODUCT if operator == "**" else precedence, depth + 1)
            if precedence == _COMPARE and last_compared:
                comparison = self.node("operator", operator, last_compared, right)
                left = self.node("operator", "and", left, comparison)
            else:
                left = self.node("operator", operator, left, right)
            last_compared = right if precedence == _COMPARE else None
        return left

    def operand(self, depth: int) -> Syntax:
        """Parse a literal, a name, a call, brackets, or a prefix operator and its operand."""
        if self.accept("not"):
            return self.node("operator", "not", self.expression(_NOT, depth))
        if self.accept("-"):
            return self.node("operator", "neg", self.expression(_SIGN, depth))
        if self.accept("+"):
            return self.expression(_SIGN, depth)
        if self.accept("("):
            inner = self.expression(0, depth)
            self.expect(")")
            return inner
        if self.peek() is not None:
            raise self.unexpected(Message("expressions.hint-operand"))
        kind, word = self.tokens.pop()
        if kind == "number":
            word = word.replace("_", "")
            if math.isinf(float(word)):
                raise ExpressionError("expressions.number-too-large", number=word[:20])
        if kind == "name" and self.accept("("):
            return self.node("call", word, *self.arguments(depth))
        return Syntax(kind, word[1:-1] if kind == "text" else word)

    def arguments(self, depth: int) -> list[Syntax]:
        """Parse the arguments of a call, and its closing bracket."""
        args: list[Syntax] = []
        while not self.accept(")"):
            args.append(self.expression(0, depth))
            if not self.accept(","):
                self.expect(")")
                break
        return args
