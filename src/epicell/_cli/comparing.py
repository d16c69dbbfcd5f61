"""The commands that run variants of a model and set them side by side."""

from pathlib import Path
from typing import Annotated

from typer import Option

import epicell
from epicell._cli import options, printing
from epicell._cli.options import Language


def compare(
    model: options.ModelName,
    output: options.Output = Path("out"),
    runs: options.Runs = 100,
    seed: options.Seed = None,
    settings: options.Settings = None,
    scenario: Annotated[
        list[str] | None, Option(metavar="NAME", help="Only this one. Repeatable.")
    ] = None,
    until: options.Until = None,
    step: options.Step = None,
    engine: options.Engine = "automaton",
    method: options.Method = "auto",
    solver_step: options.SolverStep = None,
    posterior: options.Posterior = None,
    threads: options.Threads = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    lang: options.Lang = Language.en,
    no_report: options.NoReport = False,
    json: options.Json = False,
) -> None:
    """Run a model's scenarios with the same luck, and say what each changes."""
    loaded = epicell.load(model)
    with printing.progress_bar(lang) as progress:
        comparison = epicell.compare(
            loaded,
            scenarios=scenario,
            runs=runs,
            seed=seed,
            threads=threads,
            workers=workers,
            scheduler=scheduler,
            set=options.parse_settings(settings),
            until=until,
            step=step,
            engine=engine,
            method=method,
            solver_step=solver_step,
            posterior=posterior,
            progress=progress,
        )
    printing.print_notes(comparison.notes, lang)
    files = comparison.save(output, report=not no_report, lang=lang)
    if json:
        about = {
            "seed": comparison.seed,
            "runs": comparison.counts.sizes["run"],
            "files": files,
            "notes": comparison.notes,
        }
        about["approximations"] = comparison.approximations
        about |= printing.fit_behind(comparison)
        printing.print_json(about | {"table": comparison.table.to_dict("records")})
    else:
        printing.print_saved(
            comparison.describe(lang=lang),
            comparison.seed if engine == "automaton" or posterior else None,
            files,
            lang,
        )


def sweep(
    model: options.ModelName,
    vary: Annotated[
        list[str] | None, Option(metavar="NAME=LOW:HIGH:COUNT", help="Or NAME=A,B,C. Repeatable.")
    ] = None,
    samples: Annotated[
        int | None, Option(metavar="N", help="A Latin hypercube of N points over NAME=LOW:HIGH.")
    ] = None,
    output: options.Output = Path("out"),
    runs: Annotated[int | None, Option(metavar="N", help="At each point. By default, 20.")] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    until: options.Until = None,
    step: options.Step = None,
    engine: options.Engine = "automaton",
    method: options.Method = "auto",
    solver_step: options.SolverStep = None,
    threads: options.Threads = None,
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    lang: options.Lang = Language.en,
    no_report: options.NoReport = False,
    json: options.Json = False,
) -> None:
    """Run a model over many values of its parameters."""
    loaded = epicell.load(model)
    with printing.progress_bar(lang) as progress:
        found = epicell.sweep(
            loaded,
            vary=options.parse_settings(vary, "--vary"),
            samples=samples,
            runs=runs,
            seed=seed,
            threads=threads,
            workers=workers,
            scheduler=scheduler,
            checkpoint=output,
            set=options.parse_settings(settings),
            scenario=scenario,
            until=until,
            step=step,
            engine=engine,
            method=method,
            solver_step=solver_step,
            progress=progress,
        )
    printing.print_notes(found.notes, lang)
    printing.show(found, found.save(output, report=not no_report, lang=lang), lang, json)
