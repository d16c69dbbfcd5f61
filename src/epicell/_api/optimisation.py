"""The result of a search for the best plan."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from epicell._analysis.optimisation.outcome import plans_table
from epicell._api.saved import Seeded
from epicell._report import description
from epicell._report import optimisation as wording
from epicell._report.language import Localizer
from epicell._results import tables
from epicell._results.datasets import summary_of
from epicell._results.folders import Writer

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Optimisation(Seeded):
    """The best plan and the others that were tried, made by `optimise` or read by `open_result`.

    Example:
        >>> goal = {"minimise": "alpha", "such_that": "peak <= 0.3 * N"}
        >>> found = epicell.optimise("town", vary={"alpha": "0.1:0.9"}, runs=20, seed=1, **goal)
        >>> found.feasible
        True
    """

    __module__ = "epicell"
    _file = "optimisation.nc"

    @property
    def best(self) -> dict[str, float]:
        """The plan that is advised, or unless it is `feasible` the nearest. `set` takes it.

        Example:
            >>> list(found.best)
            ['alpha']
        """
        values = zip(self.dataset["parameter"].values, self.dataset["best"].values, strict=True)
        return {name: int(value) if value % 1 == 0 else float(value) for name, value in values}

    @property
    def feasible(self) -> bool:
        """Whether `best` meets the conditions. Where there is chance, fresh runs must show that.

        Example:
            >>> found.feasible
            True
        """
        return bool(summary_of(self.dataset)["optimisation"]["status"] == "met")

    @property
    def measures(self) -> pd.DataFrame:
        """The measures of `best` in each of the fresh runs, by the run's number.

        Example:
            >>> int(found.measures.index[0]) >= 20
            True
        """
        values = self.dataset["measures"]
        return pd.DataFrame(values.values, values.indexes["run"], values["measure"].values.tolist())

    @property
    def table(self) -> pd.DataFrame:
        """The table in plans.csv: each plan that was tried, with its means in the search.

        Example:
            >>> list(found.table)[:4]
            ['alpha', 'runs', 'objective', 'meets']
        """
        return plans_table(self.dataset)

    def to_dict(self) -> dict[str, Any]:
        """Sum the search up as plain data.

        Returns:
            The best plan, whether it meets the conditions, and its measures on the fresh runs.

        Example:
            >>> found.to_dict()["status"]
            'met'
        """
        summary, table = summary_of(self.dataset), self.measures
        low, high = np.asarray(table.quantile([0.025, 0.975]), float)
        measures = {
            name: {"mean": float(mean), "low": float(low[k]), "high": float(high[k])}
            for k, (name, mean) in enumerate(table.mean().items())
        }
        for name in summary.get("measures", {}).keys() & measures.keys():
            measures[name]["runs"] = int(table[name].count())
        return {
            "best": self.best,
            "feasible": self.feasible,
            **summary["optimisation"],
            "advice": self._sentences(self._localizer("en"))[0],
            "measures": measures,
            "plans": self.dataset.sizes["plan"],
            "runs": len(table),
            "first_run": int(table.index[0]),
            "seed": self.seed,
            "notes": self.notes,
            "approximations": description.approximations(self._localizer("en")),
        }

    def plot(self, ax: "Axes | None" = None, *, lang: str = "en") -> "Axes":
        """Draw each plan's objective against the first condition's effect, with the frontier.

        Args:
            ax: Matplotlib's axes. By default, those of a new figure.
            lang: "en" or "es".

        Returns:
            The axes.

        Example:
            >>> ax = found.plot(lang="es")
        """
        from epicell._report import plan_charts

        l10n = self._localizer(lang)
        return plan_charts.plot(plan_charts.against_effects(self.dataset, l10n)[0], l10n, ax)

    def _sentences(self, l10n: Localizer) -> list[str]:
        return wording.sentences(self.dataset, l10n)

    def _tables(self) -> dict[str, Writer]:
        return {"plans.csv": tables.csv_writer(self.table)}

    def __repr__(self) -> str:
        plan = ", ".join(f"{name}={value}" for name, value in self.best.items())
        return f"<epicell.Optimisation: {plan}{'' if self.feasible else ', not feasible'}>"
