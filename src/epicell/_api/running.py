"""Run a model, or all its scenarios."""

import functools
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import xarray as xr

from epicell import _neural
from epicell._analysis.comparison import BASELINE, stack
from epicell._analysis.summary import ENGINES, notes_of
from epicell._api import options
from epicell._api.models import ModelSource, check, load, load_rules
from epicell._api.posterior import Posterior, PosteriorSource, engine_notes, read_posterior
from epicell._api.results import Comparison, Result
from epicell._api.rule_models import RuleModel
from epicell._api.saved import Location
from epicell._engines.automaton.generate.program import generate
from epicell._engines.automaton.generate.records import Wanted
from epicell._errors import InputError, suggest
from epicell._inputs.tables import fold
from epicell._results.datasets import core_dataset, details
from epicell._results.outcome import Outcome, joined
from epicell._runs.ensemble import Ensemble
from epicell._runs.threads import Progress, run_on_threads
from epicell._space.space import Space

if TYPE_CHECKING:
    from epicell._api.learning import LearnedRule

_POSTERIOR_RUNS = 200


@dataclass(frozen=True)
class _How:
    engine: str
    method: str
    solver_step: float | None
    seed: int
    first_run: int
    runs: int
    threads: int | None
    posterior: Posterior | None = None


def simulate(
    model: ModelSource,
    *,
    runs: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    first_run: int = 0,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    cells: bool = False,
    by: str | None = None,
    engine: str = "automaton",
    method: str = "auto",
    solver_step: float | None = None,
    overlay: str | None = None,
    changes: bool = False,
    posterior: PosteriorSource | None = None,
    learned: "LearnedRule | Location | None" = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Simulate a model on a compiled engine, or solve its equations.

    Args:
        model: A model, or whatever `load` takes.
        runs: How many runs to make: by default 1, or 200 with a posterior.
        seed: Fixes every draw. Without one, a fresh seed is chosen and kept in the result.
        threads: All cores by default. The result does not depend on it.
        first_run: The number of the first run, so that run 7 can be repeated alone.
        set: Parameters to change, after the scenario's.
        scenario: One of the model's scenarios.
        until: The time or date at which to end. For Cell-DEVS, milliseconds or HH:MM:SS:mmm.
        step: The length of a step, for a model with no `probability` rule.
        cells: Also keep each cell's chance of infection and its time in each state.
        by: Also split the counts by this attribute.
        engine: "automaton", or "ode" or "mean-field", which give one run of real numbers.
        method: For "ode": "auto", which copes with stiff equations, "rk4" or "euler".
        solver_step: The step of "rk4" and "euler". By default, the model's.
        overlay: "ode" or "mean-field", to draw those equations over the automaton's bands.
        changes: For a Cell-DEVS model: also keep every change of the first run.
        posterior: A fit or its folder. Each run takes its parameters from one of the draws.
        learned: What `learn` made, or its folder. It takes the place of the model's rules.
        progress: Is called now and then with the steps done and the steps in all.
    """
    variant = load(model)._variant(scenario=scenario, set=set, until=until, step=step)
    runs = (1 if posterior is None else _POSTERIOR_RUNS) if runs is None else runs
    how = _How(engine, method, solver_step, options.seed_or_fresh(seed), first_run, runs, threads)
    if not isinstance(variant, RuleModel):
        from epicell._api import cell_devs

        cell_devs.refuse_engine(engine)
        cell_devs.refuse(posterior=posterior, learned=learned)
        cell_devs.refuse(
            by=by, overlay=overlay, solver_step=solver_step, method=method != "auto" or None
        )
        assert isinstance(variant, cell_devs.CellDevsModel)
        numbers = options.run_numbers(first_run, runs)
        threads = options.threads_or_all(threads)
        return variant._simulate(numbers, how.seed, threads, bool(cells), bool(changes), progress)
    if changes:
        raise InputError("--changes: only a Cell-DEVS model has them. flows.csv has this one's.")
    if learned is not None:
        other = {"engine": None if engine == "automaton" else engine, "overlay": overlay}
        options.refuse("a learned rule", **other, posterior=posterior)
    uncertain, variant, how = variant, *_with_posterior(variant, how, posterior)
    wanted = Wanted(bool(cells), None if by is None else _attribute(variant, by))
    laid_over: dict[str, Any] = {}
    if overlay is not None:
        curves = _solve(
            variant, replace(how, engine=options.one_of("--overlay", overlay, ENGINES[1:])), None
        )[0]
        laid_over["overlay"] = (("t", "state"), curves.counts[0], {"engine": overlay})
        how = replace(how, method="auto", solver_step=None)
    if learned is None:
        space, (outcome, more) = variant._space, _run(uncertain, how, wanted, progress)
    else:
        space, outcome, more = _run_learned(variant, learned, how, wanted, progress)
    core = functools.partial(core_dataset, space.definition, outcome, first_run)

    def whole() -> xr.Dataset:
        variables = details(space, outcome) | laid_over
        return core().assign(variables).assign_attrs(variant._provenance(how.seed, engine, **more))

    return Result(whole, variant._document.paths, core, how.seed)


def compare(
    model: ModelSource,
    *,
    scenarios: Sequence[str] | None = None,
    runs: int = 100,
    seed: int | None = None,
    threads: int | None = None,
    set: Mapping[str, Any] | None = None,
    until: float | str | None = None,
    step: float | None = None,
    engine: str = "automaton",
    method: str = "auto",
    solver_step: float | None = None,
    posterior: PosteriorSource | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run a model, as `baseline`, and its scenarios with the same luck.

    `scenarios` picks some of them. `set` changes the baseline, and each scenario goes on top of
    that. The other options are those of `simulate`.
    """
    baseline = load_rules(model, "compare")._variant(set=set, until=until, step=step)
    chosen = [scenarios] if isinstance(scenarios, str) else scenarios or baseline.scenarios
    variants = {name: baseline._variant(scenario=name) for name in (BASELINE, *chosen)}
    if len(variants) == 1:
        raise baseline._document.error(
            ("scenarios",),
            "there is no scenario to compare. Add one, as in "
            "scenarios: {masks: {parameters: {beta: 0.03}}}.",
        )
    how = _How(engine, method, solver_step, options.seed_or_fresh(seed), 0, runs, threads)
    typical, how = _with_posterior(baseline, how, posterior)
    datasets, more = {}, {}
    for name, variant in variants.items():
        if variant._space.definition.clock != baseline._space.definition.clock:
            raise baseline._document.error(
                ("scenarios", name),
                f"'{name}' changes 'until' or 'step'. Keep them as in the baseline.",
            )
    for k, (name, variant) in enumerate(variants.items()):

        def report(done: int, total: int, before: int = k) -> None:
            if progress:
                progress(before * total + done, len(variants) * total)

        outcome, more[name] = _run(variant, how, Wanted(), report)
        datasets[name] = core_dataset(variant._space.definition, outcome, 0)
    attrs = typical._provenance(how.seed, engine, **more[BASELINE])
    dataset = stack(datasets).assign_attrs(
        attrs, kind="comparison", scenarios=_differences(variants)
    )
    return Comparison(lambda: dataset, baseline._document.paths)


def _run(
    model: RuleModel, how: _How, wanted: Wanted, progress: Progress | None
) -> tuple[Outcome, dict[str, Any]]:
    """Return the outcome, and what it adds to the model's summary."""
    numbers = options.run_numbers(how.first_run, how.runs)
    threads = options.threads_or_all(how.threads)
    if options.one_of("--engine", how.engine, ENGINES) != "automaton":
        if wanted.histories:
            raise InputError(
                "--cells: equations do not follow single cells. Use --engine automaton."
            )
        if not how.posterior:
            return _solve(model, how, wanted.by)
    _check_solver(how, model)
    if how.posterior:
        return _run_uncertain(model, how, numbers, threads, wanted, progress)
    if wanted not in model._programs:
        model._programs[wanted] = generate(model._space, wanted)
    program = model._programs[wanted]
    return run_on_threads(
        program,
        seed=how.seed,
        first_run=numbers[0],
        runs=len(numbers),
        threads=threads,
        progress=progress,
    ), {}


def _run_learned(
    model: RuleModel,
    learned: "LearnedRule | Location",
    how: _How,
    wanted: Wanted,
    progress: Progress | None,
) -> tuple[Space, Outcome, dict[str, Any]]:
    _neural.require("--learned")
    from epicell._api.learning import LearnedRule
    from epicell._neural.rules.standing_in import StandIn

    _check_solver(how, model)
    net = LearnedRule._from(learned, "--learned")
    stand_in, numbers = (
        StandIn(net._rule, model._space),
        options.run_numbers(how.first_run, how.runs),
    )
    outcome, doubts = stand_in.run(
        wanted, how.seed, numbers, options.threads_or_all(how.threads), progress
    )
    changed = [setting.name for setting in model._changes.settings]
    about = stand_in.summary(doubts + stand_in.of_changed(changed), net._stored.digest)
    return stand_in.space, outcome, about | {"notes": [*model.notes, *about["learned"]["warnings"]]}


def _with_posterior(
    model: RuleModel, how: _How, source: PosteriorSource | None
) -> tuple[RuleModel, _How]:
    """Return the model at the posterior's medians, which is the one that a report describes."""
    if source is None:
        return model, how
    posterior = read_posterior(source, model)
    return model._with_numbers(posterior.medians, beneath=True), replace(how, posterior=posterior)


def _run_uncertain(
    model: RuleModel,
    how: _How,
    numbers: range,
    threads: int,
    wanted: Wanted,
    progress: Progress | None,
) -> tuple[Outcome, dict[str, Any]]:
    assert how.posterior
    family = model._family(how.posterior.medians, beneath=True)
    draws = how.posterior.for_runs(how.seed, numbers)
    about: dict[str, Any] = {"posterior": how.posterior.about}
    if how.engine == "automaton":
        if how.posterior.is_of_equations:
            about["notes"] = [*notes_of(family.base), *engine_notes(family.base)]
        return Ensemble(family, wanted).run(draws, how.seed, numbers[0], threads, progress), about
    outcomes = []
    for row in draws:
        outcome, more = _solve_space(family.space_at(row), how, wanted.by)
        outcomes.append(outcome)
        if progress:
            progress(len(outcomes), len(draws))
    return joined(outcomes), more | about


def _solve(model: RuleModel, how: _How, by: str | None) -> tuple[Outcome, dict[str, Any]]:
    _check_solver(how, model)
    return _solve_space(model._space, how, by)


def _solve_space(space: Space, how: _How, by: str | None) -> tuple[Outcome, dict[str, Any]]:
    from epicell._engines.equations.solving import solve
    from epicell._engines.equations.system import System

    outcome, remarks = solve(System(space, how.engine, by), how.method, how.solver_step, by)
    return outcome, {
        "approximations": remarks,
        "method": how.method,
        "solver_step": how.solver_step,
    }


def _check_solver(how: _How, model: RuleModel) -> None:
    if (
        options.one_of("--method", how.method, ("auto", "rk4", "euler")) != "auto"
        and how.engine != "ode"
    ):
        raise InputError("--method: it only serves differential equations. Add --engine ode.")
    if how.solver_step is not None:
        step = model._space.definition.clock.step
        if how.method == "auto":
            raise InputError(
                "--solver-step: 'auto' chooses its own steps. Add --method rk4 or euler."
            )
        if not 0 < how.solver_step <= step:
            raise InputError(
                f"--solver-step: give one above 0, and at most the model's step of {step:g}."
            )


def _attribute(model: RuleModel, name: str) -> str:
    known = [*model._spec.cells.attributes, *model._roster.given.columns]
    found = (
        name
        if name in known
        else next((other for other in known if fold(other) == fold(name)), None)
    )
    if found is None:
        raise InputError(f"--by: the cells have no attribute '{name}'. {suggest(name, known)}")
    return found


def _differences(variants: Mapping[str, RuleModel]) -> str:
    """Say what each scenario changes."""
    summaries = {name: check(variant) for name, variant in variants.items()}
    base = summaries.pop(BASELINE)
    found = {
        name: {
            part: {
                key: value for key, value in summary[part].items() if base[part].get(key) != value
            }
            for part in ("parameters", "interventions")
        }
        for name, summary in summaries.items()
    }
    return json.dumps(found, ensure_ascii=False)
