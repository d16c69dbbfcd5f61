"""Draw the cell of an event from the trees of the channels."""

from typing import NamedTuple

from epicell._engines.automaton.generate.source import Slot
from epicell._engines.continuous import sum_trees
from epicell._engines.continuous.channels import Channel
from epicell._engines.continuous.generate import contacts
from epicell._engines.continuous.generate.weights import bound_of, cell_tree, pool_tree
from epicell._engines.continuous.generate.writer import EventWriter


class Fractions(NamedTuple):
    """The code for the uniform draws that choose a cell."""

    of_channel: str
    of_pool: str
    of_cell: str


class Lookahead(NamedTuple):
    """The next event's draws, and an array of one for a cell near that which they will choose."""

    fractions: Fractions
    guess: Slot


class Proposals:
    """The code that draws a cell in proportion to its bound in some channels.

    Attributes:
        total: The variable that has the sum of all the cells' bounds.
    """

    def __init__(self, code: EventWriter, channels: list[Channel]) -> None:
        self._code, self._channels, context = code, channels, code.context
        self._shared = [code.let("shared", bound_of(code, channel.shared)) for channel in channels]
        self.total, self._ends = "0.0", []
        for channel, shared in zip(channels, self._shared, strict=True):
            tree = pool_tree(context, channel).tree if channel.pool else cell_tree(context, channel)
            root = code.at(tree.nodes, sum_trees.ROOT)
            self.total = code.let("total", f"{self.total} + {shared} * {root}")
            self._ends.append(self.total)

    def draw(self, fractions: Fractions, ahead: Lookahead | None = None) -> str:
        """Set `i` from three draws, and return the code for its bound. The total must not be 0."""
        code, context = self._code, self._code.context
        of_channel, of_pool, of_cell = fractions
        # Below the least normal number, the product can round up to the total.
        point = code.let("point", f"{of_channel} * {self.total}")
        for k, (channel, end) in enumerate(zip(self._channels, self._ends, strict=True)):
            test = f"{'elif' if k else 'if'} ({point} < {end}) | ({end} == {self.total})"
            with code.block("else" if 0 < k == len(self._ends) - 1 else test):
                tree = cell_tree(context, channel)
                if channel.pool is None:
                    code.line(f"i = {self._choose(channel, of_cell, ahead)}")
                    continue
                pools = pool_tree(context, channel).tree
                label = code.let("label", code.call(sum_trees.choose, *pools, of_pool))
                span = contacts.span_of(code, channel.pool, label)
                place = code.call(sum_trees.choose_between, *tree, *span, of_cell)
                code.line(f"i = {contacts.member_at(code, channel.pool, place)}")
        return code.let("bound", " + ".join(map(self._term, self._channels, self._shared)))

    def _choose(self, channel: Channel, fraction: str, ahead: Lookahead | None) -> str:
        """Return the code that draws from a channel with no pools. Only those are guessed in."""
        code, tree = self._code, cell_tree(self._code.context, channel)
        if not ahead:
            return code.call(sum_trees.choose, *tree, fraction)
        ends = zip(self._channels, self._ends, strict=True)
        *others, (next_nodes, _) = [
            (code.use(cell_tree(code.context, each).nodes), end)
            for each, end in ends
            if not each.pool
        ]
        if others:
            point = code.let("next_point", f"{ahead.fractions.of_channel} * {self.total}")
            for nodes, end in reversed(others):
                next_nodes = code.let(
                    "next_nodes", f"select({point} < {end}, {nodes}, {next_nodes})"
                )
        guessing = next_nodes, ahead.fractions.of_cell, ahead.guess
        return code.call(sum_trees.choose_and_guess, *tree, fraction, *guessing)

    def _term(self, channel: Channel, shared: str) -> str:
        code, place = self._code, contacts.place_of(self._code, channel.pool, "i")
        factors = [shared, cell_tree(code.context, channel).weight(code, place)]
        if channel.pool:
            label = contacts.label_of(code, channel.pool, "i")
            factors.append(code.at(pool_tree(code.context, channel).factors, label))
        return " * ".join(factors)
