"""The engine `continuous` beside EoN on the baseline's network, and beside rebop well mixed."""

import time
from collections.abc import Iterator
from typing import Any

import baseline
import numpy as np
from continuous_peers import FIRST_CASES, PEOPLE, RECOVERY, TRANSMISSION, UNTIL
from people import ONE_THREAD, ROUNDS
from timing import Row, output, python_with
from workloads import HERE

import epicell

_TRIES = 5


def sir(infection: str, **keys: Any) -> epicell.Model:
    rules = [
        {"from": "S", "to": "I", "rate": infection},
        {"from": "I", "to": "R", "rate": RECOVERY},
    ]
    return epicell.load({"states": ["S", "I", "R"], "infected": ["I"], "rules": rules} | keys)


def network() -> epicell.Model:
    start, matrix = baseline.network()
    return sir(
        f"{baseline.BETA} * count(I)",
        until=baseline.STEPS,
        contacts={"graph": {"network": matrix}},
        initial={"I": {"cells": np.flatnonzero(start).tolist()}},
    )


def well_mixed() -> epicell.Model:
    cells, first = {"count": PEOPLE}, {"I": FIRST_CASES}
    return sir(f"{TRANSMISSION} * total(I) / N", until=UNTIL, cells=cells, initial=first)


def timed_run(model: epicell.Model) -> tuple[float, float]:
    """Return the median processor time of some runs, and the share that the last infected."""
    times = []
    for seed in range(_TRIES):
        began = time.process_time()
        counts = epicell.simulate(model, engine="continuous", seed=seed, threads=1).counts.values
        times.append(time.process_time() - began)
    return float(np.median(times)), 1 - counts[0, -1, 0] / counts[0, -1].sum()


def peer_rows() -> Iterator[Row]:
    yield "Workload", "Peer", "Its seconds", "Ours", "Ratio", "Target", "Infected: its", "ours"
    for title, make, peer, target in (
        ("SIR, random network of 100,000", network, "EoN", "50"),
        ("SIR, a million well mixed", well_mixed, "rebop", "1"),
    ):
        if (python := python_with(peer)) is None:
            yield title, peer, "skipped: it is not here", "", "", target, "", ""
            continue
        timed_run(model := make())
        rounds = []
        for _ in range(ROUNDS):
            printed = output(python, HERE / "continuous_peers.py", peer, **ONE_THREAD)
            rounds.append([*map(float, printed.split()), *timed_run(model)])
        theirs, their_share, ours, our_share = np.array(rounds).T
        times = (f"{np.median(seconds):.3f}" for seconds in (theirs, ours))
        shares = (f"{share.mean():.1%}" for share in (their_share, our_share))
        yield title, peer, *times, f"{np.median(theirs / ours):.1f}", target, *shares
