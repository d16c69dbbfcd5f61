"""What runs from a posterior keep of its fit, so that they can tell of it wherever they go."""

import contextlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from epicell._api.fits import Fit
from epicell._errors import InputError
from epicell._results import store


def fit_record(fit: Mapping[str, Any]) -> dict[str, Any]:
    """Return the record of what fit.json holds. An older one has its warnings only as English."""
    texts = [{"key": "text", "text": str(text)} for text in fit["warnings"]]
    return {
        "method": fit["method"],
        "parameters": {name: dict(estimate) for name, estimate in fit["parameters"].items()},
        "typical": fit.get("typical"),
        "reporting": fit["reporting"],
        "observed": fit["observed"],
        "agreement": fit["agreement"],
        "data": fit.get("data", {"series": []}),
        "warnings": fit["warnings"],
        "warning_codes": fit.get("warning_codes", texts),
        "notes": fit["notes"],
        "is_checked": "modes" in fit,
    }


def record_in(folder: Path) -> dict[str, Any] | None:
    """Return the record of the fit in a folder, if it has one that can be read."""
    with contextlib.suppress(InputError, KeyError):
        return fit_record(Fit._opened(store.open_dataset(folder / Fit._file)).to_dict())
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
        return fit_record(json.loads((folder / "fit.json").read_text("utf-8")))
    return None
