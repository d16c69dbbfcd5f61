"""The four examples about people as plain NumPy programs, which share no code with epicell.

Each takes a random generator, makes one run and returns some of the example's measures.
"""

import numpy as np
import pandas as pd

from epicell._examples import FOLDER


def stay(rng, shape, scale, size):
    """Draw stays of a whole number of steps."""
    return np.maximum(np.rint(rng.gamma(shape, scale, size)), 1)


def dealt(rng, who, sizes, shares):
    """Return a group for each of those people, and -1 for the rest."""
    labels = np.repeat(np.arange(who.sum()), rng.choice(sizes, who.sum(), p=shares))
    group = np.full(len(who), -1)
    group[who] = rng.permutation(labels[: who.sum()])
    return group


def mates(group, flagged):
    """Count the other flagged members of each person's group."""
    flagged = flagged & (group >= 0)
    return np.bincount(group + 1, flagged)[group + 1] - flagged


def at_most(rng, count, among):
    chosen = np.zeros(len(among), bool)
    chosen[rng.permutation(np.flatnonzero(among))[:count]] = True
    return chosen


def households(rng, is_adult):
    sizes = rng.choice(np.arange(1, 7), len(is_adult), p=[0.15, 0.25, 0.22, 0.22, 0.11, 0.05])
    labels = np.repeat(np.arange(len(sizes)), sizes)[: len(is_adult)]
    firsts = np.unique(labels, return_index=True)[1]
    heads, home = at_most(rng, len(firsts), is_adult), np.empty_like(labels)
    home[heads], home[~heads] = labels[firsts], rng.permutation(np.delete(labels, firsts))
    return home


