"""Change values in a model's text, and leave every other character as the user typed it."""

import functools
import itertools
import re
from collections.abc import Sequence
from typing import Any

import epicell
from epicell._studio.limits import Refusal
from epicell._studio.outline import Part, outline
from epicell._studio.requests import Edit
from epicell._studio.writing import after_key, entry, inline, key_text

Keys = Sequence[str | int]


def edited(text: str, edits: Sequence[Edit]) -> str:
    """Each change is read back. One that did not come out as asked is refused."""
    root = outline(text)
    for edit in edits:
        wanted, text = _with(root.data(), edit.keys, edit), _edit(text, root, edit)
        if (root := outline(text)).data() != wanted:
            raise Refusal("not_editable")
    return text


def _with(data: Any, keys: Keys, edit: Edit) -> Any:
    if not keys:
        return edit.value
    key, is_last = keys[0], edit.remove and len(keys) == 1
    if isinstance(data, dict):
        key = str(key)
        if edit.remove and (is_last or key not in data):
            return {name: item for name, item in data.items() if name != key}
        return data | {key: _with(data.get(key), keys[1:], edit)}
    if isinstance(data, list) and isinstance(key, int) and key < len(data) + (not edit.remove):
        own = [] if is_last else [_with([*data, None][key], keys[1:], edit)]
        return [*data[:key], *own, *data[key + 1 :]]
    if edit.remove:
        return data
    if data is not None:
        raise Refusal("not_editable")
    return _nested(keys, edit.value)


def _nested(keys: Keys, value: Any) -> Any:
    for key in reversed(keys):
        value = [value] if isinstance(key, int) else {key: value}
    return value


def _edit(text: str, root: Part, edit: Edit) -> str:
    way, part = list[tuple[Part, int]](), root
    for key in edit.keys:
        if (at := part.find(key)) is None:
            break
        assert part.items
        way.append((part, at))
        part = part.items[at]
    rest = edit.keys[len(way) :]
    if edit.remove:
        if rest:
            return text
        if len(way[-1][0].items or ()) > 1:
            return _remove(text, *way[-1])
        return _replace(text, *way[-2], {} if way[-1][0].keys else []) if way[1:] else ""
    if rest and part.items:
        return _add(
            text,
            part,
            rest[0],
            _nested(rest[1:], edit.value),
            -1 if way else _follows(root, rest[0]),
        )
    if not way:
        raise Refusal("not_editable")
    return _replace(text, *way[-1], _nested(rest, edit.value))


def _line_start(text: str, at: int) -> int:
    return text.rfind("\n", 0, at) + 1


def _line_end(text: str, at: int) -> int:
    return len(text) if (end := text.find("\n", at)) < 0 else end


def _start(text: str, parent: Part, at: int) -> int:
    """Return where an entry begins: at its key or its dash."""
    assert parent.items
    if parent.keys or parent.is_flow:
        return (parent.keys or parent.items)[at].start
    since = parent.items[at - 1].end if at else _line_start(text, parent.start)
    dash = re.compile(r"(?:\s|#.*|&\S+|[^\s#-]\S*)*-").match(text, since)
    return dash.end() - 1 if dash else parent.items[at].start


def _indent(text: str, parent: Part, at: int) -> int:
    start = _start(text, parent, at)
    line = text[_line_start(text, start) : start]
    return len(line) - len(line.lstrip(" -")) + 2 if parent.is_flow else len(line)


def _comments(text: str, part: Part, since: int) -> list[str]:
    gaps, at = [], since
    for leaf in sorted(part.leaves(), key=lambda leaf: leaf.start):
        is_block = text[leaf.start : leaf.start + 1] in ("|", ">")
        gaps.append(text[at : _line_end(text, leaf.start) if is_block else leaf.start])
        at = leaf.end
    return re.findall(r"#.*", "\n".join([*gaps, text[at : part.end]]))


def _replace(text: str, parent: Part, at: int, value: Any) -> str:
    """Comments within the old value move to the line above."""
    assert parent.items
    part, indent, first = parent.items[at], _indent(text, parent, at), _start(text, parent, at)
    anchor = f" &{part.anchor}" if part.anchor else ""
    if part.items is None and part.end > part.start and not isinstance(value, dict | list):
        start, new = part.start, f"{anchor} {inline(value, indent, parent.is_flow)}".lstrip()
    elif parent.keys:
        start = parent.keys[at].end
        own = f" {inline(value, indent)}" if parent.is_flow else after_key(value, indent)
        new = f":{anchor}{own}"
    else:
        start, new = first, inline(value, indent) if parent.is_flow else entry(None, value, indent)
    line = _line_start(text, first)
    kept = "".join(f"{' ' * indent}{own}\n" for own in _comments(text, part, start))
    return text[:line] + kept + text[line:start] + new + text[max(part.end, start) :]


@functools.cache
def _usual_order() -> list[str]:
    return list(epicell.schema()["properties"])


def _follows(root: Part, key: str | int) -> int:
    """Return the entry after which a reader would look for a new key at the top."""
    earlier = itertools.takewhile(lambda other: other != key, _usual_order())
    return [-1, *(at for other in earlier if (at := root.find(other)) is not None)][-1]


def _add(text: str, parent: Part, key: str | int, value: Any, after: int) -> str:
    assert parent.items
    indent, end = _indent(text, parent, 0), parent.items[after].end
    if parent.is_flow:
        new = f", {f'{key_text(key)}: ' if parent.keys else ''}{inline(value, indent)}"
    else:
        end = _line_end(text, end)
        new = f"\n{' ' * indent}{entry(key if parent.keys else None, value, indent)}"
    return text[:end] + new + text[end:]


def _remove(text: str, parent: Part, at: int) -> str:
    assert parent.items
    start, end = _start(text, parent, at), parent.items[at].end
    line = _line_start(text, start)
    if not parent.is_flow and not text[line:start].strip():
        return text[:line] + text[_line_end(text, end) + 1 :]
    if at + 1 < len(parent.items):
        return text[:start] + text[_start(text, parent, at + 1) :]
    return text[: parent.items[at - 1].end] + text[end:]
