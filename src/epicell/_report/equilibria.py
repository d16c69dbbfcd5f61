"""What the equilibria say: sentences, a table and the bifurcation diagram."""

import json
from typing import Any

import pandas as pd
import xarray as xr

from epicell._engines.registry import engine_class
from epicell._report import svg
from epicell._report.language import Localizer

_MAX_EIGENVALUES = 8


def branch_table(dataset: xr.Dataset) -> pd.DataFrame:
    """Return bifurcation.csv: the parameter, each state's share, and `stable`."""
    values, states = dataset["branch_value"], dataset["state"].values.tolist()
    columns = {values.attrs["parameter"]: values.values}
    columns |= zip(states, dataset["branch_shares"].values.T, strict=True)
    return pd.DataFrame(columns | {"stable": dataset["branch_stable"].values > 0})


def infected_shares(table: pd.DataFrame, l10n: Localizer) -> Any:
    """Return what a bifurcation diagram shows: the infected, or else the last state."""
    return table[l10n.summary["infected"] or l10n.summary["states"][-1:]].sum(axis=1).to_numpy()


def _is_continuous(l10n: Localizer) -> bool:
    return engine_class(l10n.summary["engine"]).is_continuous


def _stability(equilibrium: dict[str, Any], l10n: Localizer) -> str:
    """Name an equilibrium's stability.

    A disturbance grows if an eigenvalue has a positive real part, or in discrete time, a modulus
    above 1.
    """
    if equilibrium["stable"] is None:
        return l10n("cohorts.stability-unknown")
    eigenvalues = [complex(*pair) for pair in equilibrium["eigenvalues"]]
    grows = any(z.real > 0 if _is_continuous(l10n) else abs(z) > 1 for z in eigenvalues)
    grows |= equilibrium.get("grows", False)
    return l10n("stable" if equilibrium["stable"] else "unstable" if grows else "neutral")


def _eigenvalues(equilibrium: dict[str, Any], l10n: Localizer) -> str:
    """List the first eigenvalues, with each conjugate pair as one."""
    texts = [
        l10n.number(real, 5) + (f" ± {l10n.number(imaginary, 5)}i" if imaginary else "")
        for real, imaginary in equilibrium["eigenvalues"]
        if imaginary >= 0
    ]
    return "; ".join(texts[:_MAX_EIGENVALUES]) + "; …" * (len(texts) > _MAX_EIGENVALUES)


def _sentence(equilibrium: dict[str, Any], l10n: Localizer) -> str:
    shares, infected = equilibrium["shares"], l10n.summary["infected"]
    kind = "endemic" if any(shares[s] for s in infected) else "free" if infected else "plain"
    percents = {s: l10n("percent", value=l10n.number(100 * x, 5)) for s, x in shares.items()}
    listed = "; ".join(f"{l10n.label(state)} {text}" for state, text in percents.items())
    verdict, eigenvalues = _stability(equilibrium, l10n), _eigenvalues(equilibrium, l10n) or "–"
    title = l10n(f"equilibrium-{kind}")
    return l10n("equilibrium", kind=title, verdict=verdict, shares=listed, eigenvalues=eigenvalues)


def sentences(dataset: xr.Dataset, l10n: Localizer) -> list[str]:
    """Return a sentence for each equilibrium, and what they mean together."""
    equilibria = json.loads(dataset.attrs["equilibria"])
    remarks = {
        "bistable": sum(bool(equilibrium["stable"]) for equilibrium in equilibria) > 1,
        "continuum": not all(equilibrium["isolated"] for equilibrium in equilibria),
        "no-equilibrium": not equilibria,
        "multipliers": not _is_continuous(l10n),
    }
    texts = [_sentence(equilibrium, l10n) for equilibrium in equilibria]
    return texts + [l10n(name) for name, applies in remarks.items() if applies]


def _bifurcation_shapes(table: pd.DataFrame, l10n: Localizer) -> dict[str, Any]:
    """Lay out the branches, with a mark at the parameter's value in the model."""
    name, percents = str(table.columns[0]), 100 * infected_shares(table, l10n)
    low, high, current = table[name].min(), table[name].max(), l10n.summary["parameters"][name]
    axes, dots = svg.Axes((low, high), percents.max() or 1), []
    for value, percent, is_stable in zip(table[name], percents, table["stable"], strict=True):
        tooltip = f"{name} = {l10n.number(value, 5)}: {l10n('percent', value=percent)}"
        dots.append((axes.x(value), axes.y(percent), is_stable, tooltip))
    is_inside = isinstance(current, float) and low <= current <= high
    marks = [(axes.x(current), f"{name} = {l10n.number(current, 5)}")] if is_inside else []
    title = l10n("bifurcation", name=name)
    return axes.shapes(l10n, name) | {"title": title, "dots": dots, "marks": marks}


def page(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return what the page of equilibria shows."""
    shapes = _bifurcation_shapes(branch_table(dataset), l10n) if "branch_value" in dataset else None
    return {"sentences": sentences(dataset, l10n), "branches": shapes}
