"""The commands that train and use neural networks."""

import os
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import epicell
from epicell._cli import flags, printing
from epicell._cli.data import MAP
from epicell._cli.flags import Flag, Language, with_flags
from epicell._cli.progress import progress_bar

_MAX_THREADS = 1024
_Network = Annotated[
    Path, Option("--output", "-o", metavar="NET", help="A folder, or a .safetensors file.")
]
_FORECASTER = {
    "also": Flag(list, "DATA", "Another table to learn from. Repeatable."),
    "net": Flag(str, "NET", "What 'train' wrote, or none. By default, the shipped one."),
    "season": Flag(float, "N", "The steps in a year, or 0. By default, by the dates."),
    "seed": Flag(int, "N", "Fix the tuning.", 0),
    "threads": flags.THREADS,
}


@with_flags(
    history=Flag(Path, "FILE", "Learn from this table of id, t and state."),
    layout=Flag(str, "NAME", "Whether that is snapshots, or a log of changes."),
    runs=Flag(int, "N", "How many whole runs to watch, besides short ones."),
    seed=flags.SEED,
    **flags.VARIANT | flags.PARALLEL,
)
def learn(
    model: flags.ModelName,
    output: _Network = Path("net"),
    lang: flags.Lang = Language.en,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Learn a rule from cells' states alone, for 'run --learned'."""
    with progress_bar(lang, "cli.simulating", "cli.learning") as progress:
        rule = epicell.learn(model, progress=progress, **options)
    printing.print_notes(rule.notes, lang)
    printing.print_result(rule, rule.save(output), lang, json)


@with_flags(
    vary=Flag(dict, "NAME=LOW:HIGH", "Or A,B,C, or a prior. Repeatable."),
    runs=Flag(int, "N", "How many outbreaks to simulate."),
    steps=Flag(int, "N", "How many batches to train on."),
    engine=Flag(str, "NAME", "automaton or ode."),
    seed=flags.SEED,
    **flags.VARIANT | flags.PARALLEL,
)
def train(
    model: Annotated[
        str | None, Argument(metavar="[MODEL]", help="By default, a built-in mix of outbreaks.")
    ] = None,
    output: _Network = Path("net"),
    lang: flags.Lang = Language.en,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Train a forecaster on simulated outbreaks."""
    with progress_bar(lang, "cli.simulating", "cli.training") as progress:
        forecaster = epicell.train(model, progress=progress, **options)
    printing.print_result(forecaster, forecaster.save(output), lang, json)


@with_flags(
    horizon=Flag(int, "H", "The last horizon. By default 4, or 3 with a reference date."),
    reference_date=Flag(str, "DATE", "The end of the period that is horizon 0, as in a hub."),
    target=Flag(str, "TEXT", "For that column of forecast.csv.", "cases"),
    nowcast=flags.NOWCAST,
    **_FORECASTER | flags.READING | MAP,
)
def forecast(
    data: flags.Data,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Forecast each place in a table of cases."""
    _limit_cores(options.pop("threads"))
    with progress_bar(lang, "cli.reading", "cli.forecasting") as progress:
        result = epicell.forecast(data, progress=progress, **options)
    printing.print_notes(result.notes, lang)
    printing.print_result(result, result.save(output, report=not no_report, lang=lang), lang, json)


@with_flags(
    horizons=Flag(str, "A,B,C", "How many steps ahead.", "1,2,3,4"),
    first_round=Flag(str, "DATE", "Replay the table's versions from this date."),
    last_round=Flag(str, "DATE", "Replay them up to this date."),
    truth=Flag(Path, "DATA", "Score a replay against this table. By default, the last version."),
    nowcast=flags.NOWCAST._replace(help="In a replay, start each forecast from a nowcast."),
    **_FORECASTER | flags.READING,
)
def backtest(
    data: flags.Data,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Score forecasts of a table's past, beside simple methods."""
    _limit_cores(options.pop("threads"))
    with progress_bar(lang, "cli.reading", "cli.forecasting") as progress:
        result = epicell.backtest(data, progress=progress, **options)
    printing.print_notes(result.notes, lang)
    files = result.save(output, report=not no_report, lang=lang)
    if not json:
        print(result.table.to_string(index=False, float_format="{:.5g}".format), end="\n\n")
    printing.print_result(result, files, lang, json)


def _limit_cores(threads: int | None) -> None:
    """JAX has no setting for its threads, but starts one for each core that it may use."""
    if threads is not None and not 1 <= threads <= _MAX_THREADS:
        limits = {"value": threads, "least": 1, "most": _MAX_THREADS}
        raise epicell.InputError(epicell.Message("api.not-an-integer", "--threads", **limits))
    if threads is not None and hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])
