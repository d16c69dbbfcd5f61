"""Each function of the rules as a kernel's source, with {0}, {1} and so on for its arguments.

A name in <> is a routine that is compiled once. Most functions give NaN outside their domain by
themselves; `only` marks the rest.
"""

_COUNT = "count(values, size, cell, row, NEIGHBOURS, %s)"

_LOGIC = {
    "t": "TRUE",
    "undecided": "UNDECIDED",
    "not": "TRUE - {0}",
    "and": "min({0}, {1})",
    "or": "max({0}, {1})",
    "xor": "min(max({0}, {1}), TRUE - min({0}, {1}))",
    "imp": "max(TRUE - {0}, {1})",
    "eqv": "truth({0} == {1})",
    "=": "truth(same({0}, {1}))",
    "!=": "TRUE - truth(same({0}, {1}))",
    "<": "less({0}, {1})",
    ">": "less({1}, {0})",
    "<=": "at_most({0}, {1})",
    ">=": "at_most({1}, {0})",
    "if": "select({0} == TRUE, {1}, {2})",
    "ifu": "select({0} == TRUE, {1}, select({0} == FALSE, {2}, {3}))",
    "even": "truth(np.fmod({0}, 2.0) == 0)",
    "odd": "truth(abs(np.fmod({0}, 2.0)) == 1)",
    "isint": "truth(is_whole({0}))",
    "isprime": "<is_prime>({0})",
    "isundefined": "truth({0} != {0})",
}
_SPACE = {
    "?": "math.nan",
    "time": "float(frame[TIME])",
    "cellpos": "<coordinate>(at_int64(frame[SHAPE]), cell, {0})",
    "truecount": _COUNT % "1.0",
    "falsecount": _COUNT % "0.0",
    "undefcount": _COUNT % "math.nan",
    "statecount": _COUNT % "{0}",
}
_ARITHMETIC = {
    "+": "finite({0} + {1})",
    "-": "finite({0} - {1})",
    "*": "finite({0} * {1})",
    "/": "over({0}, {1})",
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
    "ln": "only({0} > 0, math.log({0}))",
    "log": "only({0} > 0, math.log10({0}))",
    "logn": "only(({0} > 0) & ({1} > 0), finite(math.log({0}) / math.log({1})))",
    "sqrt": "math.sqrt({0})",
    "power": "only(({0} >= 0) & is_whole({1}), finite({0} ** {1}))",
    "root": "only(({0} >= 0) & (abs({1}) > 0), select({0} == 0, 0.0, finite({0} ** (1 / {1}))))",
    "fact": "<factorial>({0})",
    "comb": "<combinations>({0}, {1})",
    "gcd": "<common_divisor>({0}, {1})",
    "lcm": "finite(abs({0} / max(<common_divisor>({0}, {1}), 1.0) * {1}))",
    "nextprime": "<next_prime>({0})",
    "nth_prime": "<nth_prime>({0})",
}
_GEOMETRY = {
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
    "hip": "only(({0} >= 0) & ({1} >= 0), finite(math.hypot({0}, {1})))",
    "recttopolar_r": "finite(math.hypot({0}, {1}))",
    "recttopolar_angle": "math.atan(over({1}, {0}))",
    "polartorect_x": "only({0} >= 0, {0} * math.cos({1}))",
    "polartorect_y": "only({0} >= 0, {0} * math.sin({1}))",
}
_UNITS = {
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
_CHANCE = {
    "random": "<draw_uniform>({key}, cell, 0.0, 1.0)",
    "randomsign": "select(<draw_uniform>({key}, cell, 0.0, 1.0) < 0.5, -1.0, 1.0)",
    "uniform": "only({0} <= {1}, finite(<draw_uniform>({key}, cell, {0}, {1})))",
    "randint": "only({0} >= 0, np.rint(<draw_uniform>({key}, cell, 0.0, {0})))",
    "normal": "finite(<draw_normal>({key}, cell, {0}, {1}))",
    "exponential": "finite(<draw_exponential>({key}, cell, {0}))",
    "poisson": "<draw_poisson>({key}, cell, {0})",
    "binomial": "<draw_binomial>({key}, cell, {0}, {1})",
    "chi": "finite(<draw_gamma>({key}, cell, {0} / 2, 2.0))",
    "beta": "<draw_beta>({key}, cell, {0}, {1})",
    # The rate comes first, and then the shape.
    "gamma": "only({0} > 0, finite(<draw_gamma>({key}, cell, {1}, 1 / {0})))",
    "f": "finite(<draw_ratio>({key}, cell, {0}, {1}))",
}
FORMULAS = _LOGIC | _SPACE | _ARITHMETIC | _GEOMETRY | _UNITS | _CHANCE
