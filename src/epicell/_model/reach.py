"""Which names reach the rules, and so can change a run."""

from collections.abc import Collection, Iterable

from epicell._model import tree
from epicell._model.definition import Definition
from epicell._model.document import Keys
from epicell._model.scope import Scope


def names_in_effect(
    scope: Scope, definition: Definition, more: Collection[str] = ()
) -> tuple[set[str], set[str]]:
    """Return the names that a run depends on, and those of them that it reads as it goes.

    `more` are names to count as read by the rules.
    """
    trees = list(definition.trees())
    has_impact = bool(tree.find(tree.Impact, *trees))
    layers = {name for node in tree.find(tree.Contacts, *trees) for name in node.layers}

    def counts(keys: Keys) -> bool:
        if keys[0] == "contacts":
            return has_impact or keys[1] in layers or str(keys[1]) in more
        return keys[:2] != ("cells", "attributes") and (has_impact or keys[0] != "impact")

    places = [keys for keys in scope.reads if isinstance(keys, tuple) and counts(keys)]
    during = {name for keys in places if _is_read_during_run(keys) for name in scope.reads[keys]}
    during = _closure(scope, during.union(more), through=scope.spec.parameters)
    at_all = during.union(*(scope.reads[keys] for keys in places))
    return _closure(scope, at_all, through=scope.resolved), during


def _is_read_during_run(keys: Keys) -> bool:
    return keys[0] in ("rules", "updates", "interventions", "scenarios", "contacts", "impact")


def _closure(scope: Scope, names: set[str], through: Iterable[str]) -> set[str]:
    """Add all that some names read, by way of other names."""
    found, waiting, passable = set(names), list(names), set(through)
    while waiting:
        if (name := waiting.pop()) in passable:
            waiting += scope.reads.get(name, set()) - found
            found |= scope.reads.get(name, set())
    return found
