"""Sums between classes of cells, as `_space.layers.class_contacts` defines them.

An array by class has a row of `n_bands` for each place. The flows are a sparse matrix by rows, with
`starts`, `targets` and `shares`. A weight of 0 hides even an infinite amount.
"""

from epicell._engines.native.attribution import as_weight
from epicell._engines.native.lists import stack_list
from epicell._engines.native.scalars import (
    Bytes,
    Indices,
    Longs,
    Reals,
    Values,
    routine,
    to_int,
)
from epicell._engines.native.tallies import list_changes, sign_of_change


@routine
def count_in_classes(
    old: Bytes,
    new: Bytes,
    size: int,
    low: int,
    high: int,
    from_scratch: int,
    labels: Values,
    n_labels: int,
    counts: Reals,
) -> None:
    """Keep each label's count of the cells whose state is from `low` to `high`."""
    for label in range(n_labels if from_scratch else 0):
        counts[label] = 0.0
    cells, base = stack_list(), 0
    while base < size:
        count, base = list_changes(old, new, base, size, low, high, from_scratch, cells)
        for k in range(count):
            counts[labels[cells[k]]] += sign_of_change(new[cells[k]], low, high)


@routine
def find_residents(
    labels: Values, size: int, n_places: int, n_bands: int, residents: Longs
) -> None:
    """Find one cell of each place, or -1 where there is none. Label 0 is no class."""
    for place in range(n_places):
        residents[place] = -1
    for cell in range(size):
        if labels[cell] and (cell == 0 or labels[cell] != labels[cell - 1]):
            residents[(to_int(labels[cell]) - 1) // n_bands] = cell


@routine
def _add_row(total: Reals, at: int, weight: float, values: Reals, start: int, length: int) -> None:
    for k in range(length if weight > 0 else 0):
        total[at + k] += weight * values[start + k]


@routine
def spread(
    amounts: Reals,
    away: Reals,
    starts: Longs,
    targets: Indices,
    shares: Reals,
    n_places: int,
    n_bands: int,
    present: Reals,
) -> None:
    """Turn the amounts that live in each place into those that are present there."""
    for k in range(n_places * n_bands):
        present[k] = 0.0
    for home in range(n_places):
        row = home * n_bands
        _add_row(present, row, 1 - away[home], amounts, row, n_bands)
        for edge in range(starts[home], starts[home + 1]):
            there = to_int(targets[edge]) * n_bands
            _add_row(present, there, away[home] * shares[edge], amounts, row, n_bands)


@routine
def mix(
    present: Reals, sizes: Reals, matrix: Reals, n_places: int, n_bands: int, met: Reals
) -> None:
    """Divide `present` by the `sizes` present, and sum what each band meets of it in each place."""
    for k in range(n_places * n_bands):
        present[k] = present[k] / sizes[k] if sizes[k] > 0 else 0.0
    for row in range(0, n_places * n_bands, n_bands):
        for band in range(n_bands):
            total = 0.0
            for other in range(n_bands):
                contacts = matrix[band * n_bands + other]
                total += contacts * present[row + other] if contacts > 0 else 0.0
            met[row + band] = total


@routine
def collect(
    met: Reals,
    away: Reals,
    starts: Longs,
    targets: Indices,
    shares: Reals,
    n_places: int,
    n_bands: int,
    sums: Reals,
) -> None:
    """Average what is met in each place over where the residents of each spend their time."""
    for k in range(n_places * n_bands):
        sums[k] = 0.0
    for home in range(n_places):
        row = home * n_bands
        _add_row(sums, row, 1 - away[home], met, row, n_bands)
        for edge in range(starts[home], starts[home + 1]):
            there = to_int(targets[edge]) * n_bands
            _add_row(sums, row, away[home] * shares[edge], met, there, n_bands)


@routine
def forget_kinds(slots: Longs, capacity: int, kinds: Longs, n_kinds: Longs) -> None:
    """Empty the hash table of `add_to_kind`, at a cost that follows only what is in it."""
    for number in range(n_kinds[0]):
        slot = kinds[number] & (capacity - 1)
        while slots[slot] != number + 1:
            slot = (slot + 1) & (capacity - 1)
        slots[slot] = 0
    n_kinds[0] = 0


@routine
def add_to_kind(
    kind: int,
    cell: int,
    label: int,
    n_labels: int,
    most: int,
    slots: Longs,
    capacity: int,
    kinds: Longs,
    n_kinds: Longs,
    examples: Longs,
    amounts: Reals,
) -> int:
    """Count a source under its label, in the row of its kind. Return 0 if there is no room.

    A kind is a hash. `slots` is a table with linear probing, of the kinds' numbers from 1.
    """
    slot = kind & (capacity - 1)
    while slots[slot] and kinds[slots[slot] - 1] != kind:
        slot = (slot + 1) & (capacity - 1)
    if not slots[slot]:
        number = n_kinds[0]
        if number == most:
            return 0
        kinds[number], examples[number] = kind, cell
        slots[slot] = n_kinds[0] = number + 1
        for k in range(n_labels):
            amounts[number * n_labels + k] = 0.0
    amounts[(slots[slot] - 1) * n_labels + label] += 1.0
    return 1


@routine
def sum_weights(
    sources: Indices, values: Reals, count: Longs, labels: Indices, n_labels: int, amounts: Reals
) -> None:
    """Sum by label the weights that some sources have for being chosen."""
    for label in range(n_labels):
        amounts[label] = 0.0
    for k in range(count[0]):
        amounts[labels[sources[k]]] += as_weight(values[k])


@routine
def _choose_place(
    place: int,
    is_outward: int,
    away: Reals,
    starts: Longs,
    targets: Indices,
    shares: Reals,
    values: Reals,
    n_bands: int,
    band: int,
    fraction: float,
) -> int:
    """Choose a place by its value, times the time that a resident of one spends in the other."""
    at_home = (1 - away[place]) * values[place * n_bands + band]
    point, chosen = 0.0, place
    for turn in range(2):  # The first turn finds the total, and the second goes through it.
        reached = at_home
        for edge in range(starts[place], starts[place + 1]):
            other = to_int(targets[edge])
            time = away[place if is_outward else other] * shares[edge]
            weight = time * values[other * n_bands + band]
            if turn and weight > 0 and reached <= point:
                chosen = other
            reached += weight
        point = fraction * reached
    return chosen


@routine
def choose_class(
    own: int,
    amounts: Reals,
    present: Reals,
    met: Reals,
    away: Reals,
    matrix: Reals,
    n_bands: int,
    starts: Longs,
    targets: Indices,
    shares: Reals,
    inward_starts: Longs,
    origins: Indices,
    inward_shares: Reals,
    for_place: float,
    for_band: float,
    for_home: float,
) -> int:
    """Choose the class of a source, in proportion to its part of the sum that one class sees.

    That takes three draws: where they met, the source's band, and where the source lives.
    """
    band = own % n_bands
    place = _choose_place(
        own // n_bands, 1, away, starts, targets, shares, met, n_bands, band, for_place
    )
    point, chosen = for_band * met[place * n_bands + band], 0
    for other in range(n_bands):
        weight = matrix[band * n_bands + other] * present[place * n_bands + other]
        if weight > 0 and point >= 0:
            chosen, point = other, point - weight
    home = _choose_place(
        place, 0, away, inward_starts, origins, inward_shares, amounts, n_bands, chosen, for_home
    )
    return home * n_bands + chosen
