"""What a report says of a Cell-DEVS model. Each part is empty for any other kind of model."""

from __future__ import annotations

import numpy as np

from epicell._lazy import xr
from epicell._report.cards import Card
from epicell._report.language import Localizer

_MAX_IN_DIAGRAM = 7


def _median(values: xr.DataArray) -> float:
    """Return the median over the runs, as a value that some run had."""
    return float(np.quantile(values.values, 0.5, method="inverted_cdf"))


def sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Say how many values changed, and why the runs ended."""
    if "ending" not in dataset:
        return []
    n_runs = dataset.sizes["run"]
    texts = [l10n("devs-changes", count=n_runs, changes=_median(dataset["value_changes"]))]
    if (is_quiet := dataset["ending"].values == "quiet").any():
        when, share = l10n.on(_median(dataset["last_output"][is_quiet])), is_quiet.mean()
        texts.append(l10n("devs-quiet", count=n_runs, when=when, share=l10n.percent(share)))
        if l10n.summary["cell_devs"]["random"]:
            texts.append(l10n("devs-frozen"))
    if (dataset["ending"].values == "limit").any():
        texts.append(l10n("devs-limit", when=l10n.on(float(dataset["t"][-1]))))
    return texts


def cards(dataset: xr.Dataset, l10n: Localizer) -> list[Card]:
    """Return the headline numbers of a model that has no infected states."""
    if "ending" not in dataset:
        return []
    return [
        Card(l10n("card-changes"), l10n.number(_median(dataset["value_changes"]))),
        Card(l10n("card-last-output"), l10n.duration(_median(dataset["last_output"]))),
    ]


def transitions(l10n: Localizer) -> dict[tuple[str, str], list[str]]:
    """Return the changes that happened, unless the states are too many to draw."""
    seen = l10n.summary.get("cell_devs", {}).get("seen", [])
    return {(a, b): [] for a, b in seen} if len(l10n.summary["states"]) <= _MAX_IN_DIAGRAM else {}


def sections(l10n: Localizer) -> dict[str, list[str]]:
    """Return the rules of each section of the model's file, under a title."""
    return {
        l10n("devs-section", name=name, cells=section["cells"]): section["rules"]
        for name, section in l10n.summary.get("cell_devs", {}).get("sections", {}).items()
    }


def space(l10n: Localizer) -> dict[str, str]:
    """Return the cell space's size, border, kind of delay and neighbourhood."""
    if not (model := l10n.summary.get("cell_devs")):
        return {}
    return {
        l10n("devs-size"): " × ".join(map(l10n.number, l10n.summary["grid"])),
        l10n("devs-border"): l10n(f"layer-{model['border']}"),
        l10n("devs-delay"): l10n(f"devs-{model['delay']}"),
        l10n("devs-neighbours"): " ".join(model["neighbours"]),
    }
