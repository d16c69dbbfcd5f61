"""Runs of the automaton that each have their own parameters."""

from epicell._engines.automaton.generate.program import generate
from epicell._engines.automaton.generate.records import Wanted
from epicell._results.outcome import Outcome, joined
from epicell._runs.threads import Progress, run_on_threads
from epicell._space.family import Family, Reals


class Ensemble:
    """One kernel serves all the draws. Those that change the space get their arrays built anew."""

    def __init__(self, family: Family, wanted: Wanted) -> None:
        self.family, self.wanted, self.program = family, wanted, generate(family.base, wanted)
        self.is_rebuilt = family.moves_space or bool(family.times)

    def _constants(self, draws: Reals) -> dict[int, Reals]:
        family, values = self.family, self.family.values(draws)
        return {
            place: family.evaluate(node, values)
            for place, node in self.program.source.formulas.items()
            if family.moves([node])
        }

    def run(
        self,
        draws: Reals,
        seed: int,
        first_run: int,
        threads: int,
        progress: Progress | None = None,
    ) -> Outcome:
        """Make a run for each draw."""
        if not self.is_rebuilt:
            return run_on_threads(
                self.program,
                seed=seed,
                first_run=first_run,
                runs=len(draws),
                threads=threads,
                progress=progress,
                constants=self._constants(draws),
            )
        outcomes = []
        for run, draw in enumerate(draws, first_run):
            program = generate(self.family.space_at(draw), self.wanted)
            outcomes.append(
                run_on_threads(program, seed=seed, first_run=run, runs=1, threads=threads)
            )
            if progress:
                progress(len(outcomes), len(draws))
        return joined(outcomes)
