"""An entry of `contacts`, and the register of the kinds of layer that it can be.

The kinds themselves are in `_space.layers`. Their keys together make the schema of an entry.
"""

import functools
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar

from pydantic import ConfigDict, PlainValidator, create_model

from epicell._model.document import Keys
from epicell._model.schema_types import Formula, StrictModel, optional
from epicell._model.tree import Needs, Node


class LayerFormula(NamedTuple):
    """An expression of a layer, to be checked and made a tree.

    Attributes:
        text: As the user wrote it. None leaves it out.
        allowed: What it may depend on. By default, the time, the totals and the cell itself.
        keys: Where it is below the key that chose the kind.
        names: The names that have a meaning only here.
    """

    text: str | None
    allowed: Needs = Needs.STEP | Needs.SIZE | Needs.ATTRIBUTES | Needs.STATE
    keys: tuple[str, ...] = ()
    names: Mapping[str, Node] | None = None


class LayerSpec(StrictModel):
    """The keys of one kind of layer. Each of its `_exclusive_keys` chooses that kind."""

    model_config = ConfigDict(defer_build=True)
    _goes_with: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    """The keys that go with only some of the exclusive ones."""
    when: Formula | None = optional("A cell has contacts in this layer only while this holds.")

    @property
    def grid_border(self) -> str:
        """The border that `at` uses, for a layer on a grid."""
        return ""

    def key_path(self, name: str) -> Keys:
        """Return the way from the top of the model to the key that chose this kind."""
        return "contacts", name, self.kind

    def formulas(self) -> dict[str, LayerFormula]:
        """Return the layer's expressions by name. A "weight" must not change who is a contact."""
        return {}

    def attribute_names(self) -> list[str]:
        """Return the attributes that the layer's keys name."""
        return []


_Kind = TypeVar("_Kind", bound=type[LayerSpec])
LAYER_KINDS: list[type[LayerSpec]] = []
"""In the order in which their keys are offered."""


def register_layer(kind: _Kind) -> _Kind:
    """Let model files use a kind of layer. It can serve as a decorator."""
    taken = {key for other in LAYER_KINDS for key in other.model_fields}
    if not kind._exclusive_keys or taken.intersection(kind._exclusive_keys):
        raise ValueError(f"{kind.__name__} needs `_exclusive_keys` that no other kind has.")
    LAYER_KINDS.append(kind)
    return kind


def layer_schema() -> type[StrictModel]:
    """Return the map that has the keys of every kind."""
    return _merged(tuple(LAYER_KINDS))


@functools.cache
def _merged(kinds: tuple[type[LayerSpec], ...]) -> type[StrictModel]:
    fields: dict[str, Any] = {
        key: (field.annotation, field) for kind in kinds for key, field in kind.model_fields.items()
    }
    merged: type[StrictModel] = create_model("Contact", __base__=StrictModel, **fields)
    merged._exclusive_keys = tuple(key for kind in kinds for key in kind._exclusive_keys)
    merged._compatible_keys = frozenset(key for kind in kinds for key in kind._compatible_keys)
    return merged


def validate_layer(data: Any) -> LayerSpec:
    """Check an entry against the keys of all kinds, so that errors offer them, and then its own."""
    entry = layer_schema().model_validate(data)
    goes_with: dict[str, tuple[str, ...]] = {}
    for kind in LAYER_KINDS:
        for key in kind.model_fields:
            choices = kind._goes_with.get(key, kind._exclusive_keys)
            goes_with[key] = (*goes_with.get(key, ()), *choices)
    entry._only_with(goes_with)
    chosen = next(kind for kind in LAYER_KINDS if entry.kind in kind._exclusive_keys)
    return chosen.model_validate(data)


LayerEntry = Annotated[LayerSpec, PlainValidator(validate_layer)]
