"""The tasks, by the names that the page gives them."""

from collections.abc import Callable
from typing import Any

from epicell._studio.tasks import cells, data, downloads, simulating
from epicell._studio.tasks.work import Work

TASKS: dict[str, Callable[[Work], dict[str, Any]]] = {
    "check": simulating.check,
    "preview": simulating.preview,
    "spread": simulating.spread,
    "compare": simulating.compare,
    "r0": simulating.r0,
    "cell": cells.inspect,
    "cases": data.cases,
    "fit": data.fit,
    "forecast": data.forecast,
    "model": downloads.model,
    "tables": downloads.tables,
    "report": downloads.report,
}
