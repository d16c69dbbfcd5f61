"""The command that searches for the best plan."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

import epicell
from epicell._cli import compare, flags
from epicell._cli.flags import Flag, Language, with_flags
from epicell._cli.progress import progress_bar
from epicell._cli.run_outputs import RunOutputs


@with_flags(
    vary=Flag(dict, "NAME=LOW:HIGH", "Or whole LOW..HIGH, or NAME=A,B,C. Repeatable."),
    minimise=Flag(str, "FORMULA", "What to make least: a measure, or a formula of them."),
    maximise=Flag(str, "FORMULA", "Or what to make greatest."),
    such_that=Flag(list, "CONDITION", 'Such as "beds <= 300". Repeatable.'),
    chance=Flag(str, "SHARE", "In this share of runs, such as 90%. By default, on average."),
    runs=Flag(int, "N", "For each of the best plans. By default, 200."),
    fresh_runs=Flag(int, "N", "To confirm the chosen plan. By default, five times as many."),
    seed=flags.SEED,
    **flags.VARIANT | flags.PROJECTION,
    checkpoint_every=compare.CHECKPOINT_EVERY,
    **flags.PARALLEL,
)
def optimise(
    model: flags.ModelName,
    minimize: Annotated[str | None, Option(hidden=True)] = None,
    maximize: Annotated[str | None, Option(hidden=True)] = None,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Find the best values of some parameters that meet some conditions."""
    outputs = RunOutputs(str(lang), not no_report)
    options |= compare.checkpoint_arguments(output, outputs, options["checkpoint_every"])
    options |= {"minimize": minimize, "maximize": maximize}
    with progress_bar(lang) as progress:
        result = epicell.optimise(model, progress=progress, **options)
    compare.save_and_print(result, output, outputs, json)
