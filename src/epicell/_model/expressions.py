"""Give a syntax tree its meaning: look up its names and check its calls."""

import math
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Protocol

from epicell._errors import suggest
from epicell._model import terms, tree
from epicell._model.document import Keys
from epicell._model.syntax import ExpressionError, Syntax
from epicell._model.terms import StateTerm, Term, Text, number
from epicell._model.tree import Node, States, op

_MATHS = ("abs", "exp", "log", "sqrt", "sin", "cos", "floor", "ceil")
_LAWS = {
    "uniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("meanlog", "sdlog"),
    "gamma": ("shape", "scale"),
    "exponential": ("mean",),
}
_IN_LAYER = ("count", "share", "contagion", "exposure", "at")
_FUNCTIONS = (*_IN_LAYER, "total", "impact", "impact_share", "min", "max", *_MATHS, *_LAWS)
_BUILT_IN: dict[str, Term] = {
    "t": tree.Time(),
    "N": tree.Population(),
    "pi": tree.Number(math.pi),
    "none": terms.named_state(None),
    "state": StateTerm(lambda s: tree.ZERO if s is None else tree.InState(frozenset({s}))),
    **dict.fromkeys(("true", "True"), tree.ONE),
    **dict.fromkeys(("false", "False"), tree.ZERO),
}


def stream_of(*purpose: object) -> int:
    """Number a draw by what it is for, so that changing one part of a model moves no other."""
    return 2**32 + zlib.crc32("/".join(map(str, purpose)).encode())


@dataclass(frozen=True)
class World:
    """What the functions of the language can ask about. `borders` is empty for other layers."""

    states: Mapping[str, int]
    infectious: States | None
    borders: Mapping[str, str]
    dimensions: int
    has_impact: bool


class Names(Protocol):
    """The user's own names."""

    def lookup(self, name: str) -> Term | None: ...
    def known(self) -> Iterable[str]: ...
    def compared(self, text: Text, word: str, keys: Keys) -> None: ...


