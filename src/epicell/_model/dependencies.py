"""Which names reach the rules, and so can change a run."""

from collections.abc import Collection, Iterable, Sequence

from epicell._model import tree
from epicell._model.definition import Definition
from epicell._model.document import Keys
from epicell._model.scope import Scope


def layers_read(definition: Definition, nodes: Sequence[tree.Node | None]) -> set[str]:
    """Return the layers that some expressions may read. Impact degrees may rest on any layer."""
    if tree.find(tree.Impact, *nodes):
        return set(definition.contacts)
    return {name for node in tree.find(tree.Contacts, *nodes) for name in node.layers}


def names_in_effect(
    scope: Scope, definition: Definition, also_read: Collection[str] = ()
) -> tuple[set[str], set[str]]:
    """Return the names that a run depends on, and those of them that it reads as it goes.

    `also_read` are names to count as read by the rules.
    """
    trees = definition.trees_with_measures()
    has_impact = bool(tree.find(tree.Impact, *trees))
    layers = layers_read(definition, trees)

    def has_effect(keys: Keys) -> bool:
        if keys[0] == "contacts":
            return keys[1] in layers or str(keys[1]) in also_read
        return keys[:2] != ("cells", "attributes") and (has_impact or keys[0] != "impact")

    places = [keys for keys in scope.reads if isinstance(keys, tuple) and has_effect(keys)]
    during = {name for keys in places if _is_read_during_run(keys) for name in scope.reads[keys]}
    during = _closure(scope, during.union(also_read), through=scope.spec.parameters)
    ever = during.union(*(scope.reads[keys] for keys in places))
    return _closure(scope, ever, through=scope.resolved), during


def _is_read_during_run(keys: Keys) -> bool:
    sections = "rules", "updates", "interventions", "scenarios", "contacts", "impact", "measures"
    return keys[0] in sections


def _closure(scope: Scope, names: set[str], through: Iterable[str]) -> set[str]:
    """Add all that some names read, by way of other names."""
    closure, pending, passable = set(names), list(names), set(through)
    while pending:
        if (name := pending.pop()) in passable:
            pending += scope.reads.get(name, set()) - closure
            closure |= scope.reads.get(name, set())
    return closure
