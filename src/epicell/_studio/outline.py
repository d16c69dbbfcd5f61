"""Where each value of a YAML text begins and ends."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from epicell._studio.limits import Refusal

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", re.ASCII)
_COLON, _DEEPEST = re.compile(r"\s*:"), 40


@dataclass
class Part:
    """A map has `keys` and `items`, a list has `items`, and anything else has `value`."""

    start: int
    end: int
    value: Any = None
    keys: list["Part"] | None = None
    items: list["Part"] | None = None
    is_flow: bool = False
    anchor: str | None = None
    written: str = field(default="", repr=False)

    def find(self, key: str | int) -> int | None:
        if self.keys is not None:
            return next((k for k, own in enumerate(self.keys) if own.written == str(key)), None)
        return key if isinstance(key, int) and key < len(self.items or ()) else None

    def leaves(self) -> Iterator["Part"]:
        if self.items is None:
            yield self
        for part in (*(self.keys or ()), *(self.items or ())):
            yield from part.leaves()

    def data(self) -> Any:
        """An alias stays as it is written, so nothing can multiply."""
        if self.items is None:
            return self.value
        items = [item.data() for item in self.items]
        if self.keys is None:
            return items
        return dict(zip((key.written for key in self.keys), items, strict=True))


def outline(text: str) -> Part:
    if re.search(rf"(?:[\[{{]\s*){{{_DEEPEST}}}", text):  # The parser is slow to see it.
        raise Refusal("not_editable")
    try:
        stream = YAML(typ="safe", pure=True).parse(re.sub("[\xa0\u2007\u202f]", " ", text))
        for event in stream:
            if isinstance(event, events.MappingStartEvent):
                return _part(event, stream, text, 0)
            if isinstance(event, events.NodeEvent):
                break
    except (YAMLError, AssertionError):
        pass
    raise Refusal("not_editable")


def _part(event: Any, stream: Iterator[Any], text: str, depth: int) -> Part:
    part = Part(event.start_mark.index, event.end_mark.index, anchor=event.anchor)
    if depth > _DEEPEST:
        raise Refusal("not_editable")
    if isinstance(event, events.AliasEvent):
        return Part(part.start, part.end, f"*{event.anchor}")
    if isinstance(event, events.ScalarEvent):
        part.end = part.start + len(text[part.start : part.end].rstrip())
        part.written = event.value
        part.value = event.value if event.style else _plain(event.value)
        return part
    inner = []
    while not isinstance(last := next(stream), events.CollectionEndEvent):
        inner.append(_part(last, stream, text, depth + 1))
    is_map = isinstance(event, events.MappingStartEvent)
    part.keys, part.items = (inner[::2], inner[1::2]) if is_map else (None, inner)
    for key, item in zip(part.keys or (), part.items, strict=False):
        if item.start == item.end:  # The parser puts a missing value wherever the next key is.
            colon = _COLON.match(text, key.end)
            item.start = item.end = colon.end() if colon else key.end
    part.is_flow = bool(event.flow_style)
    part.end = last.end_mark.index if part.is_flow else inner[-1].end
    return part


def _plain(text: str) -> Any:
    if NUMBER.fullmatch(text) and len(text) < 30:
        return int(text) if text.lstrip("+-").isdigit() else float(text)
    return {"": None, "~": None, "null": None, "true": True, "false": False}.get(text.lower(), text)


def remarks(text: str, root: Part) -> dict[str, str]:
    """Return the comment on each parameter's line."""
    found, at = {}, root.find("parameters")
    parameters = root.items[at] if root.items and at is not None else Part(0, 0)
    for key, item in zip(parameters.keys or (), parameters.items or (), strict=False):
        for end in (item.end, key.end + 1)[:: -1 if item.items and not item.is_flow else 1]:
            if comment := re.compile(r",?[ \t]+#+[ \t]*(.+)").match(text, end):
                found[key.written] = comment[1].strip()
                break
    return found
