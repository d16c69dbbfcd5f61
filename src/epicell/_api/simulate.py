"""Run a model."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from epicell import _neural
from epicell._analysis.user_measures import infected_people_of, omitted_measures, with_user_measures
from epicell._api import checkpoints, options
from epicell._api.checkpoints import CheckpointOptions, open_checkpoint
from epicell._api.engines import Setup, default_engine, posterior_of, run_options
from epicell._api.loading import ModelSource, load
from epicell._api.model import Model
from epicell._api.observing import refuse_walks
from epicell._api.options import Location, PosteriorSource
from epicell._api.rule_model import RuleModel
from epicell._api.run_results import Result
from epicell._engines.base import refuse
from epicell._engines.progress import Progress
from epicell._engines.registry import engine_class, engine_names
from epicell._errors import InputError
from epicell._messages import Message, option
from epicell._results.recorders.options import RecordOptions
from epicell._runs.checkpoints import CheckpointWriter
from epicell._runs.ensembles import Replicates
from epicell._runs.executor import Executor
from epicell._runs.runner import Runner

if TYPE_CHECKING:
    from epicell._api.learn import LearnedRule
    from epicell._api.posterior import Posterior
    from epicell._neural.rules.surrogate import Surrogate

_POSTERIOR_RUNS = 200


def simulate(
    model: ModelSource,
    *,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    checkpoint: Location | None = None,
    checkpoint_every: int | None = None,
    checkpoint_metadata: Mapping[str, Any] | None = None,
    first_run: int = 0,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    cells: bool = False,
    by: str | None = None,
    infections: bool = False,
    engine: str | None = None,
    method: str = "auto",
    solver_step: float | None = None,
    overlay: str | None = None,
    changes: bool = False,
    posterior: PosteriorSource | None = None,
    from_start: bool = False,
    learned: "LearnedRule | Location | None" = None,
    progress: Progress | None = None,
) -> Result:
    """Simulate a model, or solve its equations.

    Args:
        model: A model, or whatever `load` takes.
        runs: How many runs to make: by default 1, or 200 with a posterior.
        seed: Fixes every random number. Without one, a fresh seed is chosen and kept in the result.
        threads: All cores by default. The result does not depend on it.
        workers: Spreads the runs over that many processes, on this machine.
        scheduler: Spreads them over the Dask cluster at this address.
        checkpoint: A folder in which to keep what is finished at Ctrl-C, for `resume`.
        checkpoint_every: Also keeps all there after every so many steps, against a crash.
        checkpoint_metadata: Any data that JSON can hold, which `checkpoint_info` gives back.
        first_run: The number of the first run, so that run 7 can be repeated alone.
        set: Parameters to change, after the scenario's.
        scenario: One of the model's scenarios.
        until: The time or date at which to end. For Cell-DEVS, milliseconds or HH:MM:SS:mmm.
        step: The length of a step, for a model with no `probability` rule.
        cells: Also keep each cell's chance of infection and its time in each state.
        by: Also split the counts by this attribute.
        infections: Also keep who infected whom, for `Result.infections`, `rt` and `transmission`.
        engine: "automaton", "compartments" or "continuous", or "ode" or "mean-field", which give
            one run of real numbers. By default the automaton, or the engine of a `posterior` that
            was fitted by a particle filter, through `observe` or with a walk.
        method: For "ode": "auto", which copes with stiff equations, "rk4" or "euler".
        solver_step: The step of "rk4" and "euler". By default, the model's.
        overlay: "ode" or "mean-field", to draw those equations over the automaton's bands.
        changes: For a Cell-DEVS model: also keep every change of the first run.
        posterior: A fit or its folder. Each run takes its parameters from one of the samples.
            After a particle filter, it also carries on from that sample's state when the data end.
        from_start: Makes new outbreaks from time 0 instead, as for asking what might have been.
        learned: What `learn` made, or its folder. It takes the place of the model's rules.
        progress: Is called now and then with the work done and the work in all.

    Returns:
        The runs. Nothing is written until its `save` is called.

    Example:
        >>> result = epicell.simulate("town", runs=10, seed=1, set={"beta": 0.2})
        >>> result.counts.dims, len(result.measures)
        (('run', 't', 'state'), 10)
    """
    variant = load(model)._variant(scenario=scenario, set=set, until=until, step=step)
    runs = (1 if posterior is None else _POSTERIOR_RUNS) if runs is None else runs
    numbers, seed = options.run_numbers(first_run, runs), options.seed_or_fresh(seed)
    executor = options.executor(threads, workers, scheduler)
    kept = checkpoints.checkpoint_options(checkpoint, checkpoint_every, checkpoint_metadata)
    simulation = Simulation(
        runs=len(numbers),
        first_run=numbers[0],
        seed=seed,
        cells=bool(cells),
        by=by,
        overlay=overlay,
        engine=default_engine(engine, posterior),
        method=method,
        solver_step=solver_step,
        changes=bool(changes),
        posterior=posterior,
        from_start=bool(from_start),
        learned=learned,
        infections=bool(infections),
    )
    return simulation.run(variant, executor, kept, progress)


@dataclass(frozen=True)
class Simulation:
    """The arguments of `simulate` that fix its result, and which a checkpoint keeps."""

    runs: int
    first_run: int
    seed: int
    cells: bool
    by: str | None
    overlay: str | None
    engine: str
    method: str
    solver_step: float | None
    changes: bool = False
    posterior: PosteriorSource | None = None
    learned: "LearnedRule | Location | None" = None
    infections: bool = False
    from_start: bool = False

    def run(
        self,
        model: Model,
        executor: Executor,
        kept: CheckpointOptions | None,
        progress: Progress | None,
    ) -> Result:
        """Make the runs, or those that a checkpoint lacks."""
        refuse_walks(model, overlay=self.overlay, learned=self.learned)
        rule = self._learned_rule(model)
        posterior = posterior_of(self.posterior, model, from_start=self.from_start)
        by = None if self.by is None else model._attribute(self.by)
        run = run_options(self.seed, self.method, self.solver_step)
        record = RecordOptions(self.cells, by, self.changes, infections=self.infections)
        run = replace(run, record=record, shown_run=self.first_run)
        if self.overlay is not None:  # The solver's options are the overlay's.
            run = replace(run, method="auto", solver_step=None)
        setup = Setup.of(model, self.engine, run, posterior)
        ensemble, surrogate = setup.ensemble, None
        if self.infections and not ensemble.engine.space.definition.infected:
            raise InputError(Message("transmission.no-infected", option("infections")))
        if rule:
            ensemble, surrogate = _learned_ensemble(rule, setup, self.runs)
        overlay = self._overlay(setup)
        numbers = range(self.first_run, self.first_run + self.runs)
        runner = setup.without_repeats(Runner(executor, numbers, progress))
        if kept:
            if kept.every and not setup.varied:
                ensemble.engine.check_pausing()
            checkpoint = open_checkpoint(kept, model, vars(self), _input_hashes(posterior, rule))
            writer = CheckpointWriter(checkpoint, len(runner.numbers))
            runner = replace(runner, writer=writer, is_partial=kept.is_partial)
        with runner.executor:
            (finished,) = runner.run([ensemble])
        summary, notes = finished.engine.summary() | setup.summary, list(setup.notes)
        if rule and surrogate and isinstance(model, RuleModel):
            changed = [setting.name for setting in model._changes.settings]
            notes += (warnings := list(surrogate.warnings(finished.outcome, changed)))
            summary |= surrogate.summary(warnings, rule._stored.digest)
        notes += model._run_notes([finished], setup.varied)
        engine, outcome = finished
        notes += omitted_measures(engine).values()

        @functools.cache
        def core() -> xr.Dataset:
            counted = engine.dataset(outcome, self.first_run, core_only=True)
            return with_user_measures(counted, ensemble)

        def build() -> xr.Dataset:
            added = summary | model._run_summary([finished]) | {"notes": notes}
            attrs = setup.model._provenance(self.seed, self.engine, **added)
            dataset: xr.Dataset = engine.dataset(outcome, self.first_run)
            return dataset.assign({**core().data_vars, **overlay}).assign_attrs(attrs)

        result = Result(build, setup.model, core=core, seed=self.seed, notes=notes)
        if engine.runs_rules:
            result._infected = infected_people_of(engine.space.definition)
        if len(outcome.counts) == len(runner.numbers):
            result._writer = runner.writer
        return result

    def _learned_rule(self, model: Model) -> "LearnedRule | None":
        """Read the learned rule, if there is one and the other options allow it."""
        unserved = {"overlay": self.overlay, "infections": self.infections or None}
        if not isinstance(model, RuleModel):
            refuse(Message("runs.a-cell-devs-model"), learned=self.learned, **unserved)
        if self.learned is None:
            return None
        engine = None if engine_class(self.engine).runs_learned_rules else self.engine
        context = Message("api.a-learned-rule")
        refuse(context, engine=engine, **unserved, posterior=self.posterior)
        _neural.require(option("learned"))
        from epicell._api.learn import LearnedRule

        return LearnedRule._from(self.learned, option("learned"))

    def _overlay(self, setup: Setup) -> dict[str, Any]:
        """Return the counts of the equations that are drawn over the runs, as a variable."""
        if self.overlay is None:
            return {}
        name = options.one_of(option("overlay"), self.overlay, engine_names(solves_equations=True))
        engine = setup.model._engine(name, run_options(self.seed, self.method, self.solver_step))
        counts = Replicates(engine)(range(1), 1).counts[0]
        return {"overlay": (("t", "state"), counts, {"engine": name})}


def _input_hashes(posterior: "Posterior | None", rule: "LearnedRule | None") -> dict[str, str]:
    """Return the hashes of the inputs besides the model, by which a checkpoint notices others."""
    hashes = checkpoints.posterior_hash(posterior)
    if rule:
        hashes[checkpoints.LEARNED_RULE] = rule._stored.digest
    return hashes


def _learned_ensemble(
    rule: "LearnedRule", setup: Setup, runs: int
) -> "tuple[Replicates, Surrogate]":
    """Return the runs of a model whose rules a learned one replaces, and that replacement."""
    from epicell._neural.rules.surrogate import Surrogate

    surrogate = Surrogate(rule._rule, setup.ensemble.engine.space)
    run = setup.ensemble.engine.options
    run = replace(run, record=replace(run.record, probe=surrogate.probe(runs)))
    return Replicates(replace(setup.ensemble.engine, space=surrogate.space, options=run)), surrogate
