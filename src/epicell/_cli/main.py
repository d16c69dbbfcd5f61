"""The program, and the commands that run nothing."""

import atexit
import gc
import io
import sys
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import epicell
from epicell import Message
from epicell._cli import analysis, compare, data, fit, flags, neural, optimise, printing, rt, run
from epicell._cli.errors import reported_in, reporting_errors
from epicell._cli.flags import Language
from epicell._cli.outputs import reserving_output
from epicell._cli.startup import dask_hidden_unless_wanted, imports_without_collections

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


for command in (
    run.run,
    run.resume,
    compare.compare,
    compare.sweep,
    optimise.optimise,
    analysis.r0,
    analysis.equilibria,
    data.cases,
    rt.rt,
    fit.fit,
    neural.learn,
    neural.train,
    neural.forecast,
    neural.backtest,
):
    app.command()(reporting_errors(reserving_output(command)))
app.command("optimize", hidden=True)(reporting_errors(reserving_output(optimise.optimise)))
app.command()(reporting_errors(analysis.check))


@app.command()
def examples(
    lang: Annotated[Language, Option(help="The language of the titles.")] = Language.en,
    json: flags.Json = False,
) -> None:
    """List the built-in examples."""
    titles = epicell.examples(lang=lang)
    if json:
        printing.print_json({"examples": [{"name": k, "title": v} for k, v in titles.items()]})
    else:
        print(printing.localized(Message("cli.examples-advice"), lang))
        print("\n" + printing.localized(Message("cli.examples"), lang))
        for name, title in titles.items():
            print(f"  {name:<{max(map(len, titles))}}  {title}")


@app.command()
@reporting_errors
def new(
    example: Annotated[str, Argument(metavar="EXAMPLE", help="See 'epicell examples'.")],
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to put the copy.")],
    lang: Annotated[Language, Option(help="The language of the copy's words.")] = Language.en,
    json: flags.Json = False,
) -> None:
    """Copy an example, to edit it."""
    path = epicell.new(example, folder, lang=lang)
    if json:
        printing.print_json({"model": path})
    else:
        print(printing.localized(Message("cli.example-copied", path=path), lang))


@app.command()
def schema(json: flags.Json = False) -> None:
    """Print the JSON Schema of the model file."""
    printing.print_json(epicell.schema())


@app.command()
@reporting_errors
def report(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="What 'run' or 'compare' wrote.")],
    lang: flags.Lang = Language.en,
    json: flags.Json = False,
) -> None:
    """Write a result's report again, for example in another language."""
    path = epicell.report(folder, lang=lang)
    if json:
        printing.print_json({"report": path})
    else:
        print(path)


@app.command()
@reporting_errors
def studio(
    model: Annotated[
        str | None, Argument(metavar="[MODEL]", help="A file in this folder, or an example.")
    ] = None,
    port: Annotated[
        int | None, Option(metavar="P", help="By default 8765, or a free one if that is taken.")
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Only print the address.")] = False,
    lang: Annotated[Language | None, Option(help="By default, the browser's language.")] = None,
) -> None:
    """Open the web app, in which to see and change a model without programming."""
    epicell.studio(model, port=port, browser=not no_browser, lang=lang and lang.value)


def main() -> None:
    """Run a command. Bad input ends in a message and the exit status 2."""
    # Python's last collection would go through all of Numba's objects, only to free them sooner.
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with imports_without_collections(), dask_hidden_unless_wanted(), reported_in("en"):
            app(prog_name="epicell")
    except epicell.InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
