"""A `Choropleth` as the values that `places.html` and its script need."""

import json
from dataclasses import asdict
from typing import Any

import numpy as np

from epicell._report.choropleth import encoding
from epicell._report.choropleth.scales import NO_DATA_COLOUR, NONE_COLOUR
from epicell._report.choropleth.views import Choropleth, Figure
from epicell._report.language import Localizer
from epicell._results.place_tables import outline_of

_BUDGET = 8_500_000
"""The bytes that a map may add to a page, which leaves the whole under 10 MB."""
_LEAST_FOR_SERIES = 1_000_000


def section_of(
    choropleth: Choropleth, title: str, sentences: list[str], l10n: Localizer
) -> dict[str, Any]:
    """Return the section of a page that shows a map."""
    dataset, people = choropleth.dataset, choropleth.people
    outline = outline_of(dataset)
    shapes, keys = dataset["place_shape"].values, dataset["place"].values.tolist()
    unused = np.setdiff1d(np.arange(dataset.sizes["shape"]), shapes).tolist()
    shape_names = dataset["shape_name"].values
    data: dict[str, Any] = {
        "keys": [*map(str, keys)],
        "names": dataset["place_name"].values.tolist(),
        "shapes": encoding.pack_integers(shapes),
        "nShapes": dataset.sizes["shape"],
        "otherShapes": {k: shape_names[k] for k in unused},
        "outline": {
            "x": encoding.pack_integers(outline.points[:, 0]),
            "y": encoding.pack_integers(outline.points[:, 1]),
            "sizes": encoding.pack_integers(outline.sizes),
            "owners": encoding.pack_integers(outline.owners),
        },
        "people": None if people is None else encoding.pack_floats(people),
        "scenarios": list(choropleth.scenarios.items()),
        "figures": [*map(_figure, choropleth.figures)],
        "series": [],
        "colours": {"none": NONE_COLOUR, "noData": NO_DATA_COLOUR},
        "words": _words(l10n),
    }
    remarks = []
    if choropleth.series:
        room = max(_BUDGET - len(json.dumps(data)), _LEAST_FOR_SERIES)
        precision, packed = encoding.pack_within([s.values for s in choropleth.series], room)
        data |= _animation(choropleth, precision, packed)
        if precision.is_rounded:
            remarks.append(l10n("places.rounded", error=l10n.percent(precision.step / 2)))
        if precision.stride > 1:
            remarks.append(l10n("places.thinned", stride=precision.stride))
    return {
        "title": title,
        "sentences": sentences,
        "remarks": remarks,
        "data": data,
    }


def _animation(
    choropleth: Choropleth, precision: encoding.Precision, packed: list[dict[str, Any]]
) -> dict[str, Any]:
    frames = precision.frames(len(choropleth.moments))
    series = [
        {"title": each.title, "about": each.about, "scale": asdict(each.scale), **codes}
        | {"isMinor": each.is_minor}
        | {"total": None if each.total is None else encoding.pack_floats(each.total[:, frames])}
        for each, codes in zip(choropleth.series, packed, strict=True)
    ]
    return {
        "series": series,
        "frames": frames.tolist(),
        "moments": [choropleth.moments[k] for k in frames],
        "first": int(np.abs(frames - choropleth.first_moment()).argmin()),
        "ticks": choropleth.ticks,
        "axisTitle": choropleth.axis_title,
    }


def _figure(figure: Figure) -> dict[str, Any]:
    arrays = {"values": figure.values, "low": figure.low, "high": figure.high}
    return {
        "title": figure.title,
        "about": figure.about,
        "scale": figure.scale and asdict(figure.scale),
        "labels": figure.labels,
        **{name: encoding.pack_floats(each) for name, each in arrays.items() if each is not None},
    }


def _words(l10n: Localizer) -> dict[str, str]:
    return {
        "play": l10n("play"),
        "pause": l10n("pause"),
        "all": l10n("places.all-places"),
        "noData": l10n("places.no-data"),
        "offMap": l10n("places.off-map"),
        "highest": l10n("places.highest"),
        "earliest": l10n("places.earliest"),
        "per": l10n("places.per-100000"),
        "noMatch": l10n("places.no-match"),
    }
