"""The map of R0 by place."""

from typing import Any

import xarray as xr

from epicell._report.choropleth import scales
from epicell._report.choropleth.page import section_of
from epicell._report.choropleth.views import Choropleth, Figure
from epicell._report.language import Localizer


def section(dataset: xr.Dataset, l10n: Localizer) -> dict[str, Any]:
    """Return the part of a page that shows the R0 of each place's residents."""
    r0, people = (dataset[name].values[None] for name in ("place_r0", "place_people"))
    figures = [
        Figure("R0", r0, l10n("places.r0-about"), scales.around_one(r0, "R0", l10n)),
        Figure(l10n("places.people"), people),
    ]
    return section_of(Choropleth(dataset, figures=figures), l10n("places.r0-title"), [], l10n)
