"""The constructs that a compartment system cannot express, and why."""

from epicell._messages import Message
from epicell._space import constructs
from epicell._space.space import Space

_REASONS = {
    "partnerships": "equations.has-partnerships",
    "timed": "equations.has-timed-contacts",
    "met": "equations.has-met",
    "per": "equations.has-per",
    "clock": "equations.has-clock",
    "nested": "equations.has-nested-total",
}


def obstacle(space: Space) -> Message | None:
    """Return why a model has no equations, at its line. Its idle parts should be gone already."""
    definition = space.definition
    found = constructs.uses(space, constructs.of_model(definition))
    for use in (*found, *constructs.per_group_uses(definition)):
        if use.kind in _REASONS:
            return Message(_REASONS[use.kind], space.cells.document.place(use.keys), name=use.name)
    return None
