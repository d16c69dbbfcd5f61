"""The parts of a model that can change a cell's state, without those that only feed measures."""

from collections.abc import Collection
from dataclasses import replace

from epicell._model import tree
from epicell._model.definition import Definition, Move, Selection, chance_trees_of
from epicell._model.dependencies import layers_read
from epicell._model.tree import ZERO, Node
from epicell._space.bounds import interval
from epicell._space.cells import Cells, attributes_in, attributes_of_layers
from epicell._space.space import Space


def without_idle_parts(space: Space, also_read: Collection[str] = ()) -> Space:
    """Return the space without the updates, sets of moves and conditions that change no state.

    The attributes in `also_read` count as read by the rules. The interventions keep their
    positions, and the model its transitions.
    """
    definition = _without_dormant_moves(space.cells)
    trees, names = _in_effect(definition, also_read)
    switches = {node.intervention for node in tree.find(tree.InForce, *trees)}
    plans = []
    for k, plan in enumerate(definition.interventions):
        moves = tuple(move for move in plan.moves if _has_effect(move, names))
        conditions = [node for node in (plan.when, plan.until) if node]
        reads_cells = plan.per or tree.find(tree.TotalWhere, *conditions)
        is_idle = reads_cells and not moves and k not in switches
        when, until = (ZERO, None) if is_idle else (plan.when, plan.until)
        plans.append(replace(plan, when=when, until=until, moves=moves))
    updates = [u for u in definition.updates if not names.isdisjoint(dict(u.assignments))]
    if tuple(plans) == space.definition.interventions and len(updates) == len(definition.updates):
        return space
    return space.redefined(replace(definition, interventions=tuple(plans), updates=tuple(updates)))


def _has_effect(move: Move, names: set[str]) -> bool:
    return move.target is not None or not names.isdisjoint(dict(move.assignments))


def _in_effect(definition: Definition, also_read: Collection[str]) -> tuple[list[Node], set[str]]:
    """Return the trees that the states rest on, and the attributes that those read."""
    trees: list[Node] = []
    pending = [*chance_trees_of(definition.rules), *definition.impact_rates]
    while True:
        layers = [definition.contacts[name] for name in layers_read(definition, pending)]
        names = attributes_in(*pending) | attributes_of_layers(*layers) | set(also_read)
        switches = {node.intervention for node in tree.find(tree.InForce, *pending)}
        read = [node for layer in layers for node in (layer.when, *layer.formulas.values())]
        read += [node for name, node in definition.assignments() if name in names]
        read += [u.when for u in definition.updates if not names.isdisjoint(dict(u.assignments))]
        for k, plan in enumerate(definition.interventions):
            chosen = [move.selection for move in plan.moves if _has_effect(move, names)]
            read += [node for s in chosen for node in (s.where, s.count, s.share)]
            read += [plan.when, plan.until] if chosen or k in switches else []
        if len(pending) == len(trees) and all(node in trees for node in read if node):
            return trees, names
        trees = pending = list(dict.fromkeys([*pending, *filter(None, read)]))


def _without_dormant_moves(cells: Cells) -> Definition:
    """Empty the moves with a `set` that can never choose a cell, such as tracing with no tests.

    All start as dormant. One that can choose a cell wakes, and what it sets may wake others.
    """
    definition = cells.definition
    dormant = {move for move in definition.moves if move.assignments}

    def emptied(move: Move) -> Move:
        nobody = Selection(move.selection.keys, None, ZERO, None)
        return Move(move.origins, move.target, nobody) if move in dormant else move

    while dormant:
        plans = [replace(p, moves=tuple(map(emptied, p.moves))) for p in definition.interventions]
        quiet = replace(cells, definition=replace(definition, interventions=tuple(plans)))
        if not (woken := {move for move in dormant if can_choose(move.selection, quiet)}):
            return quiet.definition
        dormant -= woken
    return definition


def settled_truth(node: Node, cells: Cells) -> bool | None:
    """Return a comparison's value if its bounds show that it never changes, blanks aside."""
    if not isinstance(node, tree.Op) or node.name not in ("==", "<", "<=", ">", ">="):
        return None
    low, high = node.args[::-1] if node.name.startswith(">") else node.args
    (a, b), (c, d) = interval(low, cells), interval(high, cells)
    if node.name == "==":
        return False if a > d or c > b else None
    always, never = (b <= c, a > d) if node.name.endswith("=") else (b < c, a >= d)
    return True if always else False if never else None


def can_choose(selection: Selection, cells: Cells) -> bool:
    """Tell whether a selection may ever hold a cell. It errs towards yes."""

    def decided(node: Node) -> Node:
        match node:
            case tree.Op("and") if ZERO in node.args:
                return ZERO
            case tree.Op("or") | tree.Contacts() if set(node.args) == {ZERO}:
                return ZERO
        return ZERO if settled_truth(node, cells) is False else node

    parts = filter(None, (selection.where, selection.count, selection.share))
    return all(interval(tree.rewrite(part, decided), cells) != (0, 0) for part in parts)
