"""Give a syntax tree its meaning: look up its names and check its calls."""

import functools
import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from epicell._messages import Message, suggest
from epicell._model import terms, tree
from epicell._model.document import Keys
from epicell._model.syntax import ExpressionError, Syntax, names_in
from epicell._model.terms import StateTerm, Term, Text, number
from epicell._model.tree import Needs, Node, States, op

_MATH_FUNCTIONS = ("abs", "exp", "log", "sqrt", "sin", "cos", "floor", "ceil")
# With the names of each one's arguments.
_DISTRIBUTIONS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
    "gamma": ("shape", "scale"),
    "exponential": ("mean",),
    "weibull": ("shape", "scale"),
    "poisson": ("mean",),
}
_LAYER_FUNCTIONS = ("count", "share", "contagion", "exposure", "met", "at")
_OTHER_FUNCTIONS = ("total", "impact", "impact_share", "min", "max")
_FUNCTIONS = (*_LAYER_FUNCTIONS, *_OTHER_FUNCTIONS, *_MATH_FUNCTIONS, *_DISTRIBUTIONS)
_BUILT_IN: dict[str, Term] = {
    "t": tree.Time(),
    "N": tree.Population(),
    "time_in_state": tree.TimeInState(),
    "pi": tree.Number(math.pi),
    "none": terms.named_state(None),
    "state": StateTerm(lambda s: tree.ZERO if s is None else tree.InState(frozenset({s}))),
    **dict.fromkeys(("true", "True"), tree.ONE),
    **dict.fromkeys(("false", "False"), tree.ZERO),
}


def stream_of(*purpose: object) -> int:
    """Return a random stream named by its purpose, so that a change elsewhere does not move it.

    The numbers below 2**32 are left for the rules' own streams.
    """
    return 2**32 + zlib.crc32("/".join(map(str, purpose)).encode())


@dataclass(frozen=True)
class Structure:
    """What expressions can ask about a model: its states, layers, grid and impact.

    `borders` has every layer, with an empty text for one that is not on the grid. `conditional`
    names the layers that have a `when`.
    """

    states: Mapping[str, int]
    infectious: States | None
    borders: Mapping[str, str]
    dimensions: int
    has_impact: bool
    conditional: frozenset[str] = frozenset()


class Names(Protocol):
    """The user's own names: parameters, attributes and columns."""

    def lookup(self, name: str) -> Term | None: ...
    def known(self) -> Iterable[str]: ...
    def note_comparison(self, text: Text, word: str, keys: Keys) -> None: ...
    def fold(self, node: Node, keys: Keys) -> float: ...


class _Chosen(NamedTuple):
    """The neighbours in some states who also meet a condition, if there is one."""

    states: States
    conditions: tuple[Node, ...]

    @property
    def function(self) -> str:
        """The sum that counts them. A condition is 0 or 1, so its sum is a count."""
        return "exposure" if self.conditions else "count"


