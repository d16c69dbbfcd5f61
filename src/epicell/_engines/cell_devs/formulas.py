"""Each function of the rules as a kernel's source, with {0}, {1} and so on for its arguments.

A formula that calls a compiled routine, as {f}, is a pair of its text and that routine. Most
functions give NaN outside their domain by themselves, and `defined_if` marks the rest.
"""

from collections.abc import Callable
from typing import Any

from epicell._engines.native import distributions, draws, undefined

_Formulas = dict[str, str | tuple[str, Callable[..., Any]]]
_COUNT = "count_neighbours(values, size, cell, row, NEIGHBOURS, %s)"
_PARITY = "{0} - 2 * np.trunc({0} * 0.5)"
"""Exactly `fmod(x, 2)`, without the call."""

_LOGIC: _Formulas = {
    "t": "TRUE",
    "undecided": "UNDECIDED",
    "not": "TRUE - {0}",
    "and": "least({0}, {1})",
    "or": "greatest({0}, {1})",
    "xor": "least(greatest({0}, {1}), TRUE - least({0}, {1}))",
    "imp": "greatest(TRUE - {0}, {1})",
    "eqv": "truth({0} == {1})",
    "=": "truth(is_close({0}, {1}))",
    "!=": "TRUE - truth(is_close({0}, {1}))",
    "<": "less({0}, {1})",
    ">": "less({1}, {0})",
    "<=": "at_most({0}, {1})",
    ">=": "at_most({1}, {0})",
    "if": "select({0} == TRUE, {1}, {2})",
    "ifu": "select({0} == TRUE, {1}, select({0} == FALSE, {2}, {3}))",
    "even": f"truth({_PARITY} == 0)",
    "odd": f"truth(abs({_PARITY}) == 1)",
    "isint": "truth(is_integer({0}))",
    "isprime": ("{f}({0})", undefined.is_prime),
    "isundefined": "truth({0} != {0})",
}
_SPACE: _Formulas = {
    "?": "math.nan",
    "time": "float(frame[TIME])",
    "cellpos": "coordinate(at_int64(frame[SHAPE]), cell, {0})",
    "truecount": _COUNT % "1.0",
    "falsecount": _COUNT % "0.0",
    "undefcount": _COUNT % "math.nan",
    "statecount": _COUNT % "{0}",
}
_ARITHMETIC: _Formulas = {
    "+": "finite({0} + {1})",
    "-": "finite({0} - {1})",
    "*": "finite({0} * {1})",
    "/": "divide({0}, {1})",
    "trunc": "np.floor({0})",
    "truncupper": "np.ceil({0})",
    "round": "np.rint({0})",
    "fractional": "{0} - np.trunc({0})",
    "remainder": "np.fmod({0}, {1})",
    "abs": "abs({0})",
    "sign": "np.sign({0})",
    "min": "select(({0} < {1}) | ({0} != {0}), {0}, {1})",
    "max": "select(({0} > {1}) | ({0} != {0}), {0}, {1})",
    "exp": "finite(math.exp({0}))",
    "ln": "defined_if({0} > 0, math.log({0}))",
    "log": "defined_if({0} > 0, math.log10({0}))",
    "logn": "defined_if(({0} > 0) & ({1} > 0), finite(math.log({0}) / math.log({1})))",
    "sqrt": "math.sqrt({0})",
    "power": "defined_if(({0} >= 0) & is_integer({1}), finite({0} ** {1}))",
    "root": (
        "defined_if(({0} >= 0) & (abs({1}) > 0), select({0} == 0, 0.0, finite({0} ** (1 / {1}))))"
    ),
    "fact": ("{f}({0})", undefined.factorial),
    "comb": ("{f}({0}, {1})", undefined.combinations),
    "gcd": ("{f}({0}, {1})", undefined.gcd),
    "lcm": ("{f}({0}, {1})", undefined.lcm),
    "nextprime": ("{f}({0})", undefined.next_prime),
    "nth_prime": ("{f}({0})", undefined.nth_prime),
}
_GEOMETRY: _Formulas = {
    **{name: f"math.{name}({{0}})" for name in ("sin", "cos", "tanh", "asin", "acos", "atan")},
    **{name: f"finite(math.{name}({{0}}))" for name in ("sinh", "cosh", "asinh", "acosh", "atanh")},
    # As in CD++, an angle as near to a right one as 32 bits can say has an infinite tangent.
    "tan": "finite(select(abs(math.cos({0})) <= 7.55e-8, math.inf, math.tan({0})))",
    "sec": "finite(1 / math.cos({0}))",
    "cosec": "finite(1 / math.sin({0}))",
    "cotan": "finite(1 / math.tan({0}))",
    "sech": "1 / math.cosh({0})",
    "cosech": "finite(1 / math.sinh({0}))",
    "asec": "math.acos(1 / {0})",
    "acotan": "math.pi / 2 - math.atan({0})",
    "asech": "finite(math.acosh(1 / {0}))",
    "acosech": "finite(math.asinh(1 / {0}))",
    "acotanh": "finite(math.atanh(1 / {0}))",
    "hip": "defined_if(({0} >= 0) & ({1} >= 0), finite(math.hypot({0}, {1})))",
    "recttopolar_r": "finite(math.hypot({0}, {1}))",
    "recttopolar_angle": "math.atan(divide({1}, {0}))",
    "polartorect_x": "defined_if({0} >= 0, {0} * math.cos({1}))",
    "polartorect_y": "defined_if({0} >= 0, {0} * math.sin({1}))",
}
_UNITS: _Formulas = {
    "radtodeg": "finite({0} * 180 / math.pi)",
    "degtorad": "finite({0} * math.pi / 180)",
    "cmtoinch": "{0} / 2.54",
    "inchtocm": "finite({0} * 2.54)",
    # CD++ puts the freezing point at 273 K.
    "ctok": "{0} + 273",
    "ktoc": "{0} - 273",
    "ctof": "finite(9 * {0} / 5 + 32)",
    "ftoc": "finite(({0} - 32) * 5 / 9)",
    "ktof": "finite(9 * ({0} - 273) / 5 + 32)",
    "ftok": "finite(({0} - 32) * 5 / 9 + 273)",
}
_RANDOM: _Formulas = {
    "random": ("{f}({key}, cell, 0.0, 1.0)", draws.draw_uniform),
    "randomsign": ("select({f}({key}, cell, 0.0, 1.0) < 0.5, -1.0, 1.0)", draws.draw_uniform),
    "uniform": ("defined_if({0} <= {1}, finite({f}({key}, cell, {0}, {1})))", draws.draw_uniform),
    "randint": ("defined_if({0} >= 0, np.rint({f}({key}, cell, 0.0, {0})))", draws.draw_uniform),
    "normal": ("finite({f}({key}, cell, {0}, {1}))", draws.draw_normal),
    "exponential": ("finite({f}({key}, cell, {0}))", draws.draw_exponential),
    "poisson": ("{f}({key}, cell, {0})", distributions.draw_poisson),
    "binomial": ("{f}({key}, cell, {0}, {1})", distributions.draw_binomial),
    "chi": ("finite({f}({key}, cell, {0} / 2, 2.0))", draws.draw_gamma),
    "beta": ("{f}({key}, cell, {0}, {1})", distributions.draw_beta),
    # The rate comes first, and then the shape.
    "gamma": ("defined_if({0} > 0, finite({f}({key}, cell, {1}, 1 / {0})))", draws.draw_gamma),
    "f": ("finite({f}({key}, cell, {0}, {1}))", distributions.draw_f),
}
FORMULAS = _LOGIC | _SPACE | _ARITHMETIC | _GEOMETRY | _UNITS | _RANDOM
