"""Fixed values that stand for a random draw: its mean, or its quantiles."""

import math
import zlib
from typing import Any

import numpy as np

from epicell._model import tree
from epicell._model.tree import Node


def mean_of_draws(node: Node) -> Node:
    """Put each draw's mean in its place."""

    def mean(part: Node) -> Node:
        if not isinstance(part, tree.Draw):
            return part
        first, last, half = part.args[0], part.args[-1], tree.Number(0.5)
        return {
            "uniform": tree.op("*", half, tree.op("+", first, last)),
            "gamma": tree.op("*", first, last),
            "weibull": tree.op("*", last, _gamma_function(tree.op("/", tree.ONE, first))),
            "lognormal": tree.op(
                "exp", tree.op("+", first, tree.op("*", half, tree.op("*", last, last)))
            ),
        }.get(part.distribution, first)

    return tree.rewrite(node, mean)


def _gamma_function(x: Node) -> Node:
    """Return Γ(1 + x) as arithmetic, good to 1e-9: Stirling's series at x + 7, and then down."""
    op, number = tree.op, tree.Number
    z = op("+", x, number(7.0))
    terms = [op("*", op("-", z, number(0.5)), op("log", z)), op("neg", z)]
    terms.append(number(math.log(2 * math.pi) / 2))
    for power, divisor in ((1, 12.0), (3, -360.0), (5, 1260.0)):
        terms.append(op("/", op("**", z, number(-float(power))), number(divisor)))
    factors = [op("+", x, number(float(k))) for k in range(1, 7)]
    return op("/", op("exp", tree.joined("+", terms)), tree.joined("*", factors))


def quantiles(node: tree.Draw, args: list[Any], size: int, batch: slice = slice(None)) -> Any:
    """Return a batch of `size` evenly spaced quantiles of a draw, as a column.

    Each draw has them in an order of its own, so several together form a Latin hypercube sample
    (McKay, Beckman and Conover, 1979).
    """
    from scipy.special import gammaincinv, ndtri

    order = np.random.default_rng(zlib.crc32(str(node.stream).encode())).permutation(size)
    u, first, last = ((order[batch] + 0.5) / size)[:, None], args[0], args[-1]
    match node.distribution:
        case "uniform":
            return first + (last - first) * u
        case "gamma":
            return gammaincinv(first, u) * last
        case "exponential":
            return -first * np.log1p(-u)
        case "weibull":
            return last * (-np.log1p(-u)) ** (1 / first)
        case "poisson":
            from scipy.stats import poisson

            return np.where(first == 0, 0.0, poisson.ppf(u, first))
    normal = first + last * ndtri(u)
    return normal if node.distribution == "normal" else np.exp(normal)
