"""Turn the rules of a section into checked terms."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import lark
import numpy as np

from epicell._cdpp import functions
from epicell._cdpp.grammar import parse, written
from epicell._cdpp.passages import Passage, quoted
from epicell._cdpp.scope import refuse_in_rules
from epicell._cdpp.sections import Section
from epicell._cdpp.sources import Sources
from epicell._errors import suggest

MOST_TERMS = 100_000
MOST_IN_RULE = 10_000
MOST_CHARACTERS = 100_000

_RESULT = r"\s*+(?:\{[^{}]*+\}|[-+]?\s*+[^\s{}]++)"
_RULE = re.compile(rf"{_RESULT}{_RESULT}\s*+\{{[^{{}}]*+\}}")
_NEXT_WORD = re.compile(r"\s*+(\w+|\S)")
_LIKE_A_RULE = re.compile(r"[-+]?\s*[.\d(){}\[]|-inf", re.I)
_KINDS = {"n": "a number", "t": "a condition"}


class Term(NamedTuple):
    """An operation on earlier terms, which it names by their numbers.

    `detail` is a number's value, a reference's offset, or which of the model's draws this is.
    """

    name: str
    args: tuple[int, ...] = ()
    detail: Any = None


@dataclass(frozen=True)
class Rule:
    value: int
    delay: int
    condition: int
    place: str
    text: str


def single(values: Any) -> Any:
    """Round to 32 bits, as CD++ does to the numbers that it reads in most places."""
    with np.errstate(over="ignore"):
        rounded = np.asarray(values, np.float64).astype(np.float32).astype(np.float64)
    return np.clip(rounded, -functions.LARGEST, functions.LARGEST)


class Terms(list[Term]):
    """A model's terms. Equal ones are one term, so a macro used twice is worked out once."""

    def __init__(self) -> None:
        self._numbers: dict[Term, int] = {}
        self.draws = 0

    def add(self, term: Term) -> int:
        if term not in self._numbers:
            self._numbers[term] = len(self)
            self.append(term)
        return self._numbers[term]

    def within(self, *roots: int) -> list[int]:
        """Return some terms and all that they rest on, each after its arguments."""
        found, waiting = set(roots), list(roots)
        while waiting:
            fresh = set(self[waiting.pop()].args) - found
            found |= fresh
            waiting += fresh
        return sorted(found)


class _Part(NamedTuple):
    term: int
    kind: str
    offset: int


class _Builder:
    """Has a method for each branch of the grammar."""

    def __init__(self, passage: Passage, terms: Terms, sources: Sources) -> None:
        self.passage, self.terms, self.sources = passage, terms, sources

    def build(self, tree: lark.Tree[lark.Token]) -> list[int]:
        made: dict[int, _Part] = {}
        for branch in reversed(list(tree.iter_subtrees_topdown())[1:]):  # type: ignore[no-untyped-call]
            children = [made.get(id(child), child) for child in branch.children]
            made[id(branch)] = getattr(self, branch.data)(*children)
        value, delay, condition = (made[id(child)] for child in tree.children)
        return [
            self._as("n", value, "the value"),
            self._as("n", delay, "the delay"),
            self._as("t", condition, "the last part of a rule"),
        ]

    def _as(self, kind: str, part: _Part, role: str) -> int:
        if part.kind == kind:
            return part.term
        if self.terms[part.term].name == "?":
            return self.terms.add(Term("undecided"))
        fix = "Compare it, as in x != 0." if kind == "t" else "Write if(CONDITION, 1, 0)."
        raise self.passage.error(
            f"{role} must be {_KINDS[kind]}, but {quoted(self.passage.text[part.offset :], 20)} "
            f"is {_KINDS[part.kind]}. {fix}",
            part.offset,
        )

    def _constant(self, value: float, offset: int) -> _Part:
        term = Term("number", (), float(value)) if value == value else Term("?")
        return _Part(self.terms.add(term), "n", offset)

    def _apply(self, name: str, at: int, *args: _Part) -> _Part:
        if name not in functions.SIGNATURES:
            known = [n for n in (*functions.SIGNATURES, *functions.CONSTANTS) if n[0].isalpha()]
            raise self.passage.error(f"there is no function '{name}'. {suggest(name, known)}", at)
        result, *kinds = list(functions.SIGNATURES[name])
        if len(kinds) != len(args):
            raise self.passage.error(
                f"'{name}' takes {len(kinds)} argument{'s' * (len(kinds) != 1)}, and has "
                f"{len(args)}. Check its brackets and commas.",
                at,
            )
        if difference := functions.CORRECTED.get(name):
            self.sources.note(
                self.passage.place(at), f"'{name}' is worked out rightly here. CD++ {difference}."
            )
        draw = None
        if name in functions.RANDOM:
            draw = self.terms.draws = self.terms.draws + 1
        role = f"what '{name}' takes there"
        numbers = tuple(self._as(kind, arg, role) for kind, arg in zip(kinds, args, strict=True))
        start = min([at, *(arg.offset for arg in args)])
        return _Part(self.terms.add(Term(name, numbers, draw)), result, start)

    def number(self, token: Any) -> _Part:
        return self._constant(single(float(token)), token.start_pos)

    def name(self, token: Any) -> _Part:
        if token in functions.CONSTANTS:
            return self._constant(functions.CONSTANTS[token], token.start_pos)
        if token == "f":
            return self._apply("not", token.start_pos, self._apply("t", token.start_pos))
        return self._apply(str(token), token.start_pos)

    def sign(self, token: Any, part: _Part) -> _Part:
        term = self.terms[self._as("n", part, f"what follows '{token}'")]
        if token == "+":
            return part
        if term.name == "number":
            return self._constant(0.0 - term.detail, token.start_pos)
        return self._apply("-", token.start_pos, self._constant(0, token.start_pos), part)

    def prefix(self, token: Any, part: _Part) -> _Part:
        return self._apply(str(token), token.start_pos, part)

    def binary(self, left: _Part, token: Any, right: _Part) -> _Part:
        return self._apply("=" if token == "==" else str(token), token.start_pos, left, right)

    def call(self, token: Any, _: Any, *args: _Part) -> _Part:
        return self._apply(str(token), token.start_pos, *args)

    def bracketed(self, bracket: Any, part: _Part) -> _Part:
        return part._replace(offset=bracket.start_pos)

    def reference(self, bracket: Any, *parts: _Part) -> _Part:
        terms = [self.terms[part.term] for part in parts]
        if not all(term.name == "number" and term.detail.is_integer() for term in terms):
            raise self.passage.error(
                "a neighbour is named by whole numbers alone. Write it as in (0,-1).",
                bracket.start_pos,
            )
        offset = tuple(int(term.detail) for term in terms)
        return _Part(self.terms.add(Term("cell", (), offset)), "n", bracket.start_pos)


