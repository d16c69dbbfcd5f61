"""R0 by place, and by cohort for cells that are not listed."""

from typing import Any

import numpy as np
import pandas as pd

from epicell._analysis.reproduction.individual import IndividualR0
from epicell._results.tables import unused_name
from epicell._space.cells import Cells, attributes_in
from epicell._space.cohorts import attributes_read
from epicell._space.space import Space


def commuting_attribute(space: Space) -> str | None:
    """Return the attribute that holds a cell's place in the first layer of commuting."""
    found = (layer.class_contacts(space.cells) for layer in space.layers.values())
    return next((min(attributes_in(x.place)) for x in found if x and x.place), None)


def _r0_by(individual: IndividualR0, names: list[str], route: int) -> pd.DataFrame:
    """Return the `people` and their `r0` for each combination of some attributes, in its index.

    The mean is taken as that of the population is.
    """
    cells = individual.cells
    weights, numbers = individual.case_weights[route], individual.numbers[route]
    people = np.broadcast_to(cells.people, cells.size)[cells.existing] * 1.0
    table = pd.DataFrame({"people": people, "weight": weights, "sum": weights * numbers})
    keys: list[Any] = [_as_written(cells, name) for name in names] or [np.zeros(len(table))]
    sums = table.groupby(keys, dropna=False).sum()
    return pd.DataFrame({"people": sums["people"].round(6), "r0": sums["sum"] / sums["weight"]})


def _as_written(cells: Cells, name: str) -> "pd.Series[Any]":
    return pd.Series(cells.as_written(name, cells.numbers(name)[cells.existing]), name=name)


def place_variables(individual: IndividualR0, name: str) -> dict[str, Any]:
    """Return a result's variables for the places that an attribute names, without the blank one."""
    table = _r0_by(individual, [name], individual.leading)
    table = table[table.index.notna() & (table.index != "")]
    places = table.index.to_numpy(object if individual.cells.is_text(name) else None)
    values = {f"place_{column}": ("place", table[column].to_numpy()) for column in table}
    return {"place": ("place", places, {"attribute": name})} | values


def cohort_variables(individual: IndividualR0, routes: list[int]) -> dict[str, Any]:
    """Return a result's variables for cohorts, named by their row's id and what the model reads."""
    cells = individual.cells
    read = attributes_read(cells) | ({"id"} & cells.roster.columns.keys())
    names = [name for name in (*cells.roster.columns, *cells.definition.attributes) if name in read]
    tables = [_r0_by(individual, names, route) for route in routes]
    variables: dict[str, Any] = {}
    for k, name in enumerate(names):
        values = (
            tables[0].index.get_level_values(k).to_numpy(object if cells.is_text(name) else None)
        )
        column = unused_name(name, {"people", "r0"})
        variables[f"cohort_{k}"] = "cell", values, {"column": column}
    return variables | {
        "cohort_people": ("cell", tables[0]["people"].to_numpy(), {"column": "people"}),
        "r0": (("way", "cell"), np.array([table["r0"] for table in tables])),
    }
