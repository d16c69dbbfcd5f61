"""What a recorder's compiled routines are written with, in a module that does not import Numba.

A routine is a plain function at the top of its module, with an annotation on every parameter. It
calls an instruction as an attribute of this module, as in `native.popcount(mask)`. Those are only
looked up when it is compiled, and by then the kernel's generator has put them in `INSTRUCTIONS`.
"""

from typing import Annotated, Any

Bytes = Annotated[Any, "uint8"]
Indices = Annotated[Any, "uint32"]
Ints = Annotated[Any, "int32"]
Longs = Annotated[Any, "int64"]
Reals = Annotated[Any, "float64"]
INSTRUCTIONS: dict[str, Any] = {}


def __getattr__(name: str) -> Any:
    if name not in INSTRUCTIONS:
        raise AttributeError(f"The kernel's generator offers no instruction '{name}'.")
    return INSTRUCTIONS[name]
