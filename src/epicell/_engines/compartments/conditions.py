"""Write each layer's `when` into the terms that read the layer.

The attributes in it then become features like any others. The meaning is that of `_space.hazards`.
"""

from dataclasses import replace

from epicell._model import tree
from epicell._model.definition import Definition
from epicell._model.tree import ZERO, Needs, Node, op
from epicell._space.space import Space


def unconditional(space: Space) -> Space:
    """Return the space with no `when` on its layers, for trees that `inline_conditions` gave."""
    contacts = space.definition.contacts
    if not any(layer.when for layer in contacts.values()):
        return space
    plain = {name: replace(layer, when=None) for name, layer in contacts.items()}
    return space.redefined(replace(space.definition, contacts=plain))


def inline_conditions(node: Node, definition: Definition, *, is_continuous: bool) -> Node:
    """Return a tree that means the same in layers that have no `when`."""
    conditions = {name: layer.when for name, layer in definition.contacts.items() if layer.when}

    def in_layer(term: tree.Contacts, name: str) -> Node:
        when, term = conditions[name], replace(term, layers=(name,))
        if when.needs & Needs.CELL and term.args:
            term = replace(term, args=(op("if", tree.as_source(when), *term.args, ZERO),))
        elif when.needs & Needs.CELL:
            term = replace(term, function="exposure", args=(tree.as_source(when),))
        return op("if", when, term, ZERO)

    def inlined(term: Node) -> Node:
        if not isinstance(term, tree.Contacts) or conditions.keys().isdisjoint(term.layers):
            return term
        if term.function == "share":
            count = replace(term, function="count")
            return op("ratio", *map(inlined, (count, replace(count, states=definition.all_states))))
        parts = [in_layer(term, name) for name in term.layers if name in conditions]
        if others := tuple(name for name in term.layers if name not in conditions):
            parts.insert(0, replace(term, layers=others))
        if term.function == "contagion" and parts[1:] and not is_continuous:
            return op("risk", tree.joined("+", [op("hazard", part) for part in parts]))
        return tree.joined("+", parts)

    return tree.rewrite(node, inlined) if conditions else node


def layer_risks(hazards: Node) -> list[Node]:
    """Return the chances, independent and one for each layer, in a sum of their hazards."""
    if isinstance(hazards, tree.Op) and hazards.name == "+":
        return [part for arg in hazards.args for part in layer_risks(arg)]
    return [hazards.args[0]]