def town(rng, tests=0, calls=0, first_day=0):
    n, (s, e, p, a, i, h, r) = 10_000, range(7)
    bands = (0, 5, 700), (5, 18, 1900), (18, 65, 6100), (65, 91, 1300)
    age = np.concatenate([rng.integers(*band) for band in bands])
    home, school = households(rng, age >= 18), np.full(n, -1)
    for year in range(5, 18):
        size = (age == year).sum()
        school[age == year] = 20 * year + np.arange(size) % -(-size // 25)
    work = dealt(rng, (age >= 18) & (age < 65), [4, 12, 30], [0.5, 0.4, 0.1])
    ends = rng.integers(n, size=(2, 6 * n))
    one, other = np.concatenate([ends, ends[::-1]], axis=1)
    severe = np.select([age < 18, age < 65], [0.005, 0.03], 0.2)
    untested, home_until = rng.random(n) < 0.7, np.zeros(n)
    state, left = at_most(rng, 10, np.ones(n)) * e, stay(rng, 3, 1, n)
    beds = days = 0
    for t in range(240):
        beds, out = max(beds, (state == h).sum()), t >= home_until
        found = at_most(rng, tests * (t >= first_day), (state == i) & (left < 5) & untested)
        near = mates(home, found) + mates(school, found & out) + mates(work, found & out) > 0
        home_until[found | at_most(rng, calls, near & out & (state != h))] = t + 10
        untested, out = untested & ~found, t >= home_until
        days += (~out).sum()
        cases = np.isin(state, [p, a, i])
        by_day = mates(school, cases & out) + mates(work, cases & out)
        met = np.bincount(one, (cases & out)[other], n)
        escape = 0.95 ** mates(home, cases) * np.where(out, 0.994**by_day * 0.995**met, 1)
        left -= state != s
        luck, new = rng.random(n), np.array([s, p, i, r, r, r, r])[state]
        new[(state == s) & (luck > escape)] = e
        new[(state == p) & (luck < 0.3)], new[(state == i) & (luck < severe)] = a, h
        moves = (new != state) & ((left == 0) | (state == s))
        state[moves] = new[moves]
        left[moves & (state == p)], left[moves & ((state == a) | (state == i))] = 2, 5
        left[moves & (state == h)] = stay(rng, 4, 2, (moves & (state == h)).sum())
    return {"infections": (state != s).sum() - 10, "beds": beds, "days_at_home": days}


def school_day():
    """Return the minutes that each two pupils spend together, for each hour that has any."""
    ids = pd.Index(pd.read_csv(FOLDER / "closing-classes-pupils.csv")["id"])
    minutes = {}
    for row in pd.read_csv(FOLDER / "closing-classes-contacts.csv").itertuples():
        pair = [ids.get_loc(row.source), ids.get_loc(row.target)]
        minutes.setdefault(row.start // 60, np.zeros((120, 120)))[pair, pair[::-1]] += row.minutes
    return minutes


def school(rng, day, group_size=120, threshold=np.inf):
    """Each group of pupils closes for a week when its ill rise to the threshold."""
    group, is_seen = np.arange(120) // group_size, rng.random(120) < 2 / 3
    latent, active = stay(rng, 4, 9, 120), stay(rng, 4, 12, 120)
    onset = np.where(at_most(rng, 3, np.ones(120)), 0, np.inf)
    opens, was_over, lost = np.zeros(120), np.zeros(120, bool), 0
    for t in range(1344):
        is_ill = is_seen & (onset + active <= t) & (t < onset + active + 96)
        is_over = np.bincount(group, is_ill)[group] >= threshold
        opens[is_over & ~was_over & (t >= opens)], was_over = t + 168, is_over
        if t % 168 >= 120:
            continue
        is_in = t >= opens
        lost += (~is_in).sum() / 24
        if t % 24 in day:
            minutes = day[t % 24] @ (is_in & (onset <= t) & (t < onset + active))
            caught = is_in & np.isinf(onset) & (rng.random(120) > 0.988**minutes)
            onset[caught] = t + 1 + latent[caught]
    return {"infections": np.isfinite(onset).sum() - 3, "days_closed": lost}


def couples(rng, notified=0.0, look_back=0):
    n, partner, recent = 2500, np.full(2500, -1), []
    is_female, order = np.arange(n) < n // 2, rng.permutation(n)
    curable, incurable = order < 158 + 26, (order >= 158) & (order < 250)
    in_care = np.zeros(n, bool)
    for t in range(-100, 156):  # The couples settle before the infections start.
        recent = [partner.copy(), *recent[:look_back]]
        if t >= 0:
            found = curable & ~in_care & (rng.random(n) < 0.02)
            told = np.append(found, False)[recent].any(axis=0) & (rng.random(n) < notified)
            in_care |= found | (told & curable)
            has_one, has_other = (np.append(own, False)[partner] for own in (curable, incurable))
            cured = in_care & (rng.random(n) < np.where(incurable, 0.2, 0.3))
            one = ~curable & has_one & (rng.random(n) < 0.15)
            other = has_other & ~one & ~cured & (rng.random(n) < np.where(curable, 0.25, 0.08))
            curable, incurable = curable & ~cured | one, incurable | other
            in_care &= ~cured
        parts = is_female & (partner >= 0) & (rng.random(n) > np.exp(-1 / 40))
        partner[partner[parts]] = partner[parts] = -1
        seeks = (partner < 0) & (rng.random(n) > np.exp(-0.08))
        women, men = (rng.permutation(np.flatnonzero(seeks & (is_female == k))) for k in (1, 0))
        women, men = women[: len(men)], men[: len(women)]
        partner[women], partner[men] = men, women
    return {"curable": 100 * curable.mean(), "incurable": 100 * incurable.mean()}


def dengue(rng, sites=1.0, spraying=()):
    """Count people and mosquitoes, with those in a set stay by the day on which it ends."""
    seasons = pd.read_csv(FOLDER / "dengue-seasons.csv", index_col=0, parse_dates=True)
    days = seasons.reindex(pd.date_range("2025-01-01", periods=424), method="ffill")
    caught, incubating = np.zeros(440, int), np.zeros(440, int)
    susceptible, healthy, infectious = 5000, 2000, 0
    for t, (emerging, incubation) in enumerate(days.values):
        if t in spraying:
            healthy, infectious, incubating = (
                rng.binomial(own, 0.5) for own in (healthy, infectious, incubating)
            )
        travellers = int(t % 7 == 0)
        cases = caught[max(t - 10, 0) : max(t - 5, 0)].sum()
        bitten = rng.binomial(susceptible - travellers, 1 - np.exp(-0.3 * infectious / 5000))
        caught[t] = travellers + bitten
        susceptible -= caught[t]
        free = 15_000 - healthy - infectious - incubating[t:].sum()
        healthy, infectious, incubating = (
            rng.binomial(own, 0.9) for own in (healthy, infectious, incubating)
        )
        infected = rng.binomial(healthy, 1 - np.exp(-0.3 * cases / 5000))
        healthy += rng.binomial(free, sites * emerging * 5000 / free) - infected
        incubating[t + int(incubation)] += infected
        infectious += incubating[t]
    return {"infections": caught.sum()}
