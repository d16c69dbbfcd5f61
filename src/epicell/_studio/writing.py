"""Values as YAML, the way that people write model files."""

import json
import re
import textwrap
from typing import Any

from epicell._studio.outline import NUMBER

_BARE = re.compile(r"\w[\w .*/+()<>=%^,-]*(?<! )")
_WORDS = ("null", "true", "false", "yes", "no", "on", "off")
_SHORT, _WIDTH = 64, 88


def _scalar(value: Any, indent: int, is_flow: bool) -> str:
    if not isinstance(value, str):
        return json.dumps(value)
    is_other = value.lower() in _WORDS or NUMBER.fullmatch(value) or re.match(r"0[xob]|\d+_", value)
    is_cut = is_flow and "," in value
    if _BARE.fullmatch(value) and len(value) <= _WIDTH and not is_other and not is_cut:
        return value
    quoted = "".join(
        letter if letter.isprintable() else f"\\U{ord(letter):08x}"
        for letter in json.dumps(value, ensure_ascii=False)
    )
    if "  " in value or value != value.strip() or indent < 0:
        return quoted
    lines = textwrap.wrap(quoted, _WIDTH, break_long_words=False, break_on_hyphens=False)
    return f"\n{' ' * (indent + 2)}".join(lines)


def key_text(key: str | int) -> str:
    return _scalar(str(key), -1, True)


def inline(value: Any, indent: int, is_flow: bool = True) -> str:
    """Write a value within a line. `indent` is that of the key that it belongs to."""
    if isinstance(value, dict):
        pairs = (f"{key_text(key)}: {inline(item, indent)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list):
        return f"[{', '.join(inline(item, indent) for item in value)}]"
    return _scalar(value, indent, is_flow)


def after_key(value: Any, indent: int) -> str:
    """Write what follows a key's colon in a block: on its line if that is short and simple."""
    is_map, line = isinstance(value, dict), inline(value, indent, False)
    inner = list(value.values()) if is_map else value if isinstance(value, list) else []
    is_simple = not any(isinstance(item, dict) for item in inner) and not (is_map and not indent)
    if not inner or (is_simple and len(line) <= _SHORT and '"' not in line):
        return f" {line}"
    keys = list(value) if is_map else [None] * len(inner)
    lines = (entry(key, item, indent + 2) for key, item in zip(keys, inner, strict=True))
    return "".join(f"\n{' ' * (indent + 2)}{own}" for own in lines)


def entry(key: str | int | None, value: Any, indent: int) -> str:
    """Write an entry of a block, from its key on. With no key, it is an item of a list."""
    if key is not None:
        return f"{key_text(key)}:{after_key(value, indent)}"
    if isinstance(value, dict) and value:
        lines = (entry(name, item, indent + 2) for name, item in value.items())
        return "- " + f"\n{' ' * (indent + 2)}".join(lines)
    return f"- {inline(value, indent, False)}"
