"""Turn a failed check of a kernel into an error."""

import math
import struct
from typing import NamedTuple

from epicell._errors import InputError
from epicell._messages import Message, verbatim
from epicell._model.document import Keys
from epicell._model.rules import LIMITS
from epicell._space.cells import Cells

_QUANTITIES = {
    "probability": (Message("kernel.probability"), LIMITS["probability"][1]),
    "rate": (Message("kernel.rate"), LIMITS["rate"][1]),
    "after": (Message("kernel.duration"), LIMITS["after"][1]),
    "contagion": (Message("kernel.contagion"), LIMITS["contagion"][1]),
    "split": (Message("kernel.split"), Message("kernel.keep-split")),
    "count": (Message("kernel.count"), Message("kernel.keep-count")),
    "share": (Message("kernel.share"), Message("kernel.keep-share")),
}
"""For each kind of check on a range, the name of what is checked and the advice."""


class Check(NamedTuple):
    """A test that a kernel makes at run time: where in the model, of what, and of which kind.

    One with no kind has its whole error as its `subject`.
    """

    keys: Keys
    subject: str
    kind: str


def explain(cells: Cells, check: Check, step: int, cell: int, bits: int) -> InputError:
    """Return the error for a check, given the step, the cell or -1, and the bits of the value."""
    if not check.kind:
        return cells.document.error(check.keys, verbatim(check.subject))
    (value,) = struct.unpack("d", struct.pack("q", bits))
    if check.kind == "availability":  # In place of a cell, it reports how many were free.
        message = Message("kernel.too-few-cells", subject=check.subject, asked=value, free=cell)
    elif check.kind == "first":
        message = Message("kernel.too-few-first", subject=check.subject, asked=value, free=cell)
    else:
        time = cells.definition.clock.times[step]
        when = Message("kernel.at-time", time=time)
        if cell >= 0:
            when = Message("kernel.at-time-in-cell", time=time, cell=cells.roster.name_of(cell))
        message = _out_of_range(check, value, bits & 0xFFFFFFFF, when)
    return cells.document.error(check.keys, message)


def _out_of_range(check: Check, value: float, payload: int, when: Message) -> Message:
    """Word a value that is out of range. A NaN's payload carries a bad chance of contagion."""
    quantity, fix = _QUANTITIES[check.kind]
    if math.isnan(value) and payload:
        (value,) = struct.unpack("f", struct.pack("I", payload))
        quantity, fix = _QUANTITIES["contagion"]
    details = {"subject": check.subject, "quantity": quantity, "when": when}
    if math.isnan(value):
        return Message("kernel.not-a-number", **details)
    # Seven digits would show a value that is just too large as 1.
    shown = repr(value) if 1 < value < 1 + 1e-6 else f"{value:.7g}"
    return Message("kernel.out-of-range", value=shown, fix=fix, **details)
