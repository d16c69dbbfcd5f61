"""The draws, in Python's own integers."""

import math
import zlib

MASK = 2**64 - 1


def branch(key, number):
    z = (key + (number + 1) * 0x9E3779B97F4A7C15) & MASK
    z = ((z ^ (z >> 30)) * 0xBF58476D1CE4E5B9) & MASK
    z = ((z ^ (z >> 27)) * 0x94D049BB133111EB) & MASK
    return z ^ (z >> 31)


def key_of(seed, run, step, stream):
    return branch(branch(branch(branch(0, seed), run), step), stream)


def stream(*purpose):
    return 2**32 + zlib.crc32("/".join(map(str, purpose)).encode())


def draw(key, cell):
    return min(branch(key, cell // 2) >> (32 * (cell % 2)) & 0xFFFFFFFF, 2**32 - 2)


def happens(key, cell, chance):
    return draw(key, cell) < math.floor(chance * 2**32 + 0.5)


def pick(key, cell, weights):
    total = 0.0
    for weight in weights:
        total += weight
    point, so_far = draw(key, cell) / 2**32 * total, 0.0
    for k, weight in enumerate(weights):
        so_far += weight
        if point < so_far:
            return k
    return len(weights) - 1


def lowest(key, cells, count):
    return sorted(cells, key=lambda cell: (draw(key, cell), cell))[:count]


def shuffle(items, first, stop, last, key):
    """Fill the places from `first` to `stop` with items from those up to `last`."""
    for place in range(first, stop):
        other = place + branch(key, place) % 2**62 % (last - place)
        items[place], items[other] = items[other], items[place]


def _binomial(key, cell, trials, chance):
    if trials <= 24:
        return sum(sample("uniform", branch(key, k), cell, 0, 1) < chance for k in range(trials))
    rank, key = trials // 2 + 1, branch(key, -1)
    below, above = (
        sample("gamma", branch(branch(key, -2), k), cell, shape, 1)
        for k, shape in enumerate((rank, trials + 1 - rank))
    )
    median = below / (below + above)
    if median >= chance:
        return _binomial(key, cell, rank - 1, chance / median)
    return rank + _binomial(key, cell, trials - rank, (chance - median) / (1 - median))


def _poisson(key, cell, mean):
    if mean > 24:
        skipped, key = math.floor(mean * 7 / 8), branch(key, -1)
        arrival = sample("gamma", branch(key, -2), cell, skipped, 1)
        if arrival >= mean:
            return _binomial(branch(key, -3), cell, skipped - 1, mean / arrival)
        return skipped + _poisson(key, cell, mean - arrival)
    count = 0
    while (mean := mean - sample("exponential", branch(key, count), cell, 1)) >= 0:
        count += 1
    return count


def sample(distribution, key, cell, *args):
    def fraction(number):
        return ((branch(branch(key, cell), number) >> 12) + 0.5) / 2**52

    def bell(number):
        angle = 2 * math.pi * fraction(number + 1)
        return math.sqrt(-2 * math.log(fraction(number))) * math.cos(angle)

    if distribution == "uniform":
        return args[0] + (args[1] - args[0]) * fraction(0)
    if distribution == "exponential":
        return -args[0] * math.log(fraction(0))
    if distribution == "weibull":
        return args[1] * (-math.log(fraction(0))) ** (1 / args[0])
    if distribution == "poisson":
        return _poisson(key, cell, *args)
    if distribution in ("normal", "lognormal"):
        value = args[0] + args[1] * bell(0)
        return value if distribution == "normal" else math.exp(value)
    shape, scale = args
    if shape < 1:
        shape, scale = shape + 1, scale * fraction(0) ** (1 / shape)
    d, number = shape - 1 / 3, 1
    while True:
        x = bell(number)
        v = 1 + x / math.sqrt(9 * d)
        v = v * v * v
        if v > 0 and math.log(fraction(number + 2)) <= x * x / 2 + d * (1 - v + math.log(v)):
            return d * v * scale
        number += 3
