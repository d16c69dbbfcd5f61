"""Read a .ma and its companions into one checked `CellSpace`."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from epicell._cdpp import functions, remarks
from epicell._cdpp.grammar import offset_of, parse, position_of, written
from epicell._cdpp.initial import NUMBER, initial_values
from epicell._cdpp.macros import Macros
from epicell._cdpp.palette import Shade, find_palette, read_palette
from epicell._cdpp.passages import Passage, quoted
from epicell._cdpp.rules import Rule, Terms, read_rules, single
from epicell._cdpp.scope import find_space, section_named
from epicell._cdpp.sections import Section, read_sections
from epicell._cdpp.sources import Sources
from epicell._errors import InputError
from epicell._inputs.files import MOST_IN_MA, read_text
from epicell._inputs.memory import need

MOST_CELLS = 2**30
MOST_DIMENSIONS = 16
_KEYS = """type dim width height delay border defaultDelayTime neighbors initialValue initialRow
    initialRowValue initialCellsValue initialMapValue localTransition zone in out link select"""
_OPPOSITES = {
    "delay": ("inertial", ["transport"]),
    "border": ("wrapped", ["nowrapped", "nonwrapped", "unwrapped", "notwrapped"]),
}


@dataclass(frozen=True)
class Transition:
    """The rules of one section. With a draw in a condition, it is no error that none holds."""

    name: str
    place: str
    rules: tuple[Rule, ...]
    draws_in_conditions: bool


@dataclass(frozen=True)
class CellSpace:
    """`zones` has the number of each cell's transition. Cells are in row-major order."""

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
    remarks: remarks.Remarks
    sources: Sources

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def rules(self) -> list[Rule]:
        return [rule for transition in self.transitions for rule in transition.rules]

    def cell_name(self, cell: int) -> str:
        return written(np.unravel_index(cell, self.shape))


def read_space(
    path: Path,
    name: str,
    changes: Mapping[str, str],
    text: str | None = None,
    within: Path | None = None,
) -> CellSpace:
    """Read a model. `name` is its file's in messages, and `changes` gives macros other bodies."""
    sources = Sources(path.parent, Path(name).parent, within, paths=[path.resolve()])
    text = read_text(path, MOST_IN_MA, text, within)
    macros = Macros(name, text, sources)
    sections = read_sections(macros.expanded(changes), sources)
    space = find_space(name, sections, sources)
    shape = _shape(space, sources)
    neighbours, terms = _neighbours(space, len(shape)), Terms()
    used, zones = _zones(space, shape, sections, sources)
    transitions = [_transition(section, terms, neighbours, sources) for section in used]
    for section in sections.values():
        known = ["rule"] * (section in used) + _KEYS.split() * (section is space)
        if known:
            section.note_unknown(known, sources)
        if section not in used and section.entries("rule"):
            sources.note(section.place, f"no cell uses the rules of [{section.name}].")
        elif not known and any(
            key.startswith(("initial", "neighbors", "zone")) for key in section.keys
        ):
            sources.note(section.place, f"[{section.name}] is no component, so it is not used.")
    initial = initial_values(space, shape, sources)
    about = remarks.read_remarks(sections.get(remarks.SECTION), sources)
    initial = single(initial) if about.rounds_first_values else initial
    _doubt_precision(initial, terms, space, sources)
    return CellSpace(
        name,
        text,
        space.name,
        shape,
        _is_chosen(space, "delay", sources),
        _is_chosen(space, "border", sources),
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
        _palette(path, about.palette, sections, sources),
        about,
        sources,
    )


def _is_chosen(space: Section, key: str, sources: Sources) -> bool:
    """Say whether a key has its one special word. In CD++, any other means the opposite."""
    special, others = _OPPOSITES[key]
    if not (word := space.word(key, sources)):
        raise space.missing(key, f"{special}', or '{key} : {others[0]}")
    if word.text.lower() not in (special, *others):
        message = f"{quoted(word.text)} is not '{special}', so it means '{others[0]}'."
        sources.note(word.place(), message)
    return word.text.lower() == special


