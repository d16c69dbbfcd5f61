"""The commands that run a model, and carry a run on."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import epicell
from epicell._cli import compare, flags, printing
from epicell._cli.errors import reported_in
from epicell._cli.flags import Flag, Language, with_flags
from epicell._cli.progress import progress_bar
from epicell._cli.run_outputs import RunOutputs


@with_flags(
    runs=Flag(int, "N", "By default 1, or 200 with a posterior."),
    seed=flags.SEED,
    **flags.VARIANT,
    cells=Flag(bool, None, "Also write cells.csv, and map each cell's risk.", False),
    by=Flag(str, "ATTRIBUTE", "Split the counts by this."),
    infections=Flag(bool, None, "Also write who infected whom: infections.csv and rt.csv.", False),
    first_run=Flag(int, "K", "Number the runs from K.", 0),
    changes=Flag(bool, None, "For a .ma model: also write changes.csv.", False),
    **flags.PROJECTION,
    overlay=Flag(str, "NAME", "Draw ode or mean-field over the bands."),
    checkpoint_every=Flag(int, "STEPS", "Keep all so often, for 'resume' after a crash."),
    learned=Flag(Path, "NET", "Use what 'learn' wrote in place of the rules."),
    **flags.PARALLEL,
)
def run(
    model: flags.ModelName,
    output: flags.Output = Path("out"),
    animate: Annotated[
        Path | None, Option(metavar="FILE.gif", help="Also write an animation.")
    ] = None,
    cdpp_log: Annotated[
        Path | None, Option(metavar="FILE", help="For a .ma model: also write CD++'s classic log.")
    ] = None,
    lang: flags.Lang = Language.en,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Simulate a model, and write its tables and its report."""
    loaded = epicell.load(model)
    has_places = bool(loaded.places) and not options["by"]
    outputs = RunOutputs(str(lang), not no_report).with_files(
        output, options["engine"] or "", animate, cdpp_log, has_places=has_places
    )
    options["changes"] |= bool(cdpp_log)
    if (kept := epicell.checkpoint_info(output)) and not kept["checkpoint_every"]:
        printing.print_notes([epicell.Message("api.replaces-kept-runs", output)], lang)
    with progress_bar(lang) as progress:
        options |= {"checkpoint": output, "checkpoint_metadata": asdict(outputs)}
        try:
            result = epicell.simulate(loaded, progress=progress, **options)
        except epicell.InputError as error:
            if cdpp_log and error.code == "runs.no-changes":
                raise epicell.InputError(epicell.Message("cli.no-cdpp-log", "--cdpp-log")) from None
            raise
    _save_and_print(result, output, outputs, json)


@with_flags(
    until=Flag(str, "TIME", "Go on to this time or date."),
    partial=Flag(bool, None, "Only write the runs that are finished.", False),
    **flags.PARALLEL,
)
def resume(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where the command was writing.")],
    lang: Annotated[Language | None, Option(help="By default, that of the run.")] = None,
    no_report: flags.NoReport = False,
    json: flags.Json = False,
    **options: Any,
) -> None:
    """Carry on after a crash or Ctrl-C, or take a run further with --until."""
    kept = epicell.checkpoint_info(folder) or {"until": None, "metadata": {}}
    # A checkpoint that Python made may hold other metadata.
    asked = {key: value for key, value in kept["metadata"].items() if key in asdict(RunOutputs())}
    outputs = RunOutputs(**asked)
    outputs = replace(outputs, lang=lang or outputs.lang, report=outputs.report and not no_report)
    if not json and (end := options["until"] or kept["until"]):
        print(f"--until {end}", flush=True)
    with reported_in(outputs.lang):  # That of the run, if no flag names one.
        with progress_bar(outputs.lang) as progress:
            result = epicell.resume(folder, progress=progress, **options)
        finish = _save_and_print if isinstance(result, epicell.Result) else compare.save_and_print
        finish(result, folder, outputs, json)


def _save_and_print(
    result: "epicell.Result", folder: Path, outputs: RunOutputs, json: bool
) -> None:
    def measures() -> dict[str, Any]:
        data = {"measures": printing.measures_of(result), "large_outbreak": result.large_outbreak}
        if "infection_log" in result.dataset:
            data["transmission"] = result.transmission
        return data

    printing.print_notes(result.notes, outputs.lang)
    printing.print_runs(result, outputs.write(result, folder), outputs.lang, json, measures)