class Resolver:
    """Turns the syntax of the expression at `keys` into a term."""

    def __init__(
        self, structure: Structure, names: Names, keys: Keys, local: Mapping[str, Term]
    ) -> None:
        self.structure, self.names, self.keys, self.local = structure, names, keys, local
        self.draws: dict[int, int] = {}
        self.windows = 0

    def term(self, syntax: Syntax) -> Term:
        """Return the meaning of any node of the syntax tree."""
        match syntax.kind:
            case "number":
                return tree.Number(float(syntax.text))
            case "text":
                return terms.word(syntax.text)
            case "name":
                return self.name(syntax.text)
            case "call":
                return self.call(syntax)
        return self.operator(syntax)

    def numbers(self, args: Iterable[Syntax]) -> list[Node]:
        return [number(self.term(arg)) for arg in args]

    def name(self, name: str) -> Term:
        """Look for a name among the local ones, the states, the user's and the built-in."""
        prefix, dot, rest = name.partition(".")
        if dot and prefix == "source":
            return terms.from_source(self.name(rest))
        if dot and rest in _LAYER_FUNCTIONS:
            raise ExpressionError("expressions.function-not-called", name=name, rest=rest)
        if dot:
            raise ExpressionError("expressions.unknown-prefix", name=name, rest=rest)
        if name in self.local:
            return self.local[name]
        if name in self.structure.states:
            return terms.named_state(self.structure.states[name])
        term = self.names.lookup(name) or _BUILT_IN.get(name)
        if term is not None:
            return term
        known = [*self.names.known(), *self.structure.states, *self.local]
        hint = suggest(name, [*known, "t", "N", "time_in_state"])
        if name in _FUNCTIONS:
            hint = Message("expressions.hint-call", name=name)
        elif hint.code != "common.did-you-mean":
            hint = Message("expressions.hint-define", hint=hint)
        raise ExpressionError("expressions.unknown-name", name=name, hint=hint)

    def operator(self, syntax: Syntax) -> Term:
        """Apply an operator. Only `if`, == and != take texts and states."""
        name = syntax.text
        if name == "if":
            condition, yes, no = map(self.term, syntax.args)
            return terms.choose(number(condition), yes, no)
        if name in ("==", "!="):
            first, second = map(self.term, syntax.args)
            left = self.coerce(first, second, syntax.args[0])
            right = self.coerce(second, first, syntax.args[1])
            equal = terms.is_equal(left, right, len(self.structure.states))
            return equal if name == "==" else op("not", equal)
        args = self.numbers(syntax.args)
        return terms.logical(name, *args) if name in ("and", "or") else op(name, *args)

    def coerce(self, term: Term, other: Term, written: Syntax) -> Term:
        """Read a literal as what it is compared with: a state can be called 0 or 'very ill'."""
        if isinstance(other, StateTerm) and written.kind in ("text", "number"):
            return terms.named_state(self.state(written, "=="))
        if isinstance(other, Text) and written.kind in ("text", "number"):
            is_code = written.kind == "number" and written.text in other.words
            if written.kind == "text" or is_code:
                self.names.note_comparison(other, written.text, self.keys)
                return terms.word(written.text)
        return term

    def call(self, syntax: Syntax) -> Term:
        """Check a call of a function, which may be limited to a layer, as in home.count(I)."""
        layer, _, name = syntax.text.rpartition(".")
        args = syntax.args
        if name == "round":
            raise ExpressionError("expressions.no-round")
        if name not in (choices := _LAYER_FUNCTIONS if layer else _FUNCTIONS):
            hint = suggest(name, choices)
            raise ExpressionError("expressions.unknown-function", name=name, hint=hint)
        if layer and layer not in self.structure.borders:
            hint = suggest(layer, self.structure.borders)
            raise ExpressionError("expressions.unknown-layer", layer=layer, hint=hint)
        layers = (layer,) if layer else tuple(self.structure.borders)
        if name == "at":
            return self.at(args, layers)
        if name == "met":
            return self.met(args, layers)
        if name in _LAYER_FUNCTIONS:
            return self.contacts(name, args, layers)
        if name == "total":
            return self.total(args)
        if name in ("impact", "impact_share"):
            if not self.structure.has_impact:
                raise ExpressionError("expressions.no-impact", name=name)
            return tree.Impact(self.states(args, name), name == "impact_share")
        if name in ("min", "max"):
            if len(args) < 2:
                raise ExpressionError("expressions.too-few-arguments", name=name)
            return tree.joined(name, self.numbers(args))
        signature = _DISTRIBUTIONS.get(name, ("x",))
        if len(args) != len(signature):
            expected = {"name": name, "signature": list(signature)}
            raise ExpressionError("expressions.wrong-argument-count", count=len(args), **expected)
        if name in _MATH_FUNCTIONS:
            return op(name, *self.numbers(args))
        # By identity, because the middle of a < x < b is met twice and is one draw.
        stream = stream_of(*self.keys, self.draws.setdefault(id(syntax), len(self.draws)))
        return tree.Draw(name, stream, args=tuple(self.numbers(args)))

    def state(self, written: Syntax, function: str) -> int:
        """Return the number of the state that an argument names."""
        if written.args or written.text not in self.structure.states:
            code = "expressions.expression-for-state" if written.args else "expressions.not-a-state"
            hint = suggest(written.text, self.structure.states)
            raise ExpressionError(code, text=written.text, function=function, hint=hint)
        return self.structure.states[written.text]

    def states(self, args: tuple[Syntax, ...], function: str) -> States:
        if not args:
            example = next(iter(self.structure.states))
            raise ExpressionError("expressions.no-state-given", function=function, example=example)
        return frozenset(self.state(arg, function) for arg in args)

    def condition(self, args: tuple[Syntax, ...]) -> Node | None:
        """Return the condition that a call has in place of states, if it has one."""
        if len(args) != 1 or args[0].kind in ("number", "text"):
            return None
        (written,) = args
        if written.kind == "name" and "." not in written.text:
            is_known = self.names.lookup(written.text) is not None
            if written.text in self.structure.states or not is_known:
                return None
        return tree.as_truth(number(self.term(written)))

    def total(self, args: tuple[Syntax, ...]) -> Node:
        """Check a call of total, which takes states or a condition on a cell."""
        if (condition := self.condition(args)) is None:
            return tree.Total(self.states(args, "total"))
        if condition.needs & Needs.SOURCE:
            raise ExpressionError("expressions.depends-on-source")
        if condition.needs & Needs.DRAWS:
            raise ExpressionError("expressions.depends-on-draw")
        if isinstance(condition, tree.InState):
            return tree.Total(condition.states)
        return tree.TotalWhere(args=(condition,))

    def chosen_neighbours(self, args: tuple[Syntax, ...], function: str) -> _Chosen:
        """Check the arguments that say which neighbours count: states, or a condition on them."""
        if (condition := self.condition(args)) is None:
            return _Chosen(self.states(args, function), ())
        # By its text too, since source.name may be a constant until a scenario changes it.
        is_of_source = any(name.startswith("source.") for name in names_in(args[0]))
        if not is_of_source and not condition.needs & Needs.SOURCE:
            raise ExpressionError("expressions.condition-without-source", function=function)
        # A test of the state is taken out, since engines find the cells in a state fastest.
        states, rest = frozenset(self.structure.states.values()), []
        for part in _conjuncts(condition):
            if isinstance(part, tree.InState) and part.source and states & part.states:
                states &= part.states
            else:
                rest.append(part)
        return _Chosen(states, (tree.joined("and", rest),) if rest else ())

    def met(self, args: tuple[Syntax, ...], layers: tuple[str, ...]) -> Node:
        """Check a call of met, which takes a length of time and then what count takes."""
        if not layers:
            raise ExpressionError("expressions.no-contacts", name="met")
        if len(layers) > 1 or len(args) < 2:
            raise ExpressionError("expressions.met-usage", layer=layers[0])
        length = number(self.term(args[0]))
        self.windows += 1
        if length.needs or (window := self.names.fold(length, (*self.keys, self.windows))) < 0:
            raise ExpressionError("expressions.met-window")
        chosen = self.chosen_neighbours(args[1:], "met")
        return tree.Met(chosen.states, chosen.function, layers, window, args=chosen.conditions)

    def contacts(self, name: str, args: tuple[Syntax, ...], layers: tuple[str, ...]) -> Node:
        """Check a call of count, share, contagion or exposure."""
        if not layers:
            raise ExpressionError("expressions.no-contacts", name=name)
        if name in ("count", "share"):
            chosen = self.chosen_neighbours(args, name)
            if not chosen.conditions:
                return tree.Contacts(chosen.states, name, layers)
            count = tree.Contacts(chosen.states, chosen.function, layers, args=chosen.conditions)
            if name == "count":
                return count
            everyone = tree.Contacts(frozenset(self.structure.states.values()), "count", layers)
            return op("if", op(">", everyone, tree.ZERO), op("/", count, everyone), tree.ZERO)
        if not args:
            raise ExpressionError("expressions.no-value-given", name=name)
        states = self.states(args[1:], name) if args[1:] else self.structure.infectious
        if not states:
            raise ExpressionError("expressions.no-infectious", name=name)
        return tree.Contacts(states, name, layers, args=tuple(self.numbers(args[:1])))

    def at(self, args: tuple[Syntax, ...], layers: tuple[str, ...]) -> Term:
        """Check a call of at(...), which gives the state of the cell at an offset on the grid."""
        size = self.structure.dimensions
        if not size:
            raise ExpressionError("expressions.at-without-grid")
        for layer in layers:
            if layer in self.structure.conditional and self.structure.borders[layer]:
                raise ExpressionError("expressions.at-with-when", layer=layer)
        offset = tuple(_integer(arg) for arg in args)
        if len(offset) != size:
            example = ", ".join(["0"] * (size - 1) + ["-1"])
            raise ExpressionError("expressions.at-dimensions", example=example)
        borders = {self.structure.borders[layer] for layer in layers} - {""} or {"closed"}
        if len(borders) > 1:
            raise ExpressionError("expressions.at-borders", layer=layers[0])
        if not any(offset):
            return _BUILT_IN["state"]
        border, all_states = borders.pop(), frozenset(self.structure.states.values())
        is_in = functools.partial(tree.At, offset=offset, border=border)
        is_outside = op("not", is_in(all_states))
        return StateTerm(lambda state: is_outside if state is None else is_in(frozenset({state})))


def _conjuncts(condition: Node) -> list[Node]:
    """Return the conditions that `and` joins."""
    if isinstance(condition, tree.Op) and condition.name == "and":
        return [part for arg in condition.args for part in _conjuncts(arg)]
    return [condition]


def _integer(written: Syntax) -> int:
    """Return an offset of at(...), which must be written out as a whole number."""
    if written.text == "neg" and written.kind == "operator":
        return -_integer(written.args[0])
    if written.kind != "number" or not written.text.isdigit() or len(written.text) > 9:
        raise ExpressionError("expressions.at-not-integer")
    return int(written.text)
