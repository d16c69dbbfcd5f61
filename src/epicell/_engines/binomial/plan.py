"""All that the engine works out of a model before it writes any code."""

from dataclasses import dataclass

from epicell._engines.binomial.classes import Classes, classify
from epicell._engines.binomial.lowering import LoweredModel
from epicell._engines.binomial.stages import Stages, lay_out
from epicell._engines.binomial.stays import Stay, stay_of
from epicell._engines.binomial.support import obstacle
from epicell._errors import InputError
from epicell._messages import Message
from epicell._model.document import Keys
from epicell._model.tree import Node
from epicell._space.cohorts import Cohorts, cohorts_of, obstacle_to_cohorts
from epicell._space.space import Space

MAX_COMPARTMENTS = 100_000_000
MAX_ROWS = 10_000_000
"""Each run goes once through the rows of a table, or the cells of a grid or a raster."""


@dataclass(frozen=True)
class Plan:
    """A model as compartments. A compartment is the cells of one subclass in one stage."""

    space: Space
    by: str | None
    cohorts: Cohorts
    model: LoweredModel
    classes: Classes
    stays: dict[Keys, Stay]
    stages: Stages

    @property
    def size(self) -> int:
        """The number of compartments."""
        return self.classes.size * int(self.stages.first[-1])

    def structural_trees(self) -> list[Node | None]:
        """Return the trees whose parameters have gone into the classes and the stages."""
        definition = self.space.definition
        return [
            *self.model.features,
            *self.stages.clock_trees,
            *(rule.value for rule in definition.rules if rule.kind == "after"),
            *(node for _, node in definition.assignments()),
            *(placement.selection.where for placement in definition.placements),
        ]


def make_plan(space: Space, by: str | None) -> Plan:
    """Return a model's plan, or raise an `InputError` that names what needs single cells."""
    document = space.cells.document
    if found := obstacle(space, by):
        raise document.error(*found)
    if (rows := (space.cells.roster.rows or space.cells.roster).size) > MAX_ROWS:
        raise document.error(
            ("cells",), Message("binomial.too-many-rows", rows=rows, limit=MAX_ROWS)
        )
    if reason := obstacle_to_cohorts(space.cells, [by] if by else ()):
        unplaced = Message(reason.code, **reason.arguments)
        raise InputError(Message("binomial.no-cohorts", reason.place, reason=unplaced))
    cohorts, model = cohorts_of(space.cells), LoweredModel(space, by)
    classes = classify(cohorts.cells, model, by)
    stays = {
        rule.keys: stay_of(cohorts.cells, classes, rule, written.value)
        for rule, written in zip(model.rules, space.definition.rules, strict=True)
        if rule.kind == "after" and written.value
    }
    stages = lay_out(cohorts.cells, model, stays)
    if (size := classes.size * sum(stages.sizes)) > MAX_COMPARTMENTS:
        details = {"size": size, "limit": MAX_COMPARTMENTS}
        raise InputError(Message("binomial.too-many-compartments", document.name, **details))
    return Plan(space, by, cohorts, model, classes, stays, stages)
