"""What a report and a terminal say of who infected whom."""

import math
from typing import Any

import numpy as np

from epicell._analysis.transmission import offspring
from epicell._analysis.transmission.rt import MAX_CUT_SHORT
from epicell._analysis.transmission.summary import EARLY_SHARE, Cohort, Transmission
from epicell._analysis.transmission.tree import Tree, tree_of
from epicell._report import transmission_figures as figures
from epicell._report.colours import BLUE
from epicell._report.language import Localizer, capitalised
from epicell._report.transmission_figures import Series, layer_colour
from epicell._results.recorders import infection_log as log
from epicell._space.arrays import Reals
from epicell._space.transmission import TOTAL

_GREY = "#a9b1bc"
_FEW_CASES = 100
_FEWEST_EARLY = 20
"""An early cohort with fewer cases gets its row in the table, but no sentence and no bars."""
_NAMED_LAYERS = 6


def sentences(transmission: Transmission, l10n: Localizer) -> list[str]:
    """Return up to three paragraphs: where, how many and how soon, and a caution."""
    if not transmission.by_layer.any():
        return [l10n("transmission.none")] if transmission.n_cases else []
    has_settings = len(transmission.by_layer) > 1 or transmission.imported
    texts = [_settings(transmission, l10n)] if has_settings else []
    if not transmission.cohorts.means.any():
        return texts
    early, ended = transmission.early, transmission.ended
    cohort = early if early.size >= _FEWEST_EARLY else ended
    if cohort.size:
        code = "transmission.early-offspring"
        mean = _offspring(early, code, l10n) if cohort is early else _whole(ended, l10n)
        details = _spread(cohort, l10n), _interval(cohort, l10n), _vectors(transmission, l10n)
        texts.append(_joined(mean, *details))
    if _is_cut_short(transmission):
        texts.append(_cut_short(transmission, l10n))
    elif cohort is early and early.size < ended.size:
        texts.append(_whole(ended, l10n))
    return texts


def _joined(*texts: str) -> str:
    return " ".join(filter(None, texts))


def _layer_title(layer: str, l10n: Localizer) -> str:
    is_total = layer == TOTAL and TOTAL not in l10n.summary["contacts"]
    return l10n("transmission.total") if is_total else layer


def _ranked(transmission: Transmission) -> list[tuple[int, str, float]]:
    """Return each layer's number, name and share, from the largest."""
    layers = [(k, name, share or 0) for k, (name, share) in enumerate(transmission.layers.items())]
    return sorted(layers, key=lambda layer: -layer[2])


def _settings(transmission: Transmission, l10n: Localizer) -> str:
    ranked = _ranked(transmission)
    shares = [f"{_layer_title(name, l10n)} {l10n.percent(share)}" for _, name, share in ranked]
    text = l10n("transmission.settings-are", shares="; ".join(shares[:_NAMED_LAYERS]))
    if not transmission.imported:
        return text
    share = l10n.percent(transmission.imported_share or 0)
    return _joined(text, l10n("transmission.imported", share=share))


def _offspring(cohort: Cohort, code: str, l10n: Localizer) -> str:
    mean = offspring.mean(cohort.offspring) or 0
    return l10n(code, count=cohort.size, cases=cohort.size, mean=mean)


def _spread(cohort: Cohort, l10n: Localizer) -> str:
    values = cohort.figures()
    if (k := values["dispersion"]) is None:
        return ""
    share = l10n.percent(values["share_causing_80"])
    code = "transmission.spread-even" if math.isinf(k) else "transmission.spread"
    rough = l10n("transmission.rough") if cohort.size < _FEW_CASES else ""
    return _joined(l10n(code, share=share, k=l10n.number(k, 2)), rough)


def _interval(cohort: Cohort, l10n: Localizer) -> str:
    if (mean := cohort.figures()["generation_interval"]) is None:
        return ""
    return l10n("transmission.interval-is", duration=l10n.duration(mean))


def _vectors(transmission: Transmission, l10n: Localizer) -> str:
    states = [l10n.label(l10n.summary["states"][k]) for k in transmission.log.vectors]
    return l10n("transmission.vectors", states=", ".join(states)) if states else ""


def _whole(ended: Cohort, l10n: Localizer) -> str:
    mean = _offspring(ended, "transmission.ended-offspring", l10n)
    return _joined(mean, l10n("transmission.about-one"))


def _is_cut_short(transmission: Transmission) -> bool:
    """Tell whether enough cases are cut short to bias the figures of those that ended."""
    return transmission.n_cut_short > MAX_CUT_SHORT * transmission.n_cases


def _cut_short(transmission: Transmission, l10n: Localizer) -> str:
    if not (count := transmission.n_cut_short):
        return ""
    share = l10n.percent(count / transmission.n_cases)
    return _joined(
        l10n("transmission.cut-short", count=count, cases=count, share=share),
        l10n("transmission.biased")
        if transmission.ended.size and _is_cut_short(transmission)
        else "",
        "" if transmission.n_early_times else l10n("transmission.run-longer"),
    )


