"""Have the runs of a model with a `map` recorded by place, and keep its borders with them."""

from dataclasses import replace

import xarray as xr

from epicell._api.model import Model
from epicell._api.rule_model import RuleModel, rule_engine
from epicell._engines.base import RunOptions
from epicell._messages import Message, option
from epicell._results.place_tables import map_variables
from epicell._results.recorders.counts_by import CountsBy
from epicell._results.recorders.options import PlaceOptions
from epicell._space.places import level_names, map_of, place_attribute


def by_place(model: Model, engine: str, run: RunOptions) -> tuple[RunOptions, list[Message]]:
    """Return options that record the places of a model's map, or else a note of why they cannot."""
    if not isinstance(model, RuleModel) or (places := map_of(model._document)) is None:
        return run, []
    attribute, asked = place_attribute(model._space.cells), run.record.by
    if asked not in (None, attribute):
        return run, [Message("boundaries.split-by-other", option("by"), by=asked, name=attribute)]
    if not rule_engine(engine)(model._space, run).keeps(CountsBy):
        place = model._document.place(("map",))
        return run, [Message("boundaries.engine-cannot-split", place, engine=engine)]
    options = PlaceOptions(tuple(places.keys), keeps_split=asked is not None)
    return replace(run, record=replace(run.record, by=attribute, places=options)), []


def with_map(dataset: xr.Dataset, model: Model | None) -> xr.Dataset:
    """Add a model's borders to a dataset that has places."""
    places = map_of(model._document) if isinstance(model, RuleModel) else None
    if places is None or "place" not in dataset.coords:
        return dataset
    return dataset.assign(map_variables(places, level_names(dataset["place"].values)))
