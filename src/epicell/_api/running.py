"""Run a model, or all its scenarios."""

import functools
import json
import numbers
import secrets
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import xarray as xr

from epicell._analysis.comparison import BASELINE, stack
from epicell._api.models import Model, ModelSource, check, load
from epicell._api.results import Comparison, Result
from epicell._engines.automaton.generate.program import generate
from epicell._engines.automaton.generate.records import Wanted
from epicell._errors import InputError, suggest
from epicell._inputs.tables import fold
from epicell._results.datasets import core_dataset, details, provenance
from epicell._results.outcome import Outcome
from epicell._runs.threads import Progress, cores, run_on_threads

_MOST_THREADS = 1024


def simulate(
    model: ModelSource,
    *,
    runs: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    first_run: int = 0,
    set: Mapping[str, Any] | None = None,
    scenario: str | None = None,
    until: float | str | None = None,
    step: float | None = None,
    cells: bool = False,
    by: str | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Result:
    """Simulate a model on the compiled automaton.

    Args:
        model: A model, or whatever `load` takes.
        runs: How many runs to make.
        seed: Fixes every draw. Without one, a fresh seed is chosen and kept in the result.
        threads: All cores by default. The result does not depend on it.
        first_run: The number of the first run, so that run 7 can be repeated alone.
        set: Parameters to change, after the scenario's.
        scenario: One of the model's scenarios.
        until: The time or date at which to end.
        step: The length of a step, for a model with no `probability` rule.
        cells: Also keep each cell's chance of infection and its time in each state.
        by: Also split the counts by this attribute.
        progress: Is called now and then with the steps done and the steps in all.
    """
    variant = load(model)._variant(scenario=scenario, set=set, until=until, step=step)
    seed = _seed(seed)
    wanted = Wanted(bool(cells), None if by is None else _attribute(variant, by))
    outcome = _run(variant, wanted, seed, first_run, runs, threads, progress)
    core = functools.partial(core_dataset, variant._space.definition, outcome, first_run)

    def whole(counts: xr.Dataset) -> xr.Dataset:
        return counts.assign(details(variant._space, outcome)).assign_attrs(
            _provenance(variant, seed)
        )

    return Result(core, seed, whole, variant._document.paths)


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
    progress: Callable[[int, int], None] | None = None,
) -> Comparison:
    """Run a model, as `baseline`, and its scenarios with the same luck.

    `scenarios` picks some of them. `set` changes the baseline, and each scenario goes on top of
    that. The other options are those of `simulate`.
    """
    baseline = load(model)._variant(set=set, until=until, step=step)
    chosen = [scenarios] if isinstance(scenarios, str) else scenarios or baseline.scenarios
    variants = {name: baseline._variant(scenario=name) for name in (BASELINE, *chosen)}
    if len(variants) == 1:
        raise baseline._document.error(
            ("scenarios",),
            "there is no scenario to compare. Add one, as in "
            "scenarios: {masks: {parameters: {beta: 0.03}}}.",
        )
    seed, datasets = _seed(seed), {}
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

        outcome = _run(variant, Wanted(), seed, 0, runs, threads, report)
        datasets[name] = core_dataset(variant._space.definition, outcome, 0)
    attrs = _provenance(baseline, seed) | {
        "kind": "comparison",
        "scenarios": _differences(variants),
    }
    dataset = stack(datasets).assign_attrs(attrs)
    return Comparison(lambda: dataset, seed, lambda core: core, baseline._document.paths)


def _run(
    model: Model,
    wanted: Wanted,
    seed: int,
    first_run: int,
    runs: int,
    threads: int | None,
    progress: Progress | None,
) -> Outcome:
    runs, first_run = _whole("--runs", runs, 1, 2**31), _whole("--first-run", first_run, 0, 2**62)
    threads = cores() if threads is None else _whole("--threads", threads, 1, _MOST_THREADS)
    if wanted not in model._programs:
        model._programs[wanted] = generate(model._space, wanted)
    return run_on_threads(
        model._programs[wanted],
        seed=seed,
        first_run=first_run,
        runs=runs,
        threads=threads,
        progress=progress,
    )


def _whole(option: str, value: object, least: int, most: int) -> int:
    if not isinstance(value, numbers.Integral) or not least <= int(value) <= most:
        raise InputError(
            f"{option}: {value!r} will not do. Give a whole number from {least} to {most:,}."
        )
    return int(value)


def _seed(seed: int | None) -> int:
    return secrets.randbelow(10**9) if seed is None else _whole("--seed", seed, 0, 2**63 - 1)


def _attribute(model: Model, name: str) -> str:
    known = [*model._spec.cells.attributes, *model._roster.given.columns]
    found = (
        name
        if name in known
        else next((other for other in known if fold(other) == fold(name)), None)
    )
    if found is None:
        raise InputError(f"--by: the cells have no attribute '{name}'. {suggest(name, known)}")
    return found


def _provenance(model: Model, seed: int) -> dict[str, Any]:
    changes = model._changes
    made = {
        "set": {
            setting.name: setting.value.value or setting.value.model_dump(exclude_defaults=True)
            for setting in changes.settings
            if setting.keys[0] == "--set"
        },
        "scenarios": changes.scenarios,
        "until": changes.until,
        "step": changes.step,
    }
    return provenance(
        model._space, seed, {key: value for key, value in made.items() if value}, check(model)
    )


def _differences(variants: Mapping[str, Model]) -> str:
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