def section(transmission: Transmission, l10n: Localizer) -> dict[str, Any]:
    """Return the values of the page's part, which has only what the log is large enough for."""
    n_runs, n_cases = len(transmission.log.starts) - 1, transmission.n_cases
    if not transmission.by_layer.any():
        return {"about": l10n("transmission.none")}
    about = l10n("transmission.about", count=n_runs, cases=n_cases, runs=n_runs)
    values = {
        "about": _joined(about, _vectors(transmission, l10n)),
        "settings_about": _settings(transmission, l10n),
        "settings": [
            (_layer_title(name, l10n), layer_colour(k), share, transmission.by_layer[k])
            for k, name, share in _ranked(transmission)
        ],
        "attack_rates": transmission.attack_rates,
    }
    if tree := tree_of(transmission.cases):
        values |= _tree(tree, transmission, l10n) | _cohorts(transmission, l10n)
        values |= {"rt": figures.rt_shapes(transmission, l10n), "rt_about": _rt(transmission, l10n)}
    return values


def _tree(tree: Tree, transmission: Transmission, l10n: Localizer) -> dict[str, Any]:
    stored, n_clusters = transmission.log, int((tree.parents < 0).sum())
    code = "transmission.tree-clusters" if tree.is_whole else "transmission.tree-start"
    if len(tree.rows) == tree.run_cases:
        code = "transmission.tree-all"
    run = str(stored.dataset["run"].values[tree.run])
    counts = {"shown": len(tree.rows), "cases": tree.run_cases, "clusters": n_clusters}
    titles = [*(_layer_title(name, l10n) for name in stored.layers), l10n("transmission.no-source")]
    shapes = figures.tree_shapes(tree, transmission, l10n)
    return {
        "tree": shapes,
        "tree_about": _joined(
            l10n(code, count=n_clusters, run=run, **counts),
            l10n("transmission.tree-no-loners") if len(tree.rows) < tree.run_cases else "",
            l10n("transmission.tree-later-run") if tree.run else "",
            l10n("transmission.tree-about"),
            l10n("transmission.tree-rings") if any(dot[3] for dot in shapes["dots"]) else "",
        ),
        "tree_key": [
            {"label": titles[k], "colour": layer_colour(k)}
            for k in np.unique(stored.rows[tree.rows, log.LAYER]).tolist()
        ],
    }


def _cohorts(transmission: Transmission, l10n: Localizer) -> dict[str, Any]:
    """Return the table and the histograms of the early cases, and of all those that ended."""
    early, ended = transmission.early, transmission.ended
    is_same = early.size == ended.size == transmission.n_cases
    kinds = [("transmission.early", BLUE, early), ("transmission.ended", _GREY, ended)]
    kinds = [kind for kind in kinds[is_same:] if kind[2].size]
    about = [_whole(ended, l10n)] if ended.size else []
    if early.size and not is_same:
        mean = _offspring(early, "transmission.early-offspring", l10n)
        about.insert(
            0, _joined(mean, l10n("transmission.early-are", share=l10n.percent(EARLY_SHARE)))
        )
    drawn = [kind for kind in kinds if kind[2] is ended or early.size >= _FEWEST_EARLY]
    drawn = [kind for kind in drawn if kind[2].intervals.any()]
    return {
        "cohorts_about": about,
        "cut_short": _cut_short(transmission, l10n),
        "is_cut_short": _is_cut_short(transmission),
        "cohorts": [
            {"label": l10n(code), "size": cohort.size, **cohort.figures()}
            for code, _, cohort in kinds
        ],
        "histograms": _histograms(drawn, l10n),
        "histograms_key": [{"label": l10n(code), "colour": colour} for code, colour, _ in drawn],
    }


def _histograms(
    kinds: list[tuple[str, str, Cohort]], l10n: Localizer
) -> list[tuple[dict[str, Any], str]]:
    """Return each histogram, with a sentence about the first cohort in it."""
    if not kinds:
        return []
    code, _, first = kinds[0]
    counts = [Series(colour, cohort.offspring, _fitted(cohort)) for _, colour, cohort in kinds]
    intervals = [Series(colour, cohort.intervals) for _, colour, cohort in kinds]
    titles = l10n("transmission.offspring-chart"), l10n("transmission.offspring-axis")
    by_count = figures.histogram_shapes(*titles, counts, 1, l10n)
    titles = l10n("transmission.interval-chart"), capitalised(l10n.units)
    by_time = figures.histogram_shapes(*titles, intervals, first.step, l10n)
    whose = f"{l10n(code)}."
    fit = l10n("transmission.fit-dots") if by_count["dots"] else ""
    return [
        (by_count, _joined(whose, _spread(first, l10n), fit)),
        (by_time, _joined(whose, _interval(first, l10n))),
    ]


def _fitted(cohort: Cohort) -> Reals | None:
    values = cohort.figures()
    if values["dispersion"] is None:
        return None
    size = 2 * len(cohort.offspring) + 4  # Past the last bar.
    return offspring.fitted_shares(values["offspring"], values["dispersion"], size)


def _rt(transmission: Transmission, l10n: Localizer) -> str:
    times, n_runs = transmission.log.times, len(transmission.log.starts) - 1
    texts = [l10n("transmission.rt-about"), l10n("transmission.rt-band", count=n_runs)]
    if (width := figures.rt_period(transmission)) > 1:
        duration = l10n.duration(width * l10n.summary["step"])
        texts.append(l10n("transmission.rt-pooled", duration=duration))
    if (n_complete := transmission.cohorts.n_complete()) < len(times):
        texts.append(l10n("transmission.rt-cut", when=l10n.on(float(times[n_complete]))))
    return _joined(*texts)
