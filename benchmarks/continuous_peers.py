"""Time EoN or rebop on an exact SIR model: python continuous_peers.py PEER.

It prints the processor's seconds for a run once warm, and the share infected. It needs no epicell,
so that it can run in the peers' own Python.
"""

import sys
import time
from collections.abc import Callable

import baseline
import numpy as np

PEOPLE, FIRST_CASES, UNTIL = 1_000_000, 100, 200
TRANSMISSION, RECOVERY = 0.4, baseline.C


def eon() -> Callable[[], float]:
    import peers

    return peers.eon(baseline.random_edges(), baseline.network()[0], is_sis=False)


def rebop() -> Callable[[], float]:
    """Like epicell, it records the counts once a day."""
    import rebop

    system = rebop.Gillespie()
    system.add_reaction(TRANSMISSION / PEOPLE, ["S", "I"], ["I", "I"])
    system.add_reaction(RECOVERY, ["I"], ["R"])
    start = {"S": PEOPLE - FIRST_CASES, "I": FIRST_CASES}
    return lambda: 1 - float(system.run(start, tmax=UNTIL, nb_steps=UNTIL)["S"][-1]) / PEOPLE


if __name__ == "__main__":
    make, tries = {"EoN": (eon, 1), "rebop": (rebop, 5)}[sys.argv[1]]
    (run := make())()
    times = []
    for _ in range(tries):
        began = time.process_time()
        infected = run()
        times.append(time.process_time() - began)
    print(np.median(times), infected)
