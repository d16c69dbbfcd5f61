"""How answers travel to the page: frames of JSON, with arrays as bytes behind it.

A frame is a flag that marks the last one, the sizes of its two parts, and those parts.
"""

import json
import math
import struct
from typing import Any

HEAD = struct.Struct("<?II")


def frame(content: dict[str, Any], *, is_last: bool = True) -> bytes:
    """Arrays of whole numbers, and bytes, become {"$": type, "at": start, "size": bytes}."""
    tail = bytearray()

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, memoryview):
            tail.extend(bytes(-len(tail) % 4))
            tail.extend(value.tobytes())
            return {"$": value.format, "at": len(tail) - value.nbytes, "size": value.nbytes}
        if hasattr(value, "tolist"):
            return plain(value.tolist())
        return None if isinstance(value, float) and not math.isfinite(value) else value

    text = json.dumps(plain(content), default=str).encode()
    return HEAD.pack(is_last, len(text), len(tail)) + text + tail
