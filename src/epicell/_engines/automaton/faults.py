"""Put a fault that a kernel reported into words."""

import math
import struct

from epicell._engines.automaton.generate.program import Program
from epicell._errors import InputError
from epicell._model.rules import LIMITS
from epicell._space.initial import too_many

_FIXES = {
    "split": "Make the shares add up to 1, none below 0.",
    "count": "Keep it at 0 or more.",
    "share": "Keep it from 0 to 1.",
}


def explain(program: Program, number: int, step: int, cell: int, bits: int) -> InputError:
    """Return the error for a check's number, the step, the cell and the bits of the value."""
    cells, check = program.space.cells, program.source.checks[number - 1]
    (value,) = struct.unpack("d", struct.pack("q", bits))
    if check.kind == "too many":
        message = too_many(value, cell)
    elif check.kind == "levels":
        message = (
            f"has more than {value:.0f} different values. Add an attribute that groups them, "
            "such as floor(age / 10), and split by that."
        )
    else:
        kind, fix = check.kind, _FIXES.get(check.kind) or LIMITS[check.kind][1]
        if math.isnan(value) and bits & 0xFFFFFFFF:
            (value,) = struct.unpack("f", struct.pack("I", bits & 0xFFFFFFFF))
            kind, fix = "contagion", LIMITS["contagion"][1]
        if math.isnan(value):
            fix = (
                "Look for 0 / 0, a blank attribute, or a function given a value outside its range."
            )
        if 1 < value < 1 + 1e-6:
            shown = repr(value)
        else:
            shown = "that is not a number" if math.isnan(value) else f"{value:.7g}"
        where = f" in cell {cells.roster.name_of(cell)}" if cell >= 0 else ""
        time = cells.definition.clock.times[step]
        article = "a " if math.isnan(value) else ""
        message = (
            f"has {article}{kind.replace('after', 'duration')} {shown} at t = "
            f"{time:g}{where}. {fix}"
        )
    return cells.document.error(check.keys, f"{check.subject} {message}")