def _shape(space: Section, sources: Sources) -> tuple[int, ...]:
    height, width = space.word("height", sources), space.word("width", sources)
    if given := space.joined("dim"):
        if other := height or width:
            raise other.error("the space has 'dim' already. Keep that, or 'height' and 'width'.")
        given, *again = space.entries("dim")
        for entry in again:
            sources.note(entry.place(), "'dim' is given already, so this is not used.")
        shape = position_of(parse(given, "dim").children[0])
    elif given := width:
        sizes = [height.text if height else "1", given.text]
        shape = tuple(int(size) if re.fullmatch("[0-9]{1,18}", size) else 0 for size in sizes)
    else:
        raise space.missing(*(("width", "20") if height else ("dim", "(20,20)")))
    if not 2 <= len(shape) <= MOST_DIMENSIONS or min(shape) < 1:
        raise given.error(
            f"give 2 to {MOST_DIMENSIONS} sizes, each a whole number from 1. A line is (1,50)."
        )
    if math.prod(shape) > MOST_CELLS:
        raise given.error(f"this is more than {MOST_CELLS:,} cells. Make the space smaller.")
    need(40 * math.prod(shape), f"{given.place()}: this space", "Make it smaller.")
    return shape


def _checked(tree: Any, passage: Passage, dimensions: int) -> tuple[int, ...]:
    if len(position := position_of(tree)) != dimensions:
        raise passage.error(
            f"{written(position)} has {len(position)} coordinates. Give it {dimensions}.",
            offset_of(tree),
        )
    return position


def _neighbours(space: Section, dimensions: int) -> list[tuple[int, ...]]:
    if not (listed := space.joined("neighbors")):
        raise space.missing("neighbors", "(-1,0) (0,-1) (0,0) (0,1) (1,0)")
    trees = [child for child in parse(listed, "neighbors").children if not isinstance(child, str)]
    return list(dict.fromkeys(_checked(tree, listed, dimensions) for tree in trees))


def _zones(
    space: Section, shape: tuple[int, ...], sections: dict[str, Section], sources: Sources
) -> tuple[list[Section], NDArray[np.uint16]]:
    """Return the sections whose rules some cell uses, and the number of each cell's."""
    default, listed = space.word("localTransition", sources), space.joined("zone")
    names = {default.text.lower() if default else "": default.place() if default else ""}
    zones = np.zeros(shape, np.uint16)
    for zone in parse(listed, "zones").children if listed else ():
        assert listed
        label: Any
        label, *boxes = zone.children  # type: ignore[union-attr]
        names.setdefault(label.lower(), listed.place(label.start_pos))
        for box in boxes:
            zones[_box(box, listed, shape, sources)] = list(names).index(label.lower())
    occurs = np.zeros(len(names), np.bool_)
    occurs[zones] = True
    if occurs[0] and not default:
        raise space.missing("localTransition", "SECTION")
    used = [
        section_named(name, place, sections)
        for (name, place), is_used in zip(names.items(), occurs, strict=True)
        if is_used
    ]
    return used, (np.cumsum(occurs) - 1).astype(np.uint16)[zones].ravel()


def _box(tree: Any, listed: Passage, shape: tuple[int, ...], sources: Sources) -> tuple[slice, ...]:
    low, high = (_checked(tree.children[k], listed, len(shape)) for k in (0, -1))
    place, last = listed.place(offset_of(tree.children[0])), tuple(map(max, low, high))
    if last != high:
        sources.note(
            place,
            f"{written(low)}..{written(high)} does not have its low corner first. As in CD++, it "
            f"is taken as {written(low)}..{written(last)}.",
        )
    if min(low) < 0 or any(k >= size for k, size in zip(last, shape, strict=True)):
        sources.note(place, "the part of this zone that is outside the space is not used.")
    return tuple(slice(max(a, 0), max(b + 1, 0)) for a, b in zip(low, last, strict=True))


def _transition(
    section: Section, terms: Terms, neighbours: list[tuple[int, ...]], sources: Sources
) -> Transition:
    rules = read_rules(section, terms, neighbours, sources)
    conditions = terms.within(*(rule.condition for rule in rules))
    draws = any(terms[number].name in functions.RANDOM for number in conditions)
    return Transition(section.name, section.place, rules, draws)


def _doubt_precision(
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
        if (rounded := float(single(value))) in tested and abs(
            rounded - value
        ) >= functions.TOLERANCE:
            sources.note(
                space.place,
                f"as in CD++ 4.1, a cell that starts at {value} does not equal the {value} in a "
                "rule, which has 32 bits. In older versions it does: for that, add the section "
                "[epicell] with 'firstValueBits : 32'.",
            )


def _palette(
    path: Path, named: str | None, sections: dict[str, Section], sources: Sources
) -> tuple[Shade, ...]:
    if named:
        place = sections[remarks.SECTION].entries("palette")[0].place()
        return read_palette(*sources.read(named, place), sources)
    if not (found := find_palette(path, sources)):
        return ()
    try:
        return read_palette(*sources.read(found, ""), sources)
    except InputError:
        sources.note(str(sources.shown_folder / found), "this is not text, so it is not used.")
        return ()