class Resolver:
    """Turns the syntax of the expression at `keys` into a term."""

    def __init__(self, world: World, names: Names, keys: Keys, local: Mapping[str, Term]) -> None:
        self.world, self.names, self.keys, self.local = world, names, keys, local
        self.draws: dict[int, int] = {}

    def term(self, syntax: Syntax) -> Term:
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
        prefix, dot, rest = name.partition(".")
        if dot and prefix == "source":
            return terms.from_source(self.name(rest))
        if dot:
            fix = f"Write {name}(STATE)." if rest in _IN_LAYER else f"Write source.{rest}."
            raise ExpressionError(f"uses '{name}', which has no meaning. {fix}")
        if name in self.local:
            return self.local[name]
        if name in self.world.states:
            return terms.named_state(self.world.states[name])
        found = self.names.lookup(name) or _BUILT_IN.get(name)
        if found is not None:
            return found
        hint = suggest(name, [*self.names.known(), *self.world.states, *self.local, "t", "N"])
        if name in _FUNCTIONS:
            hint = f"Define it, or call the function: {name}(...)."
        elif not hint.startswith("Did"):
            hint = f"Define it, or put quotes round a text. {hint}"
        raise ExpressionError(f"uses '{name}', which is not a parameter. {hint}")

    def operator(self, syntax: Syntax) -> Term:
        name = syntax.text
        if name == "if":
            condition, yes, no = map(self.term, syntax.args)
            return terms.choose(number(condition), yes, no)
        if name in ("==", "!="):
            left, right = map(self.term, syntax.args)
            left, right = (
                self.like(left, right, syntax.args[0]),
                self.like(right, left, syntax.args[1]),
            )
            equal = terms.is_equal(left, right, len(self.world.states))
            return equal if name == "==" else op("not", equal)
        args = self.numbers(syntax.args)
        return terms.logical(name, *args) if name in ("and", "or") else op(name, *args)

    def like(self, term: Term, other: Term, written: Syntax) -> Term:
        """Read a literal as what it is compared with: a state can be called 0 or 'very ill'."""
        if isinstance(other, StateTerm) and written.kind in ("text", "number"):
            return terms.named_state(self.state(written, "=="))
        if isinstance(other, Text) and written.kind in ("text", "number"):
            is_code = written.kind == "number" and written.text in other.words
            if written.kind == "text" or is_code:
                self.names.compared(other, written.text, self.keys)
                return terms.word(written.text)
        return term

    def call(self, syntax: Syntax) -> Term:
        layer, _, name = syntax.text.rpartition(".")
        args = syntax.args
        if name == "round":
            raise ExpressionError("calls 'round', which is not a function. Write floor(x + 0.5).")
        if name not in (choices := _IN_LAYER if layer else _FUNCTIONS):
            raise ExpressionError(
                f"calls '{name}', which is not a function. {suggest(name, choices)}"
            )
        if layer and layer not in self.world.borders:
            hint = suggest(layer, self.world.borders)
            raise ExpressionError(f"uses '{layer}', which is not a contact layer. {hint}")
        layers = (layer,) if layer else tuple(self.world.borders)
        if name == "at":
            return self.at(args, layers)
        if name in _IN_LAYER:
            return self.contacts(name, args, layers)
        if name == "total":
            return tree.Total(self.states(args, name))
        if name in ("impact", "impact_share"):
            if not self.world.has_impact:
                raise ExpressionError(f"calls {name}(...). Add 'impact', with degrees and rates.")
            return tree.Impact(self.states(args, name), name == "impact_share")
        if name in ("min", "max"):
            if len(args) < 2:
                raise ExpressionError(f"calls {name} with too little. Write {name}(a, b).")
            return tree.joined(name, self.numbers(args))
        wanted = _LAWS.get(name, ("x",))
        if len(args) != len(wanted):
            raise ExpressionError(
                f"calls {name} with {len(args)} values. Write {name}({', '.join(wanted)})."
            )
        if name in _MATHS:
            return op(name, *self.numbers(args))
        # By identity, because the middle of a < x < b is met twice and is one draw.
        stream = stream_of(*self.keys, self.draws.setdefault(id(syntax), len(self.draws)))
        return tree.Draw(name, stream, args=tuple(self.numbers(args)))

    def state(self, written: Syntax, function: str) -> int:
        if written.args or written.text not in self.world.states:
            given = "an expression" if written.args else f"'{written.text}'"
            hint = suggest(written.text, self.world.states)
            raise ExpressionError(f"gives {given} to {function}, which needs a state. {hint}")
        return self.world.states[written.text]

    def states(self, args: tuple[Syntax, ...], function: str) -> States:
        if not args:
            example = next(iter(self.world.states))
            raise ExpressionError(f"calls {function}() with no state. Write {function}({example}).")
        return frozenset(self.state(arg, function) for arg in args)

    def contacts(self, name: str, args: tuple[Syntax, ...], layers: tuple[str, ...]) -> Node:
        if not layers:
            raise ExpressionError(
                f"calls {name}(...), but the model has no contacts. Add a layer under 'contacts', "
                "or count the whole population with total(...)."
            )
        if name in ("count", "share"):
            return tree.Contacts(self.states(args, name), name, layers)
        if not args:
            raise ExpressionError(f"calls {name}() with no value. Write {name}(beta).")
        states = self.states(args[1:], name) if args[1:] else self.world.infectious
        if not states:
            raise ExpressionError(
                f"calls {name}(...), but does not say who is infectious. Add 'infectious' to the "
                f"model, or name the states: {name}(beta, STATE)."
            )
        return tree.Contacts(states, name, layers, args=tuple(self.numbers(args[:1])))

    def at(self, args: tuple[Syntax, ...], layers: tuple[str, ...]) -> Term:
        size = self.world.dimensions
        if not size:
            raise ExpressionError("calls at(...), but the cells have no grid. Use count(...).")
        offset = tuple(_whole(arg) for arg in args)
        if len(offset) != size:
            example = ", ".join(["0"] * (size - 1) + ["-1"])
            raise ExpressionError(f"needs one offset for each of the grid's sizes: at({example}).")
        borders = {self.world.borders[layer] for layer in layers} - {""} or {"closed"}
        if len(borders) > 1:
            raise ExpressionError(
                "calls at(...), but the layers have different borders. Name one: "
                f"{layers[0]}.at(...)."
            )
        if not any(offset):
            return _BUILT_IN["state"]
        border, every = borders.pop(), frozenset(self.world.states.values())
        return StateTerm(
            lambda state: (
                op("not", tree.At(every, offset, border))
                if state is None
                else tree.At(frozenset({state}), offset, border)
            )
        )


def _whole(written: Syntax) -> int:
    if written.text == "neg" and written.kind == "operator":
        return -_whole(written.args[0])
    if written.kind != "number" or not written.text.isdigit() or len(written.text) > 9:
        raise ExpressionError("gives at(...) something other than whole numbers. Write them out.")
    return int(written.text)
