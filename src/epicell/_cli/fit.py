"""The command that fits a model to data."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

import epicell
from epicell._cli import compare, flags
from epicell._cli.flags import Flag, Language, with_flags
from epicell._cli.progress import progress_bar
from epicell._cli.run_outputs import RunOutputs


@with_flags(
    estimate=Flag(dict, "NAME=LOW:HIGH", "Or a prior, as beta=lognormal(0,1). Repeatable."),
    observe=Flag(
        dict, "COLUMN=STATE", "What a column counts: an entry of observe, I, I+H or new:I."
    ),
    reporting=Flag(str, "SHARE", "The share of cases reported, or its range."),
    engine=Flag(
        str, "NAME", "compartments, ode, automaton or continuous. By default, by the model."
    ),
    infected_at=Flag(str, "COLUMN", "Fit when each cell fell ill."),
    entered=Flag(dict, "STATE=COLUMN", "With it: when each entered another state."),
    never=Flag(str, "VALUE", "With it: what means never."),
    observed_until=Flag(str, "TIME", "With it: the end. By default, the last time."),
    nowcast=flags.NOWCAST,
    runs=Flag(int, "N", "The simulations, solutions or filters to spend: 500 or more."),
    particles=Flag(int, "N", "In each filter. By default, as its noise calls for."),
    seed=flags.SEED,
    set=flags.SET,
    scenario=flags.SCENARIO,
    step=flags.STEP,
    **flags.PARALLEL | flags.READING,
)
def fit(
    model: flags.ModelName,
    data: flags.Data,
    output: flags.Output = Path("out"),
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Estimate a model's parameters from data."""
    outputs = RunOutputs(str(lang), not no_report)
    options |= {"checkpoint": output, "checkpoint_metadata": asdict(outputs)}
    with progress_bar(lang) as progress:
        result = epicell.fit(model, data, progress=progress, **options)
    compare.save_and_print(result, output, outputs, json)
