"""The weights of `mixing` and `commuting`, for one pair of cells at a time.

The matrix must be an array, the bands a list, and the flows a DataFrame of three columns.
"""

from collections import Counter


def weights(run, contact, cell):
    """Return (source, weight) pairs, with the cell itself among them."""
    time, band, present = run.remembered(("classes", contact.name), lambda: _classes(run, contact))
    matrix = contact.spec.mixing.matrix if contact.spec.mixing else [[1]]
    pairs = []
    for other in time if cell in time else ():
        shared = [place for place in time[cell] if time[other].get(place)]
        meeting = sum(time[cell][k] * time[other][k] / present[k, band[other]] for k in shared)
        pairs.append((other, matrix[band[cell]][band[other]] * meeting))
    return [(other, weight) for other, weight in pairs if weight]


def _classes(run, contact):
    """Return each cell's share of time by place, its band, and who is in each place by band."""
    mixing, commuting = contact.spec.mixing, contact.spec.commuting
    time, band, present = {}, {}, Counter()
    for cell in run.cells:
        age = run.attributes[mixing.by][cell] if mixing else 0
        home = run.attributes[commuting.by][cell] if commuting else "here"
        if age != age or home != home or home == "":
            continue
        band[cell] = sum(age >= bound for bound in mixing.bands) - 1 if mixing else 0
        time[cell] = _time(run, contact, cell, home) if commuting else {home: 1}
        for place, share in time[cell].items():
            present[place, band[cell]] += share
    return time, band, present


def _time(run, contact, cell, home):
    flows = [row[1:] for row in contact.spec.commuting.flows.values.tolist() if row[0] == home]
    away = run.value(contact.formulas["away"], cell) if flows else 0
    time = Counter({home: 1 - away})
    for place, people in flows:
        time[place] += away * people / sum(people for _, people in flows)
    return time
