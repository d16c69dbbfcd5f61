"""Read a .ma and its companions into one checked `CellSpace`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp import functions
from epicell._cdpp.components import find_space
from epicell._cdpp.geometry import read_neighbours, read_shape, read_zones
from epicell._cdpp.grammar import format_position
from epicell._cdpp.initial import NUMBER, initial_values
from epicell._cdpp.macros import Macros, NewBody
from epicell._cdpp.metadata import SECTION, Metadata, read_metadata
from epicell._cdpp.palette import Shade, find_palette, read_palette
from epicell._cdpp.rules import Rule, Terms, read_rules, round_to_float32
from epicell._cdpp.sections import Section, read_sections
from epicell._cdpp.source_text import quoted
from epicell._cdpp.sources import Sources
from epicell._errors import InputError
from epicell._inputs.files import MAX_CDPP_BYTES, read_text
from epicell._messages import Message, suggest

_KEYS = """type dim width height delay border defaultDelayTime neighbors initialValue initialRow
    initialRowValue initialCellsValue initialMapValue localTransition zone in out link select"""
_KEYS_OF_A_SPACE = ("initial", "neighbors", "zone")  # How they begin.
# The keys with two meanings: the word for one of them, and the usual words for the other.
_SWITCHES = {
    "delay": ("inertial", ["transport"]),
    "border": ("wrapped", ["nowrapped", "nonwrapped", "unwrapped", "notwrapped"]),
}


@dataclass(frozen=True)
class Transition:
    """The rules of one section. With a draw in a condition, it is no error that none holds."""

    name: str
    place: Message
    rules: tuple[Rule, ...]
    draws_in_conditions: bool


@dataclass(frozen=True)
class CellSpace:
    """A Cell-DEVS model: one cell space, with its cells in row-major order.

    `zones` has each cell's position in `transitions`, and `parameters` are the macros whose bodies
    are plain numbers.
    """

    file: str
    text: str
    name: str
    shape: tuple[int, ...]
    is_inertial: bool
    is_wrapped: bool
    neighbours: list[tuple[int, ...]]
    initial: NDArray[np.float64]
    terms: Terms
    transitions: list[Transition]
    zones: NDArray[np.uint16]
    parameters: dict[str, float]
    palette: tuple[Shade, ...]
    metadata: Metadata
    sources: Sources

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def rules(self) -> list[Rule]:
        return [rule for transition in self.transitions for rule in transition.rules]

    def cell_name(self, cell: int) -> str:
        return format_position(np.unravel_index(cell, self.shape))


def read_space(
    path: Path,
    name: str,
    changes: Mapping[str, NewBody],
    text: str | None = None,
    within: Path | None = None,
    cache: dict[Any, Any] | None = None,
) -> CellSpace:
    """Read a model. `name` is its file's in messages, and `changes` gives macros other bodies.

    `cache` is as for `Sources`.
    """
    sources = Sources(path.parent, Path(name).parent, within, cache, paths=[path.resolve()])
    text = read_text(path, MAX_CDPP_BYTES, text, within)
    macros = Macros(name, text, sources)
    sections = read_sections(macros.expanded(changes), sources)
    space = find_space(name, sections, sources)
    shape = read_shape(space, sources)
    neighbours, terms = read_neighbours(space, len(shape)), Terms()
    used, zones = read_zones(space, shape, sections, sources)
    transitions = [_transition(section, terms, neighbours, sources) for section in used]
    _note_unused(sections, space, used, sources)
    initial = initial_values(space, shape, sources)
    metadata = read_metadata(sections.get(SECTION), sources)
    _check_scenarios(metadata, macros)
    initial = round_to_float32(initial) if metadata.rounds_first_values else initial
    _note_precision(initial, terms, space, sources)
    return CellSpace(
        name,
        text,
        space.name,
        shape,
        _is_special(space, "delay", sources),
        _is_special(space, "border", sources),
        neighbours,
        initial,
        terms,
        transitions,
        zones,
        {
            macros.names[key]: float(body.text)
            for key, body in macros.bodies.items()
            if key in macros.used and re.fullmatch(NUMBER, body.text.strip())
        },
        _palette(path, metadata.palette, sections, sources),
        metadata,
        sources,
    )


def _check_scenarios(metadata: Metadata, macros: Macros) -> None:
    """Refuse a scenario that sets a macro which the model does not have."""
    for scenario in metadata.scenarios.values():
        for name in scenario.bodies:
            if name.lower() not in macros.bodies:
                hint = suggest(name, macros.names.values())
                message = Message("cdpp.scenario-macro", scenario.place, name=name, hint=hint)
                raise InputError(message)


def _note_unused(
    sections: dict[str, Section], space: Section, used: list[Section], sources: Sources
) -> None:
    """Note the sections and the keys that play no part in the model."""
    for section in sections.values():
        known = ["rule"] * (section in used) + _KEYS.split() * (section is space)
        if known:
            section.note_unknown(known, sources)
        if section not in used and section.entries("rule"):
            sources.note(section.place, "cdpp.unused-rules", section=section.name)
        elif not known and any(key.startswith(_KEYS_OF_A_SPACE) for key in section.keys):
            sources.note(section.place, "cdpp.unused-section", section=section.name)


def _is_special(space: Section, key: str, sources: Sources) -> bool:
    """Say whether a key has its one special word. In CD++, any other means the opposite."""
    special, others = _SWITCHES[key]
    if not (word := space.word(key, sources)):
        words = {"key": key, "first": special, "second": others[0]}
        raise InputError(Message("cdpp.missing-switch", space.place, section=space.name, **words))
    if word.text.lower() not in (special, *others):
        words = {"text": quoted(word.text), "special": special, "other": others[0]}
        sources.note(word.place(), "cdpp.switch-word", **words)
    return word.text.lower() == special


def _transition(
    section: Section, terms: Terms, neighbours: list[tuple[int, ...]], sources: Sources
) -> Transition:
    """Read the rules of one section."""
    rules = read_rules(section, terms, neighbours, sources)
    conditions = terms.within(*(rule.condition for rule in rules))
    draws = any(terms[number].name in functions.RANDOM for number in conditions)
    return Transition(section.name, section.place, rules, draws)


def _note_precision(
    initial: NDArray[np.float64], terms: Terms, space: Section, sources: Sources
) -> None:
    """Point out a first value that a rule seems to test for, but which it cannot equal."""
    tested = {
        terms[arg].detail
        for term in terms
        if term.name in ("=", "!=", "<", ">", "<=", ">=", "statecount", "fractional")
        for arg in term.args
        if terms[arg].name == "number" and not terms[arg].detail.is_integer()
    }
    for value in np.unique(initial).tolist() if tested else ():
        rounded = float(round_to_float32(value))
        if rounded in tested and abs(rounded - value) >= functions.TOLERANCE:
            sources.note(space.place, "cdpp.first-value-precision", value=value)


def _palette(
    path: Path, named: str | None, sections: dict[str, Section], sources: Sources
) -> tuple[Shade, ...]:
    """Return the palette that [epicell] names, or else the one beside the model, if any."""
    if named:
        place = sections[SECTION].entries("palette")[0].place()
        return read_palette(*sources.read(named, place), sources)
    if not (nearest := find_palette(path, sources)):
        return ()
    try:
        return read_palette(*sources.read(nearest, ""), sources)
    except InputError:
        sources.note(str(sources.shown_folder / nearest), "cdpp.palette-not-text")
        return ()
