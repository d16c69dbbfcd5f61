"""Sums over a layer of `mixing` or `commuting`, as `_space.layers.class_contacts` defines them.

A pool's label is 1 + place * n_bands + band. A source of place j and band b weighs
`matrix[a, b] * reach[j, b, i]` for a cell of place i and band a.
"""

from epicell._engines.native.scalars import Indices, Reals, routine, to_int


@routine
def find_reach(
    flows: Reals,
    away: Reals,
    starts: Indices,
    n_places: int,
    n_bands: int,
    shares: Reals,
    reach: Reals,
) -> None:
    """Fill `reach`, from where each place's residents go and where each pool's members start.

    `shares` is left with the time spent in each place, by the residents of each.
    """
    for home in range(n_places):
        for place in range(n_places):
            share = away[home] * flows[home * n_places + place]
            shares[place * n_places + home] = share + (1.0 - away[home]) * (home == place)
    for entry in range(n_places * n_bands * n_places):
        reach[entry] = 0.0
    for place in range(n_places):
        row = place * n_places
        for band in range(n_bands):
            present = 0.0
            for home in range(n_places):
                label = 1 + home * n_bands + band
                present += shares[row + home] * (to_int(starts[label + 1]) - to_int(starts[label]))
            for home in range(n_places if present > 0.0 else 0):
                if shares[row + home] > 0.0:
                    weight, first = shares[row + home] / present, (home * n_bands + band) * n_places
                    for other in range(n_places):
                        reach[first + other] += weight * shares[row + other]


@routine
def choose_class(
    totals: Reals,
    matrix: Reals,
    reach: Reals,
    n_places: int,
    n_bands: int,
    label: int,
    fraction: float,
) -> int:
    """Return the pool that holds some fraction of the sum which the cells of one pool see."""
    place, row = (label - 1) // n_bands, (label - 1) % n_bands * n_bands
    point, chosen = 0.0, 0
    for other in range(n_places * n_bands):
        weight = matrix[row + other % n_bands] * reach[other * n_places + place]
        point += fraction * weight * abs(totals[other + 1])
    for other in range(n_places * n_bands):
        weight = matrix[row + other % n_bands] * reach[other * n_places + place]
        if weight * abs(totals[other + 1]) > 0.0 and point >= 0.0:
            chosen, point = other + 1, point - weight * abs(totals[other + 1])
    return chosen
