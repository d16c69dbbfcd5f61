"""The cells that are alike, at three levels of detail.

The rules give all cells of a *kind* the same chances, so one number is drawn for each. Cells of a
*class* are also alike for the interventions and the updates, and those of a *subclass* for all that
is recorded. Which classes and subclasses the moving cells came from is drawn apart. So splitting a
result by age, or adding a vaccination of the old, changes no run before it has to.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from epicell._engines.binomial.lowering import LoweredModel
from epicell._engines.binomial.support import attributes_followed
from epicell._engines.compartments.features import Feature
from epicell._engines.compartments.partitions import refine, split_classes
from epicell._engines.compartments.profiles import list_profiles, value_of
from epicell._errors import InputError
from epicell._inputs.columns import factorize
from epicell._messages import Message
from epicell._model.definition import Assignments, Definition
from epicell._space.arrays import Integers, Reals
from epicell._space.cells import Cells, attributes_in

MAX_SUBCLASSES = 2_000_000


@dataclass(frozen=True)
class Classes:
    """The subclasses in the order of their kinds and classes.

    Attributes:
        values: Each feature (row) in each subclass.
        first_class: Where each kind's classes start, and then their number.
        first_subclass: The same for each class's subclasses.
        of_cohort: The subclass of each cohort that exists.
        images: The subclass that each becomes, in a row for each `set`. Row 0 changes nothing.
        image_rows: The row of each `set` that changes any subclass.
        updates: The positions of the updates that matter.
        update_rows: The row for each set of those updates, taken as the bits of a number.
    """

    values: Reals
    first_class: Integers
    first_subclass: Integers
    of_cohort: Integers
    images: Integers
    image_rows: dict[Assignments, int]
    updates: list[int]
    update_rows: Integers

    @property
    def n_kinds(self) -> int:
        return len(self.first_class) - 1

    @property
    def n_classes(self) -> int:
        return len(self.first_subclass) - 1

    @property
    def size(self) -> int:
        """The number of subclasses."""
        return int(self.first_subclass[-1])

    @property
    def kind_examples(self) -> Integers:
        """The first subclass of each kind."""
        return self.first_subclass[self.first_class[:-1]]

    def labels(self, features: Sequence[Feature], *, has_blanks: bool = True) -> Integers:
        """Number the subclasses that agree in some features from 1, with 0 where one is blank."""
        rows = self.values[[feature.number for feature in features]]
        labels = _numbered(split_classes(np.zeros(self.size, np.int64), rows)) + 1
        return np.where(np.isnan(rows).any(axis=0) & has_blanks, 0, labels)


def examples_of(labels: Integers, size: int | None = None) -> Integers:
    """Return the first position that has each label from 0, or -1 if none has."""
    examples = np.full(labels.max() + 1 if size is None else size, -1)
    examples[labels[::-1]] = np.arange(len(labels))[::-1]
    return examples


def classify(cells: Cells, model: LoweredModel, by: str | None) -> Classes:
    """Divide the cohorts, and all that a `set` can make of them, by the features of a model."""
    definition, features = cells.definition, model.features
    names = attributes_followed(definition, by)
    updates = [k for k, u in enumerate(definition.updates) if names & dict(u.assignments).keys()]
    combined = _combinations(definition, updates)
    if not features:
        one, bounds = np.zeros((1, 1), np.int64), np.arange(2)
        of_cohort, rows = np.zeros(len(cells.existing), np.int64), np.zeros(1, np.int64)
        return Classes(np.empty((0, 1)), bounds, bounds, of_cohort, one, {}, [], rows)
    changes = [rule.assignments for rule in model.rules] + combined
    changes += [move.assignments for move in definition.moves]
    profiles = list_profiles(cells, features, dict.fromkeys(changes), MAX_SUBCLASSES)
    if profiles.unfollowed:
        names_listed = ", ".join(sorted(profiles.unfollowed))
        raise InputError(
            Message("binomial.too-many-values", cells.document.name, names=names_listed)
        )
    table = np.array([value_of(cells, node, profiles.columns)[0] for node in features])
    images = list(profiles.images.values())

    def finer(coarse: Integers, rows: Reals) -> Integers:
        refined = refine(split_classes(coarse, rows), images, table.shape[1] + 1)
        assert refined is not None
        return _numbered(refined)

    kinds = _numbered(split_classes(np.zeros(table.shape[1], np.int64), table[: model.n_of_rules]))
    classes = finer(kinds, table[model.n_of_rules : model.n_of_dynamics])
    subclasses = finer(classes, table[model.n_of_dynamics :])
    if subclasses.max() >= MAX_SUBCLASSES:
        details = {"names": ", ".join(sorted(attributes_in(*features))), "limit": MAX_SUBCLASSES}
        raise InputError(Message("binomial.too-many-classes", cells.document.name, **details))
    examples = examples_of(subclasses)
    order = np.lexsort((classes[examples], kinds[examples]))
    examples, subclasses = examples[order], np.argsort(order)[subclasses]
    first_subclass = _starts(classes[examples])
    targets, image_rows = [np.arange(len(examples))], {}
    for change, (image,) in profiles.images.items():
        if (subclasses[image[examples]] != targets[0]).any():
            image_rows[change] = len(targets)
            targets.append(subclasses[image[examples]])
    return Classes(
        table[:, examples],
        _starts(kinds[examples[first_subclass[:-1]]]),
        first_subclass,
        subclasses[profiles.of_cell],
        np.array(targets),
        image_rows,
        updates,
        np.array([image_rows.get(change, 0) for change in combined]),
    )


def _combinations(definition: Definition, updates: list[int]) -> list[Assignments]:
    """Return what each set of some updates does at once. The later of two values wins."""
    combined: list[Assignments] = [()]
    for k in updates:
        added = definition.updates[k].assignments
        combined += [tuple(dict(itertools.chain(change, added)).items()) for change in combined]
    return combined


def _numbered(labels: Integers) -> Integers:
    """Number labels in order of appearance, which no further feature can change."""
    return factorize(labels)[1].astype(np.int64)


def _starts(labels: Integers) -> Integers:
    """Return where each run of equal labels starts, and then their number."""
    return np.flatnonzero(np.diff(labels, prepend=-1, append=-1))