def _each_rule(section: Section, sources: Sources) -> Iterator[Passage]:
    """As in CD++, the keys are one run of rules, which ends at an unknown word between two."""
    entries = section.entries("rule")
    whole, position, starts, length = Passage.join(entries, " "), 0, set(), 0
    for entry in entries:
        starts.add(length + len(entry.text) - len(entry.text.lstrip()))
        length += len(entry.text) + 1
    while word := _NEXT_WORD.match(whole.text, position):
        first = word.start(1)
        is_known = word[1].lower() in functions.CONSTANTS or _LIKE_A_RULE.match(whole.text, first)
        if word[1].lower() == "rule":
            raise whole.error("'rule' has no colon. Write 'rule : '.", first)
        if not is_known and first not in starts:
            left = sum(start > first for start in starts)
            sources.note(
                whole.place(first),
                f"{quoted(whole.text[first:], 20)} is not a rule. As in CD++, it ends the rules of "
                f"[{section.name}]{f', and the {left} after it are not used' if left else ''}. "
                "A comment starts with %.",
            )
            return
        found = _RULE.match(whole.text, first)
        position = found.end() if found else min([s for s in starts if s > first] or [length]) - 1
        yield whole.cut(first, position)


def read_rules(
    section: Section, terms: Terms, neighbours: list[tuple[int, ...]], sources: Sources
) -> tuple[Rule, ...]:
    """Return a section's rules, and add their terms to the model's."""
    if not section.entries("rule"):
        raise section.missing("rule", "{ (0,0) } 100 { t }")
    for entry in section.entries("rule"):
        refuse_in_rules(entry)
    rules, listed = [], set(neighbours)
    for passage in _each_rule(section, sources):
        if sum(map(len, passage.text.split())) > MOST_CHARACTERS:
            raise passage.error(
                f"this rule is too long: over {MOST_CHARACTERS:,} characters. Split it."
            )
        value, delay, condition = _Builder(passage, terms, sources).build(parse(passage, "rule"))
        own = [terms[number] for number in terms.within(value, delay, condition)]
        if len(own) > MOST_IN_RULE or len(terms) > MOST_TERMS:
            raise passage.error(
                f"a rule may have {MOST_IN_RULE:,} different terms, and a model {MOST_TERMS:,}. "
                "Simplify them."
            )
        for term in own:
            if term.name == "cell" and term.detail not in listed:
                sources.note(
                    passage.place(),
                    f"{written(term.detail)} is not in 'neighbors'. The run stops if it is read.",
                )
        text = " ".join(passage.text.split())
        rules.append(Rule(value, delay, condition, passage.place(), text))
    return tuple(rules)
