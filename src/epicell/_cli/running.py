"""The commands that run a model."""

from pathlib import Path
from typing import Annotated

from typer import Option

import epicell
from epicell._cli import options, printing
from epicell._cli.options import Language
from epicell._results.engines import EQUATIONS
from epicell._results.safely import check_folder

_RESULTS = (".csv", ".nc", ".html")


def run(
    model: options.ModelName,
    output: options.Output = Path("out"),
    runs: Annotated[
        int | None, Option(metavar="N", help="By default 1, or 200 with a posterior.")
    ] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    until: options.Until = None,
    step: options.Step = None,
    cells: Annotated[
        bool, Option("--cells", help="Also write cells.csv, and map each cell's risk.")
    ] = False,
    by: Annotated[str | None, Option(metavar="ATTRIBUTE", help="Split the counts by this.")] = None,
    first_run: Annotated[int, Option(metavar="K", help="Number the runs from K.")] = 0,
    animate: Annotated[
        Path | None, Option(metavar="FILE.gif", help="Also write an animation.")
    ] = None,
    changes: Annotated[
        bool, Option("--changes", help="For a .ma model: also write changes.csv.")
    ] = False,
    cdpp_log: Annotated[
        Path | None, Option(metavar="FILE", help="For a .ma model: also write CD++'s classic log.")
    ] = None,
    engine: options.Engine = "automaton",
    method: options.Method = "auto",
    solver_step: options.SolverStep = None,
    overlay: Annotated[
        str | None, Option(metavar="NAME", help="Draw ode or mean-field over the bands.")
    ] = None,
    posterior: options.Posterior = None,
    learned: Annotated[
        Path | None, Option(metavar="NET", help="Use what 'learn' wrote in place of the rules.")
    ] = None,
    threads: options.Threads = None,
    lang: options.Lang = Language.en,
    no_report: options.NoReport = False,
    json: options.Json = False,
) -> None:
    """Simulate a model, and write its tables and its report."""
    check_folder(output)
    if animate:
        check_folder(animate.parent)
        if engine in EQUATIONS:
            raise epicell.InputError("--animate: equations have no map. Use --engine automaton.")
        if animate.suffix.lower() != ".gif":
            raise epicell.InputError(f"--animate {animate}: end the file's name in .gif.")
    if cdpp_log:
        check_folder(cdpp_log.parent)
        if cdpp_log.parent.resolve() == output.resolve() and cdpp_log.suffix in _RESULTS:
            raise epicell.InputError(
                f"--cdpp-log {cdpp_log}: it could replace a result. End it in .log."
            )
    loaded = epicell.load(model)
    with printing.progress_bar() as progress:
        result = epicell.simulate(
            loaded,
            runs=runs,
            seed=seed,
            threads=threads,
            first_run=first_run,
            set=options.parse_settings(settings),
            scenario=scenario,
            until=until,
            step=step,
            cells=cells,
            by=by,
            overlay=overlay,
            changes=changes or bool(cdpp_log),
            engine=engine,
            method=method,
            solver_step=solver_step,
            posterior=posterior,
            learned=learned,
            progress=progress,
        )
    printing.print_notes(result.notes)
    files = result.save(output, report=not no_report, lang=lang)
    files += [result.animate(animate, lang=lang)] if animate else []
    files += [result.write_cdpp_log(cdpp_log)] if cdpp_log else []
    if json:
        spread = result.measures.quantile([0.025, 0.975]).set_axis(["low", "high"])
        measures = {
            name: {"mean": mean, **spread[name]} for name, mean in result.measures.mean().items()
        }
        about = {
            "seed": result.seed,
            "runs": len(result.counts),
            "files": files,
            "notes": result.notes,
        }
        about["approximations"] = result.approximations
        printing.print_json(about | {"measures": measures, "large_outbreak": result.large_outbreak})
    else:
        printing.print_saved(
            result.describe(lang=lang),
            None if engine in EQUATIONS and not posterior else result.seed,
            files,
            lang,
        )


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
    lang: options.Lang = Language.en,
    no_report: options.NoReport = False,
    json: options.Json = False,
) -> None:
    """Run a model's scenarios with the same luck, and say what each changes."""
    check_folder(output)
    loaded = epicell.load(model)
    with printing.progress_bar() as progress:
        comparison = epicell.compare(
            loaded,
            scenarios=scenario,
            runs=runs,
            seed=seed,
            threads=threads,
            set=options.parse_settings(settings),
            until=until,
            step=step,
            engine=engine,
            method=method,
            solver_step=solver_step,
            posterior=posterior,
            progress=progress,
        )
    printing.print_notes(comparison.notes)
    files = comparison.save(output, report=not no_report, lang=lang)
    if json:
        about = {
            "seed": comparison.seed,
            "runs": comparison.counts.sizes["run"],
            "files": files,
            "notes": comparison.notes,
        }
        about["approximations"] = comparison.approximations
        printing.print_json(about | {"table": comparison.table.to_dict("records")})
    else:
        printing.print_saved(
            comparison.describe(lang=lang),
            comparison.seed if engine == "automaton" or posterior else None,
            files,
            lang,
        )
