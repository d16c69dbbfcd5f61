"""Keep the set of the cells whose attribute a move has set, so that tests can pass the rest by.

An attribute such as the day of a test starts the same for all, and only moves change it. For the
cells that none has reached, a condition on it has one value, which is worked out once in a step.
"""

from dataclasses import dataclass

from epicell._engines.automaton.generate.context import Context
from epicell._engines.automaton.generate.expressions import Value, Writer, emit
from epicell._engines.automaton.generate.source import Slot
from epicell._engines.automaton.generate.stages import Stage
from epicell._model import tree
from epicell._model.tree import Needs, Node
from epicell._space.layers.codegen import once_per_kernel


@dataclass(frozen=True)
class _FirstValue(Node):
    """The value that all cells have of an attribute when a run starts."""

    name: str


@emit.register
def _first_value(node: _FirstValue, code: Writer) -> Value:
    return Value(code.constant(node, float(code.context.cells.numbers(node.name)[0])))


@once_per_kernel
def changed_cells(context: Context, name: str) -> Slot | None:
    """Declare the set for an attribute, if it starts the same for all and only moves set it."""
    cells, by_rules = context.cells, dict(context.definition.step_assignments())
    if not context.size or name not in cells.changing or name in cells.drawn or name in by_rules:
        return None
    if not ((values := cells.numbers(name)) == values[0]).all():
        return None
    changed = context.source.memory("changed", "int64", context.words.value)
    with (
        Writer(context, Stage.INIT_ATTRIBUTES) as code,
        code.block(f"for word in range({code.use(context.words)})"),
    ):
        code.line(f"{code.at(changed, 'word')} = 0")
    return changed


def where_possible(code: Writer, condition: Node, word: str) -> str | None:
    """Return the mask of a word outside which a condition is false, if those sets tell."""
    at_first = tree.rewrite(condition, lambda node: _before_moves(code.context, node))
    if condition.needs & Needs.CELL and not at_first.needs & Needs.CELL:
        masks = [code.hoist(f"select({code.boolean(at_first)}, -1, 0)")]
        for name in dict.fromkeys(node.name for node in tree.find(tree.Attribute, condition)):
            changed = changed_cells(code.context, name)
            assert changed
            masks.append(code.at(changed, word))
        return f"({' | '.join(masks)})"
    if isinstance(condition, tree.Op) and condition.name == "and":
        parts = (where_possible(code, part, word) for part in condition.args)
        return " & ".join(filter(None, parts)) or None
    return None


def _before_moves(context: Context, node: Node) -> Node:
    is_followed = isinstance(node, tree.Attribute) and changed_cells(context, node.name)
    return _FirstValue(node.name) if isinstance(node, tree.Attribute) and is_followed else node
