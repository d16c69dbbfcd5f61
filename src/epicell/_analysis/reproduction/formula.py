"""The closed form of the differential equations' R0."""

import math
from typing import Any

import numpy as np

from epicell._analysis.steady import Steady

_MOST_IN_FORMULA = 6


def formula(steady: Steady, value: float) -> dict[str, str] | None:
    """Return R0 in the model's parameters, if it has a closed form, which is checked by value."""
    import sympy

    from epicell._engines.equations.symbolic import Symbolic
    from epicell._engines.equations.typesetting import as_mathml, as_text

    system = steady.system
    if (
        system.shape[0] > 1
        or steady.is_infected.sum() > _MOST_IN_FORMULA
        or not 0 < value < math.inf
    ):
        return None
    symbolic = Symbolic(system, at_start=True)
    names, changes = symbolic.compartments(0), symbolic.changes(0)
    ill = np.flatnonzero(steady.is_infected).tolist()
    flows = [
        (channel.target, symbolic.flow(c, 0))
        for c, channel in enumerate(system.channels)
        if steady.infecting[c]
    ]
    if any(flow.free_symbols - {*names, *symbolic.values} for _, flow in flows):
        return None
    new = sympy.Matrix([sum(flow for target, flow in flows if target == state) for state in ill])
    onward, rest = (
        new - sympy.Matrix([changes[state] for state in ill]),
        _disease_free(steady, symbolic),
    )
    try:
        new, onward = (part.jacobian([names[s] for s in ill]).subs(rest) for part in (new, onward))
        matrix = (onward.T.LUsolve(new.T)).T.applyfunc(sympy.factor)
        for candidate in (matrix.trace(), sympy.Max(*matrix.diagonal())):
            if math.isclose(float(candidate.subs(symbolic.values)), value, rel_tol=1e-5):
                tidy = sympy.factor(candidate)
                return {"text": as_text(tidy), "mathml": as_mathml(tidy)}
    except (TypeError, ValueError, ArithmeticError, sympy.PolynomialError):
        pass  # SymPy's ways of saying that there is no closed form.
    return None


def _disease_free(steady: Steady, symbolic: Any) -> dict[Any, Any]:
    """Solve for the healthy states if their equations are linear. Otherwise give them names."""
    import sympy

    names, shares = symbolic.compartments(0), steady.disease_free
    rest = {name: 0 for name, share in zip(names, shares, strict=True) if not share}
    left = [name for name in names if name not in rest]
    balance = [change.subs(rest) for change in symbolic.changes(0)]
    try:
        solved = sympy.linsolve([*balance, sum(left) - symbolic.population], left)
    except (ValueError, sympy.PolynomialError):
        solved = ()
    for values in solved:
        if not any(value.free_symbols & set(left) for value in values):
            return rest | dict(zip(left, values, strict=True))
    for name in left:
        rest[name] = sympy.Symbol(f"{name}0")
        symbolic.values[rest[name]] = shares[names.index(name)] * steady.population
    return rest
