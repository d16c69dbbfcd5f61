"""The commands."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import epicell
from epicell._cli import options, printing
from epicell._cli.options import Language
from epicell._results.safely import check_folder

app = typer.Typer(
    help=(
        "Simulate an epidemic as a cellular automaton, from one model file.\n\nTry: epicell run "
        "sir --runs 100"
    ),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"epicell {epicell.__version__}")
        raise typer.Exit


@app.callback()
def _start(
    version: Annotated[
        bool, Option("--version", callback=_print_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def run(
    model: options.ModelName,
    output: options.Output = Path("out"),
    runs: options.Runs = 1,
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
    threads: options.Threads = None,
    lang: options.Lang = Language.en,
    no_report: options.NoReport = False,
    json: options.Json = False,
) -> None:
    """Simulate a model, and write its tables and its report."""
    check_folder(output)
    if animate:
        check_folder(animate.parent)
        if animate.suffix.lower() != ".gif":
            raise epicell.InputError(f"--animate {animate}: end the file's name in .gif.")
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
            progress=progress,
        )
    printing.print_notes(result.notes)
    files = result.save(output, report=not no_report, lang=lang)
    files += [result.animate(animate, lang=lang)] if animate else []
    if json:
        spread = result.measures.quantile([0.025, 0.975]).set_axis(["low", "high"])
        measures = {
            name: {"mean": mean, **spread[name]} for name, mean in result.measures.mean().items()
        }
        about = {"seed": result.seed, "runs": runs, "files": files, "notes": result.notes}
        printing.print_json(about | {"measures": measures, "large_outbreak": result.large_outbreak})
    else:
        printing.print_saved(result.describe(lang=lang), result.seed, files, lang)


@app.command()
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
            progress=progress,
        )
    printing.print_notes(comparison.notes)
    files = comparison.save(output, report=not no_report, lang=lang)
    if json:
        about = {"seed": comparison.seed, "runs": runs, "files": files, "notes": comparison.notes}
        printing.print_json(about | {"table": comparison.table.to_dict("records")})
    else:
        printing.print_saved(comparison.describe(lang=lang), comparison.seed, files, lang)


@app.command()
def check(
    model: options.ModelName,
    settings: options.Settings = None,
    scenario: options.Scenario = None,
    until: options.Until = None,
    step: options.Step = None,
    lang: options.Lang = Language.en,
    json: options.Json = False,
) -> None:
    """Check a model without running it, and show how it was understood."""
    summary = epicell.check(
        model, set=options.parse_settings(settings), scenario=scenario, until=until, step=step
    )
    if json:
        printing.print_json(summary)
    else:
        printing.print_summary(summary, lang)
    printing.print_notes(summary["notes"])


@app.command()
def examples(json: options.Json = False) -> None:
    """List the built-in examples."""
    if json:
        printing.print_json(
            {"examples": [{"name": k, "title": v} for k, v in epicell.examples().items()]}
        )
    else:
        print("Run one with 'epicell run NAME', or copy it with 'epicell new NAME FOLDER'.")
        printing.print_pairs("Examples", epicell.examples())


@app.command()
def new(
    example: Annotated[str, Argument(metavar="EXAMPLE", help="See 'epicell examples'.")],
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to put the copy.")],
    json: options.Json = False,
) -> None:
    """Copy an example, to edit it."""
    path = epicell.new(example, folder)
    if json:
        printing.print_json({"model": path})
    else:
        print(f"Wrote {path}. Edit it, then: epicell run {path}")


@app.command()
def schema(json: options.Json = False) -> None:
    """Print the JSON Schema of the model file."""
    printing.print_json(epicell.schema())


@app.command()
def report(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="What 'run' or 'compare' wrote.")],
    lang: options.Lang = Language.en,
    json: options.Json = False,
) -> None:
    """Write a result's report again, for example in another language."""
    path = epicell.report(folder, lang=lang)
    if json:
        printing.print_json({"report": path})
    else:
        print(path)


def main() -> None:
    """Run a command. Bad input ends in a message and the exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="epicell")
    except epicell.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
    except MemoryError:
        print(
            "There is not enough memory for this. Use fewer cells, steps or runs.", file=sys.stderr
        )
        sys.exit(2)
