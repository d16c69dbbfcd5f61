"""Time Covasim or Starsim on a model of people: python people_peers.py PEER.

It prints the seconds that building and running take once warm, and the infections. It needs no
epicell, so that it can run in the peers' own Python.
"""

import sys
import time

PEOPLE = 100_000


def covasim(people: int) -> float:
    """A town with households, schools, workplaces and a community, tested and traced."""
    import covasim as cv

    measures = [cv.test_num(daily_tests=5), cv.contact_tracing(trace_probs=0.6)]
    sim = cv.Sim(
        pop_size=people,
        pop_type="hybrid",
        pop_infected=100,
        n_days=120,
        interventions=measures,
        verbose=0,
    )
    return float(sim.run().summary["cum_infections"])


def starsim(people: int) -> float:
    """SIS in partnerships between men and women, for 100 steps."""
    import starsim as ss

    sim = ss.Sim(n_agents=people, networks=ss.MFNet(), diseases=ss.SIS(), dur=100, dt=1, verbose=0)
    return float(sim.run().results.sis.cum_infections[-1])


if __name__ == "__main__":
    run = {"covasim": covasim, "starsim": starsim}[sys.argv[1]]
    run(2000)
    began = time.perf_counter()
    infections = run(PEOPLE)
    print(time.perf_counter() - began, infections)
