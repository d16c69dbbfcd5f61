"""What the results that are made from a table of cases, with no model, have in common."""

from pathlib import Path
from typing import Any

from epicell._api.saved import Saved
from epicell._inputs.cases.series import CaseSeries
from epicell._report.forecasts import CaseLocalizer
from epicell._report.language import Localizer


class CaseResult(Saved):
    """A result whose times are those of a table of cases."""

    def _localizer(self, lang: str) -> Localizer:
        return CaseLocalizer(lang, self.dataset)


def series_summary(series: CaseSeries, engine: str) -> dict[str, Any]:
    """Return the entries of such a result's summary that name its table and its calendar."""
    return {
        "name": Path(series.name).name,
        "engine": engine,
        "unit": series.unit if series.is_dated or series.period == 1 else "",
        "period": series.period,
        "is_dated": series.is_dated,
    }
