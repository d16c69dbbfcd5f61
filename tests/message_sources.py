"""Find the text of errors and warnings in the source, wherever it stands."""

import ast
import itertools
import re
from collections.abc import Iterator
from pathlib import Path

import epicell

HOLE = "§"
_NOT_SAID = ("Option", "Argument", "optional", "_number", "print", "compile", "fullmatch")
"""Calls whose text is help, plain output or a pattern."""


def _forms(node: ast.AST) -> list[str]:
    """Return the texts that an expression may give, with a hole for what is not written out."""
    match node:
        case ast.Constant(str(text)):
            return [text]
        case ast.JoinedStr(parts):
            return ["".join(texts) for texts in itertools.product(*map(_forms, parts))]
        case ast.FormattedValue(value):
            return _forms(value)
        case ast.IfExp(_, first, second):
            return _forms(first) + _forms(second)
        case ast.BinOp(ast.Constant(str(text)), ast.Mult()):
            return [text, ""]
    return [HOLE]


def _texts(node: ast.AST) -> Iterator[str]:
    match node:
        case ast.Expr(ast.Constant()) | ast.keyword("description" | "help"):
            return
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)) if name in _NOT_SAID:
            return
        case ast.Dict(keys) if "description" in [getattr(key, "value", "") for key in keys]:
            return
        # The flags for reading cases keep their help in a table: a type, a metavar and a text.
        case ast.Tuple([_, ast.Constant(str(metavar)), _]) if metavar.isupper():
            return
        case ast.Constant() | ast.JoinedStr():
            yield from _forms(node)
            for part in getattr(node, "values", ()):
                if isinstance(part, ast.FormattedValue):
                    yield from _texts(part.value)
            return
    for child in ast.iter_child_nodes(node):
        yield from _texts(child)


def _carried(tree: ast.AST) -> Iterator[str]:
    """Yield the text that is plainly raised or noted, however it is punctuated."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and re.search(
            r"(InputError|ExpressionError|\berror|_error|note|(notes|remarks)\.append)$",
            ast.unparse(node.func),
        ):
            yield from (text for value in node.args[-1:] for text in _forms(value))


def literals() -> tuple[set[str], set[str]]:
    """Return all the library's texts, and those among them that are given to an error or a note."""
    found, carried, root = set(), set(), Path(epicell.__file__).parent
    for path in root.rglob("*.py"):
        # Once it has started, the studio has phrases of its own.
        if "_studio" not in path.relative_to(root).parts or path.name == "launching.py":
            tree = ast.parse(path.read_text("utf-8"))
            found.update(_texts(tree))
            carried.update(_carried(tree))
    return found, carried


def sentences(text: str) -> list[str]:
    """Split a text into sentences, without the holes for other sentences before and after."""
    gap = (
        rf"(?<=[^.][.?]) +|(?<=[a-z]\.)(?={HOLE}$)|(?:^|(?<=[.?] )){HOLE} (?=[A-Z](?:[a-z]| [a-z]))"
    )
    parts = re.split(gap, text.strip())
    return [part for part in parts if re.search("[A-Za-z]{2}", part)]
