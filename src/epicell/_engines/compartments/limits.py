"""How many classes a compartment system may have, and the error for a model that has none."""

from dataclasses import dataclass

from epicell._errors import InputError

_MAX_CLASSES = 20_000
_MAX_WITH_PLACES = 400_000
_KINDS_IN_A_PLACE = 8
"""Each place and band of a layer has room for so many classes."""


class NoEquations(InputError):
    """A model is valid, but cannot be written as a compartment system."""


class Inexpressible(NoEquations):
    """A model uses a construct that no number of classes could express."""


@dataclass(frozen=True)
class ClassLimits:
    """Bounds on the number of classes.

    Past `exact` classes, the features that can be averaged are put in bins. Past `most`, the model
    is refused.
    """

    most: int = _MAX_CLASSES
    exact: int = _MAX_CLASSES

    def with_room_for(self, classes: int) -> "ClassLimits":
        """Return the limits for a model with a layer of so many places times bands."""
        room = min(_KINDS_IN_A_PLACE * classes, _MAX_WITH_PLACES)
        return ClassLimits(max(self.most, room), self.exact)
