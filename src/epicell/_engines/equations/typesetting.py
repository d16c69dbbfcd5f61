"""SymPy expressions as text and as MathML, which browsers typeset with no script."""

import html
import re
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from epicell._engines.equations.symbolic import Expression, Symbolic

_MOST_CLASSES_SHOWN = 6
_GREEK = dict(
    zip(
        [
            "alpha",
            "beta",
            "gamma",
            "delta",
            "epsilon",
            "eta",
            "theta",
            "kappa",
            "lambda",
            "mu",
            "nu",
            "rho",
            "sigma",
            "tau",
            "phi",
            "psi",
            "omega",
        ],
        "αβγδεηθκλμνρστφψω",
        strict=True,
    )
)
_SIGNS = {"<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}


class _Printer(StrPrinter):  # type: ignore[misc]
    def _print_Float(self, value: Any) -> str:
        return f"{float(value):.6g}"

    def _print_Add(self, value: Any, order: Any = None) -> str:
        parts = [
            f"- {self.parenthesize(-term, 45)}"
            if term.could_extract_minus_sign()
            else f"+ {self._print(term)}"
            for term in _terms(value)
        ]
        return re.sub(r"^\+ |(?<=^-) ", "", " ".join(parts))

    def _print_Mul(self, value: Any) -> str:
        if value.args[0].is_Float and abs(float(value.args[0])) == 1:
            return str(self._print(sympy.Mul(int(value.args[0]), *value.args[1:])))
        return str(super()._print_Mul(sympy.Mul(*_factors(value), evaluate=False)))


def _terms(e: Expression) -> list[Expression]:
    """Put gains before losses."""
    return sorted(e.as_ordered_terms(), key=lambda term: term.could_extract_minus_sign())


def _factors(e: Expression) -> list[Expression]:
    """Put numbers first, then parameters, then states."""
    return sorted(
        (f for f in e.args if not (f.is_Float and float(f) == 1)),
        key=lambda f: (not f.is_Number, not f.is_Symbol, str(f)[0].isupper(), str(f)),
    )


def as_text(expression: Expression) -> str:
    return str(_Printer({"order": "none"}).doprint(expression))


def as_mathml(expression: Expression) -> str:
    """Return the inside of a <math> element. Every name in it is escaped."""
    e = expression
    if e.is_Symbol:
        return _symbol(e.name)
    if e.is_Add:
        parts = [
            _sign("−") + _factor(-t) if t.could_extract_minus_sign() else _sign("+") + as_mathml(t)
            for t in _terms(e)
        ]
        return _row("".join(parts).removeprefix(_sign("+")))
    if (e.is_Mul or e.is_Number) and e.could_extract_minus_sign():
        return _row(_sign("−"), _factor(-e))
    if e.is_Mul or e.is_Pow or e.is_Rational:
        top, bottom = sympy.fraction(e, exact=True)
        if bottom != 1:
            return f"<mfrac>{_row(as_mathml(top))}{_row(as_mathml(bottom))}</mfrac>"
    if e.is_Mul:
        return _row('<mspace width="0.22em"></mspace>'.join(map(_factor, _factors(e))))
    if e.is_Pow:
        base = as_mathml(e.base) if e.base.is_Atom else _bracketed(e.base)
        return f"<msup>{base}{_row(as_mathml(e.exp))}</msup>"
    if e.is_Number:
        return f"<mn>{as_text(e)}</mn>"
    if e.is_Relational:
        return _row(as_mathml(e.lhs), _sign(_SIGNS.get(e.rel_op, e.rel_op)), as_mathml(e.rhs))
    if isinstance(e, sympy.Piecewise):
        rows = "".join(
            f"<mtr><mtd>{as_mathml(v)}</mtd><mtd>{as_mathml(c) * (c != sympy.true)}</mtd></mtr>"
            for v, c in e.args
        )
        return _row(_sign("{"), f"<mtable>{rows}</mtable>")
    if isinstance(e, sympy.And | sympy.Or):
        return _sign("∧" if isinstance(e, sympy.And) else "∨").join(map(_bracketed, e.args))  # noqa: RUF001
    if not e.args:
        return f"<mi>{html.escape(as_text(e))}</mi>"
    inside = _row(_sign("("), _sign(",").join(map(as_mathml, e.args)), _sign(")"))
    return _row(f"<mi>{type(e).__name__.lower()}</mi>", inside)


def _row(*parts: str) -> str:
    return f"<mrow>{''.join(parts)}</mrow>"


def _sign(text: str) -> str:
    return f"<mo>{html.escape(text)}</mo>"


def _bracketed(e: Expression) -> str:
    return _row(_sign("("), as_mathml(e), _sign(")"))


def _factor(e: Expression) -> str:
    return _bracketed(e) if e.is_Add else as_mathml(e)


def _symbol(name: str) -> str:
    stem = name.rstrip("0123456789")
    index, stem = name[len(stem) :], stem.removesuffix("_")
    if not stem.isidentifier():
        return f"<mtext>{html.escape(name)}</mtext>"
    letter = f"<mi>{_GREEK.get(stem, stem)}</mi>"
    return f"<msub>{letter}<mn>{index}</mn></msub>" if index else letter


def equations(symbolic: Symbolic) -> dict[str, Any]:
    """Return the first classes' equations, as text and as MathML, and the classes' names."""
    system, texts, typeset = symbolic.system, [], []
    for k in range(min(system.shape[0], _MOST_CLASSES_SHOWN)):
        for symbol, change in zip(symbolic.compartments(k), symbolic.changes(k), strict=True):
            name, d = as_mathml(symbol), '<mi mathvariant="normal">d</mi>'
            left = (f"d{symbol}/dt", f"<mfrac>{_row(d, name)}{_row(d, '<mi>t</mi>')}</mfrac>")
            left = (
                left
                if system.is_continuous
                else (f"Δ{symbol}", _row('<mi mathvariant="normal">Δ</mi>', name))
            )
            texts.append(f"{left[0]} = {as_text(change)}")
            typeset.append(left[1] + _sign("=") + as_mathml(change))
    classes = system.strata.labels if system.shape[0] > 1 else []
    return {
        "equations": texts,
        "mathml": typeset,
        "classes": classes,
        "class_count": system.shape[0],
    }
